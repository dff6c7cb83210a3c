package routers

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	dialLimit  = 2 * time.Second
	firstRetry = 25 * time.Millisecond
	lastRetry  = time.Second
)

// neighbour is another member, and the two links to it.
type neighbour struct {
	mesh   *Mesh
	id     record.MemberID
	ctx    context.Context // ends when it is no longer a member
	cancel context.CancelFunc
	redial chan struct{} // it has been heard from, so a dial is worth trying now

	in atomic.Pointer[inbound] // nil while the link is down
	// out is the latest link on which this node sent. It is kept when it goes
	// down, for what it knows of the neighbour's progress.
	out atomic.Pointer[outbound]
	// through is a time, by the neighbour's clock, before which this node has all
	// that it wrote.
	through atomic.Int64
}

func (m *Mesh) setNeighbours(state *catalog.State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, n := range m.neighbours {
		if !state.IsMember(id) {
			n.cancel()
			delete(m.neighbours, id)
		}
	}
	for _, member := range state.Members() {
		if member.ID != m.self && m.neighbours[member.ID] == nil {
			n := &neighbour{mesh: m, id: member.ID, redial: make(chan struct{}, 1)}
			n.ctx, n.cancel = context.WithCancel(m.ctx)
			m.neighbours[member.ID] = n
			if m.started && m.ctx.Err() == nil {
				m.workers.Go(n.keepLinked)
			}
		}
	}
	m.noteSolitude(state)
}

func (m *Mesh) neighbour(id record.MemberID) *neighbour {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.neighbours[id]
}

func (m *Mesh) allNeighbours() []*neighbour {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Values(m.neighbours))
}

// hearsFrom reports whether this node has a link on which that member sends.
func (m *Mesh) hearsFrom(id record.MemberID) bool {
	n := m.neighbour(id)
	return n != nil && n.in.Load() != nil
}

func (n *neighbour) name() string { return n.mesh.state.Load().MemberName(n.id) }

// keepLinked dials the neighbour, again and again, and receives from it.
func (n *neighbour) keepLinked() {
	for retry := firstRetry; n.ctx.Err() == nil; retry = min(2*retry, lastRetry) {
		ctx, cancel := context.WithTimeout(n.ctx, dialLimit)
		conn, err := n.mesh.cluster.Dial(ctx, n.id, mirrorService)
		cancel()
		if err == nil {
			began := time.Now()
			if err = newInbound(n, peer.NewLink(conn)).run(); time.Since(began) > lastRetry {
				retry = firstRetry
			}
		}
		n.mesh.log.Debug("no mirror link", "from", n.name(), "error", err)
		select {
		case <-time.After(retry):
		case <-n.redial:
			sleep.For(n.ctx, firstRetry)
		case <-n.ctx.Done():
		}
	}
}

// serve sends to a member that has dialled this node.
func (m *Mesh) serve(ctx context.Context, from record.MemberID, conn net.Conn) {
	m.mu.RLock()
	n := m.neighbours[from]
	if n == nil || m.ctx.Err() != nil {
		m.mu.RUnlock()
		return
	}
	m.workers.Add(1)
	m.mu.RUnlock()
	defer m.workers.Done()

	sleep.Wake(n.redial)
	out := newOutbound(n, peer.NewLink(conn))
	defer context.AfterFunc(ctx, out.link.Close)()
	if old := n.out.Swap(out); old != nil {
		old.link.Close()
	}
	m.log.Debug("a mirror link has ended", "to", n.name(), "error", out.run())
}

// sending reports whether the neighbour is linked and has yet to acknowledge something.
func (n *neighbour) sending() bool {
	out := n.out.Load()
	return out != nil && out.up() && out.anyBusy()
}
