package routers

import (
	"maps"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// This file is about topic routers that have waited long for another node's copies.

const (
	// pinLimit is how long a source keeps dead records for a router that only waits.
	pinLimit = 10 * time.Second
	// reviewEvery is how often a maker is asked about copies that do not come.
	reviewEvery = 5 * time.Second
)

// pinOf names a router's second bookmark. After pinLimit the first keeps only the
// router's place, and this one the records of the streams that can still move.
func pinOf(router record.RouterID) record.RouterID { return ^router }

// pinBeyondWaits returns passed with no claim on the streams that have waited too
// long, or nil if there are none. The caller has the turn.
func (r *topicRouter) pinBeyondWaits(passed record.Vector) (pin record.Vector) {
	for stream, w := range r.waits {
		if time.Since(w.since) > pinLimit {
			pin.Advance(stream, record.MaxUint)
		}
	}
	if pin == nil {
		return nil
	}
	return pin.Join(passed)
}

// progress is how far a topic router is on one node.
type progress struct {
	Passed record.Vector `json:"passed"` // in the source
	Copied record.Vector `json:"copied"` // in the dest, with all that was made of those
	// Awaited has, for each stream of the source, the last copy that is waited for.
	Awaited record.Vector `json:"awaited,omitempty"`
	// Owed says that the source has records which are this node's to copy.
	Owed bool `json:"owed,omitempty"`
}

func (m *Mesh) progressOf(id record.RouterID) *progress {
	r := m.router(id)
	if r == nil {
		return nil
	}
	// This does not wait for the router's turn, in which it may be asking the same of the caller.
	r.mu.Lock()
	mark, awaited := r.mark, r.awaited
	r.mu.Unlock()
	owed := slices.ContainsFunc(r.source.Streams(), func(s engine.Stream) bool {
		return mark.Passed.At(s.ID) < r.source.Vector().At(s.ID) && (s.Origin == m.self || !r.dest.Spec().Mirrored)
	})
	return &progress{Passed: mark.Passed, Copied: r.dest.Accounted(), Awaited: awaited, Owed: owed}
}

// isAwaited reports whether a peer waits for a copy from a stream that the dest lacks
// here. If none answers, that has to be assumed.
func (s *copyStep) isAwaited(stream record.StreamID) bool {
	answers, _ := s.mesh.askAll(s.ctx, question{Router: s.def.ID}, false)
	have := s.dest.Accounted().At(stream.Through(s.def.ID))
	for _, a := range answers {
		if a.Router != nil && a.Router.Awaited.At(stream) > have {
			return true
		}
	}
	return len(answers) == 0
}

// reviewWaits ends the waits for copies that will never be made, as when their
// originals were deleted while the maker was held.
func (m *Mesh) reviewWaits() {
	m.mu.RLock()
	stalled := slices.Collect(maps.Keys(m.stalled))
	m.mu.RUnlock()
	for _, r := range stalled {
		var overdue bool
		r.withTurn(func() { overdue = r.pin != nil })
		if !overdue {
			continue
		}
		id := r.def.Load().ID
		answers, _ := m.askAll(m.ctx, question{Router: id}, false)
		r.withTurn(func() {
			for _, s := range r.source.Streams() {
				w, maker := r.waits[s.ID], answers[s.Origin].Router
				if w != nil && maker != nil && maker.Passed.At(s.ID) >= w.copy {
					w.copy = min(w.copy, maker.Copied.At(s.ID.Through(id)))
				}
			}
		})
	}
}

func (r *topicRouter) withTurn(do func()) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
		do()
	case <-r.mesh.ctx.Done():
	}
}
