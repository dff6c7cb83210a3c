package routers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// topicRouter is one topic router on this node.
//
// Its durable place is the bookmark in the source together with the dest's own
// vector: the bookmark is saved only after the copies before it, and what is
// forwarded again from there the dest leaves out.
type topicRouter struct {
	mesh         *Mesh
	source, dest *engine.Topic
	def          atomic.Pointer[catalog.Router]

	turn    chan struct{} // held to forward; it guards all down to mu
	placed  bool
	stopped bool
	away    bool          // it has been held, so what the source evicted meanwhile is lost to it
	late    bool          // it has not caught up since it began, was held or waited long
	saved   record.Vector // in the source's bookmark
	pin     record.Vector // in its second one, if it has that; see pinOf
	// waits holds the streams that cannot be passed until something arrives.
	waits map[record.StreamID]*wait
	// barriers holds what peers have said of inherited streams.
	barriers map[record.StreamID]barrier

	mu      sync.Mutex
	mark    engine.Bookmark
	awaited record.Vector // the copies in waits, as of the last turn
	heldBy  error
	woken   time.Time // when a write last gave it a turn, or will
}

// wait is why a stream stands still. Either its next batch comes from a catalog
// that this node has yet to apply, or another node is to make its copies.
type wait struct {
	catalogIndex uint64
	copy         record.Position // the last copy that is awaited
	then         record.Position // where the stream stands once that is here
	since        time.Time
}

// barrier is how far peers had copies of a stream.
type barrier struct {
	copy            record.Position
	heard, heardAll bool
	members         []catalog.Member // when they were asked
}

var errRefilling = errors.New("the dest is being refilled after a repair")

func newTopicRouter(m *Mesh, def *catalog.Router, source, dest *engine.Topic) *topicRouter {
	r := &topicRouter{
		mesh: m, source: source, dest: dest, turn: make(chan struct{}, 1), late: true,
		waits: map[record.StreamID]*wait{}, barriers: map[record.StreamID]barrier{},
	}
	r.def.Store(def)
	r.mark, r.placed = source.Bookmarks()[def.ID]
	r.saved, r.pin = r.mark.Passed, source.Bookmarks()[pinOf(def.ID)].Passed
	if emptied := dest.EmptiedAt(); emptied > def.CreatedTime {
		r.placed = false
	}
	if !r.placed {
		r.mark.Held = false
		source.SetBookmark(def.ID, r.mark) // keeps everything until the place is found
	}
	return r
}

// place finds the first record that the router may apply to. An ephemeral dest
// takes only what was written since the restart that emptied it.
func (r *topicRouter) place(def *catalog.Router) error {
	index, time := def.CreatedIndex, def.CreatedTime
	if emptied := r.dest.EmptiedAt(); emptied > time {
		index, time = record.MaxUint, emptied
	}
	at, err := r.source.Seek(index, time)
	if r.placed = err == nil; r.placed {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.mark.Passed = r.mark.Passed.Join(at)
	}
	return err
}

func (r *topicRouter) stop() {
	r.turn <- struct{}{}
	defer func() { <-r.turn }()
	r.stopped = true
	r.source.RemoveBookmark(r.def.Load().ID)
	r.source.RemoveBookmark(pinOf(r.def.Load().ID))
}

func (r *topicRouter) status() (engine.Bookmark, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.mark, r.heldBy
}

// step forwards once, and reports whether it could go on at once.
func (r *topicRouter) step(ctx context.Context) (more bool) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return false
	}
	if r.stopped {
		return false
	}
	// In this order, the definition is at least as new as the index.
	index, stale := r.mesh.cluster.Position()
	s := copyStep{topicRouter: r, ctx: ctx, index: index, stale: stale, def: r.def.Load(), state: r.mesh.state.Load()}
	var err error
	if !r.placed {
		err = r.place(s.def)
	}
	before, _ := r.status()
	s.mark = engine.Bookmark{Passed: slices.Clone(before.Passed), Capped: before.Capped}
	if err == nil {
		more, err = s.run()
	}
	if ctx.Err() != nil && err != nil {
		return false
	}
	r.finish(before, s.mark, err)
	if held := r.away || r.pin != nil; held || r.late {
		r.late = held || more || err != nil
		r.mesh.copiedLateAt.Store(r.mesh.engine.Now().UnixMilli())
	}
	return more && err == nil
}

