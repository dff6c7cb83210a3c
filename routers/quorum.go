package routers

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// longestSecure bounds a peer's wait when the caller has set no deadline.
const longestSecure = time.Minute

func (m *Mesh) majority() int { return len(m.state.Load().Members())/2 + 1 }

// HasMajority reports whether a majority of the members, this one included, is
// within reach as far as is known. A link that is just being made gets a moment.
func (m *Mesh) HasMajority(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, lastRetry/2)
	defer cancel()
	for {
		linked := 1
		for _, n := range m.allNeighbours() {
			if n.in.Load() != nil {
				linked++
			} else {
				sleep.Wake(n.redial)
			}
		}
		if linked >= m.majority() {
			return true
		}
		if !sleep.For(ctx, firstRetry) {
			return false
		}
	}
}

// AwaitQuorum returns once a record, with all before it in its stream, is synced
// on this node and on a majority of the members. The topic must be mirrored to all
// and be of the disk or fsync class. It fails only with this node's storage or
// with ctx.
func (m *Mesh) AwaitQuorum(ctx context.Context, topic record.TopicID, end record.Point) error {
	return m.awaitMajority(ctx, topic, end, func(ctx context.Context, n *neighbour) bool { return n.secure(ctx, topic, end) })
}

// AwaitDeletes is AwaitQuorum for the deletes that this node has made so far.
func (m *Mesh) AwaitDeletes(ctx context.Context, topic record.TopicID) error {
	since := m.engine.Now()
	return m.awaitMajority(ctx, topic, record.Point{}, func(ctx context.Context, n *neighbour) bool {
		for out := n.out.Load(); out == nil || !out.isCleanSince(topic, since); out = n.out.Load() {
			if !sleep.For(ctx, time.Millisecond) {
				return false
			}
		}
		return n.secure(ctx, topic, record.Point{})
	})
}

// awaitMajority goes by the members as they are at the end of the wait: one that joins
// meanwhile is asked too, and the word of one that leaves no longer counts.
func (m *Mesh) awaitMajority(ctx context.Context, topic record.TopicID, end record.Point, confirms func(context.Context, *neighbour) bool) error {
	asking, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	confirmed, news := map[*neighbour]*atomic.Bool{}, make(chan struct{}, 1)
	poll := func() (isMajority bool) {
		count := 1
		for _, n := range m.allNeighbours() {
			if confirmed[n] == nil {
				done := new(atomic.Bool)
				confirmed[n] = done
				workers.Go(func() {
					done.Store(confirms(asking, n))
					sleep.Wake(news)
				})
			} else if confirmed[n].Load() {
				count++
			}
		}
		return count >= m.majority()
	}
	poll() // so that the peers sync while this node does
	if err := m.secure(ctx, topic, end); err != nil {
		return err
	}
	members := time.NewTicker(retryEvery)
	defer members.Stop()
	for !poll() {
		select {
		case <-news:
		case <-members.C:
		case <-ctx.Done():
			return ctx.Err()
		case <-m.ctx.Done():
			return engine.ErrClosed
		}
	}
	return nil
}

// secure asks until the neighbour says that it has synced the record.
func (n *neighbour) secure(ctx context.Context, topic record.TopicID, end record.Point) bool {
	for {
		wait := longestSecure
		if deadline, ok := ctx.Deadline(); ok {
			wait = min(wait, time.Until(deadline))
		}
		if _, err := n.ask(ctx, question{Secure: &secureQuestion{topic, end, wait.Milliseconds() + 1}}); err == nil {
			return true
		}
		if !sleep.For(ctx, firstRetry) {
			return false
		}
	}
}

func (m *Mesh) secure(ctx context.Context, topic record.TopicID, end record.Point) error {
	t := m.engine.Topic(topic)
	if t == nil {
		return engine.ErrDropped
	}
	return t.Secure(ctx, end)
}
