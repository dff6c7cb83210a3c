package homes

import (
	"context"
	"maps"
	"net"
	"sync"

	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
)

// homeLink is the home's end of a link. Each call on it has a goroutine, and so
// they are as many as the other node admits requests.
type homeLink struct {
	*peer.Link
	homes   *Homes
	workers sync.WaitGroup
	// lines has the workers' connections to the other node, which end with the link.
	lines   map[queue.LineID]record.TopicID
	pruneAt int

	mu      sync.Mutex
	cancels map[uint64]context.CancelFunc
}

func (h *Homes) servePeer(ctx context.Context, _ record.MemberID, conn net.Conn) {
	if !h.hold() {
		return
	}
	defer h.workers.Done()
	ctx, cancel := context.WithCancel(ctx)
	l := &homeLink{Link: peer.NewLink(conn), homes: h, lines: map[queue.LineID]record.TopicID{}, cancels: map[uint64]context.CancelFunc{}}
	defer context.AfterFunc(h.ctx, l.Close)()
	for l.receive(ctx) == nil {
	}
	l.Close()
	cancel()
	l.workers.Wait()
	for line, topic := range l.lines {
		_, _ = h.serve(h.ctx, &request{op: opRelease, topic: topic, Holder: queue.Holder{Line: line}}) // fails only where the leases are gone
	}
}

func (l *homeLink) receive(ctx context.Context) error {
	kind, body, err := l.Receive()
	if err != nil {
		return err
	}
	d := record.NewDecoder(body)
	switch number := d.Uint(); kind {
	case kindCall:
		r := decodeRequest(d)
		if err = d.Finish(); err == nil {
			l.start(ctx, number, r)
		}
	case kindCancel:
		l.cancel(number)
	}
	return err
}

func (l *homeLink) start(ctx context.Context, number uint64, r *request) {
	if r.op == opRelease {
		delete(l.lines, r.Line)
	} else if r.Line != 0 {
		l.lines[r.Line] = r.topic
	}
	// No release comes for a line whose queue has been deleted or has moved.
	if len(l.lines) > l.pruneAt {
		state := l.homes.cluster.Catalog()
		maps.DeleteFunc(l.lines, func(line queue.LineID, topic record.TopicID) bool {
			return line != r.Line && !l.homes.serves(state.TopicByID(topic))
		})
		l.pruneAt = 2*len(l.lines) + 64
	}
	ctx, cancel := context.WithCancel(ctx)
	l.mu.Lock()
	l.cancels[number] = cancel
	l.mu.Unlock()
	l.workers.Go(func() {
		defer l.cancel(number)
		head := record.AppendUint(make([]byte, 0, 64), number)
		// A send that fails ends the link.
		if result, err := l.homes.serve(ctx, r); err != nil {
			_ = l.Send(kindRefusal, appendRefusal(head, err))
		} else {
			_ = l.Send(kindResult, result.append(head))
		}
	})
}

func (l *homeLink) cancel(number uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if cancel := l.cancels[number]; cancel != nil {
		cancel()
		delete(l.cancels, number)
	}
}