func (r *topicRouter) finish(before, mark engine.Bookmark, err error) {
	// A busy node is no reason to let go of records.
	mark.Held = err != nil && !errors.Is(err, engine.ErrBusy)
	r.away = mark.Held
	var pin, awaited record.Vector
	if !mark.Held {
		pin = r.pinBeyondWaits(mark.Passed)
	}
	for stream, w := range r.waits {
		awaited.Advance(stream, w.copy)
	}
	r.mu.Lock()
	if r.heldBy = nil; mark.Held {
		r.heldBy = err
	}
	mark.Held = mark.Held || pin != nil
	r.mark, r.awaited = mark, awaited
	r.mu.Unlock()
	// One bookmark takes hold before the other lets go.
	id := r.def.Load().ID
	if pin != nil && !slices.Equal(pin, r.pin) {
		r.source.SetBookmark(pinOf(id), engine.Bookmark{Passed: pin})
	}
	if mark.Held != before.Held || !slices.Equal(mark.Passed, r.saved) {
		r.saved = mark.Passed
		r.source.SetBookmark(id, mark)
	}
	if pin == nil && r.pin != nil {
		r.source.RemoveBookmark(pinOf(id))
	}
	r.pin = pin
	r.mesh.setStalled(r, err != nil || len(r.waits) > 0)
}

func (m *Mesh) setStalled(r *topicRouter, stalled bool) {
	m.mu.RLock()
	same := m.stalled[r] == stalled
	m.mu.RUnlock()
	if same {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if stalled {
		m.stalled[r] = true
		sleep.Wake(m.stalls)
	} else {
		delete(m.stalled, r)
	}
}

func (m *Mesh) retryStalled() {
	for sleep.For(m.ctx, retryEvery) {
		m.mu.RLock()
		for r := range m.stalled {
			m.work.add(r, 0)
			sleep.Wake(m.stalls)
		}
		m.mu.RUnlock()
		select {
		case <-m.stalls:
		case <-m.ctx.Done():
		}
	}
}

// wake gives the router a turn for a write to its source.
func (r *topicRouter) wake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch now := time.Now(); {
	case now.Before(r.woken): // a turn is still to come
	case now.Sub(r.woken) >= gatherFor:
		r.woken = now
		r.mesh.work.add(r, 0)
	default:
		r.woken = r.woken.Add(gatherFor)
		time.AfterFunc(r.woken.Sub(now), func() { r.mesh.work.add(r, 0) })
	}
}

func (m *Mesh) runCopier() {
	for {
		r, ok := m.work.take(m.ctx)
		if !ok {
			return
		}
		if r.step(m.ctx) {
			m.work.add(r, 0)
		}
	}
}

// CatchUp returns once the topic has the copies that this node owes it for what
// its sources hold now, or its routers are held.
func (m *Mesh) CatchUp(ctx context.Context, topic record.TopicID) { m.catchUp(ctx, topic, nil) }

func (m *Mesh) catchUp(ctx context.Context, topic record.TopicID, seen map[record.TopicID]bool) {
	m.mu.RLock()
	routers := m.into[topic]
	m.mu.RUnlock()
	if len(routers) == 0 || seen[topic] {
		return
	}
	if seen == nil {
		seen = map[record.TopicID]bool{}
	}
	seen[topic] = true
	m.catchUp(ctx, routers[0].source.ID(), seen) // a dest has one source
	for _, r := range routers {
		goal := r.source.Vector()
		for mark, _ := r.status(); !mark.Passed.Covers(goal) && r.step(ctx); {
			mark, _ = r.status()
		}
	}
}
