package routers

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// Inherit brings into the engine what departed members have left outside the cluster. It
// takes a stream only if wanted says so of its topic and origin, and fails only with ctx.
type Inherit func(ctx context.Context, wanted func(record.TopicID, record.MemberID) bool) error

// AppendInherited appends a batch that a departed member stored at that time, or a gap in
// its place if it is older than the TTL. A copy is as old as its making.
func AppendInherited(out []record.Batch, b record.Batch, storedAt int64, ttl time.Duration) []record.Batch {
	now := time.Now()
	if b.IsCopy() && storedAt > now.Add(-ttl).UnixMilli() {
		return append(out, b)
	}
	return appendUnless(out, b, tooOld(&b, ttl, now))
}

// legacyPatience ends the wait for positions that do not come, as those of records
// that a node deleted while it was alone.
const legacyPatience = 30 * time.Second

// legacy gathers what departed members wrote: first what the peers hold of it, and then
// what is left elsewhere. In that order, because a store may have a gap where a peer has records.
type legacy struct {
	mesh *Mesh

	departed []record.MemberID                // when the peers were asked
	goals    map[record.TopicID]record.Vector // what they had then, and this node has not
	lacking  uint64                           // positions of that
	movedAt  time.Time                        // when they last got fewer
	pending  bool                             // nothing has been inherited yet
}

func departedFrom(state *catalog.State) (ids []record.MemberID) {
	for _, member := range state.Roster() {
		if member.Departed {
			ids = append(ids, member.ID)
		}
	}
	return ids
}

// gather goes as far as it can, and reports whether this node has it all.
func (l *legacy) gather() bool {
	m := l.mesh
	if departed := departedFrom(m.state.Load()); !slices.Equal(departed, l.departed) && !l.askPeers(departed) {
		return false
	}
	unmet := len(l.goals)
	waited := l.hasAllOfPeers()
	if !l.pending && len(l.goals) == unmet { // or else a topic that was given up on has caught up
		return true
	}
	if l.pending && !waited || !l.inherit() {
		return false
	}
	l.pending = false
	m.mu.Lock()
	defer m.mu.Unlock()
	m.inherited = l.departed
	m.noteSolitude(m.state.Load())
	return true
}

func (l *legacy) askPeers(departed []record.MemberID) bool {
	m := l.mesh
	// The answers are long, and of no use unless all come.
	if slices.ContainsFunc(m.allNeighbours(), func(n *neighbour) bool { return n.in.Load() == nil }) {
		return false
	}
	answers, all := m.askAll(m.ctx, question{Holdings: &holdingsQuestion{}}, false)
	if !all {
		return false
	}
	*l = legacy{mesh: m, departed: departed, goals: map[record.TopicID]record.Vector{}, lacking: math.MaxUint64, pending: true}
	for _, a := range answers {
		for topic, held := range a.Holdings {
			l.goals[topic] = l.goals[topic].Join(held.Vector)
		}
	}
	return true
}

func (l *legacy) hasAllOfPeers() bool {
	var lacking uint64
	for topic, goal := range l.goals {
		if t := l.mesh.engine.Topic(topic); t == nil || !t.Spec().Mirrored || t.Accounted().Covers(goal) {
			delete(l.goals, topic)
		} else {
			lacking += t.Accounted().Behind(goal)
		}
	}
	if lacking < l.lacking {
		l.lacking, l.movedAt = lacking, time.Now()
	}
	return len(l.goals) == 0 || time.Since(l.movedAt) > legacyPatience
}

// inherit leaves the topics in which this node is behind to the peers that are not.
func (l *legacy) inherit() bool {
	m := l.mesh
	return m.inherit == nil || m.inherit(m.ctx, func(topic record.TopicID, origin record.MemberID) bool {
		return slices.Contains(l.departed, origin) && l.goals[topic] == nil && !m.isRefilling(topic)
	}) == nil
}

// AwaitsLegacy reports whether this node may still lack what a departed member wrote.
func (m *Mesh) AwaitsLegacy() bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	state := m.state.Load()
	return !state.IsMember(m.self) || !slices.Equal(m.inherited, departedFrom(state))
}

// noteSolitude tells the engine whether it has peers. One that is left alone forgets
// the keys that it kept for twins, so that waits for the legacy. The caller holds mu.
func (m *Mesh) noteSolitude(state *catalog.State) {
	alone := state.IsMember(m.self) && len(m.neighbours) == 0
	if !alone || m.inherit == nil || slices.Equal(m.inherited, departedFrom(state)) {
		m.engine.SetAlone(alone)
	}
}
