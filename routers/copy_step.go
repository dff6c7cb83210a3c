package routers

import (
	"context"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// copyStep is one step of a topic router, and the carrier for it.
//
// Where the dest is mirrored, a copy is made by the node that took the original.
// The others follow behind it, passing a record once its copy has arrived, so any
// of them can take over from just there if that node leaves for good.
type copyStep struct {
	*topicRouter
	ctx   context.Context
	def   *catalog.Router
	state *catalog.State
	index uint64
	stale bool

	mark   engine.Bookmark // as it will be after the step
	roles  map[record.StreamID]role
	capped map[record.StreamID]uint64
}

// role is what this node does about one stream's copies.
type role uint8

const (
	maker    role = iota + 1
	heir          // it makes them in place of another, or of its own earlier self
	heirOwed      // and knows that some are missing
	watcher
)

func (s *copyStep) run() (more bool, err error) {
	if s.mesh.isRefilling(s.dest.ID()) {
		return false, errRefilling
	}
	s.assignRoles()
	wants := func(st *engine.Stream) bool { return s.roles[st.ID] != 0 }
	return forward(s.source, engine.Demand{After: s.mark.Passed, Wants: wants, Strict: s.away}, s)
}

// assignRoles gives a role to each stream that can move, and ends the waits that
// are over.
func (s *copyStep) assignRoles() {
	s.roles = map[record.StreamID]role{}
	copied, mirrored := s.dest.Accounted(), s.dest.Spec().Mirrored
	for _, st := range s.source.Streams() {
		have, w := copied.At(st.ID.Through(s.def.ID)), s.waits[st.ID]
		s.mark.Passed.Advance(st.ID, min(s.dest.Vector().At(st.ID.Through(s.def.ID)), st.Through))
		if w != nil && w.catchesUp(have, s.index) {
			s.mark.Passed.Advance(st.ID, w.then)
			delete(s.waits, st.ID)
			w = nil
		}
		if s.mark.Passed.At(st.ID) >= st.Through && w == nil {
			continue
		}
		role := maker
		if mirrored {
			role = s.roleFor(&st, have)
		}
		switch {
		case w == nil:
			s.roles[st.ID] = role
		case w.copy > 0 && role == heir:
			s.roles[st.ID] = heirOwed
			delete(s.waits, st.ID)
		}
	}
}

func (w *wait) catchesUp(copied record.Position, catalogIndex uint64) bool {
	return copied >= w.copy && catalogIndex >= w.catalogIndex
}

// roleFor decides on a stream that goes to a mirrored dest, whose copies of it
// reach have.
func (s *copyStep) roleFor(st *engine.Stream, have record.Position) role {
	own := st.Origin == s.mesh.self
	switch {
	case own && !st.Returned:
		return maker
	case !own && !s.mesh.hasDeparted(st.Origin):
		return watcher
	}
	// The source may lack records, deleted since, of which a peer has the copies.
	// A copy made from beyond them would shut those out, so they come first, and
	// where there are deletes every member must have been heard, and the archive too.
	deleted, _ := s.source.Deletes(0)
	risky := deleted[st.ID].Overlaps(record.Range{After: have, Last: st.Through})
	if risky && !own && s.mesh.inherit != nil && s.mesh.AwaitsLegacy() {
		return watcher
	}
	b := s.barriers[st.ID]
	// Copies that are awaited may have left with a member.
	outdated := have < b.copy && !slices.Equal(b.members, s.state.Members())
	if !b.heard || risky && !b.heardAll || outdated {
		answers, all := s.mesh.askAll(s.ctx, askAbout(s.dest.ID()), false)
		b = barrier{furthest(answers, s.dest.ID(), st.ID.Through(s.def.ID)), all || len(answers) > 0, all, s.state.Members()}
		s.barriers[st.ID] = b
	}
	if have < b.copy || !b.heard || risky && !b.heardAll {
		return watcher
	}
	return heir
}

func (s *copyStep) carry(out []record.Batch, e *record.Entry) []record.Batch {
	role := s.roles[e.Stream]
	if w := s.waits[e.Stream]; w != nil && w.catalogIndex > 0 {
		return out
	}
	if e.CatalogIndex > s.index {
		w := s.wait(e.Stream)
		w.catalogIndex, w.then = e.CatalogIndex, e.After
		return out
	}
	version, applies := versionFor(s.def, &e.Batch)
	if e.IsGap() {
		// Only the maker can tell that lost records were still to be copied. One whose
		// ephemeral source was emptied by a crash can if each was to have a copy, and
		// otherwise learns it from the peers, which have seen their tags.
		version = s.def.Current()
		emptied := e.Origin == s.mesh.self && e.Gap.Reason == record.Restart && e.OriginTime > version.Time
		applies = role == maker || role == heirOwed || role == heir && emptied && (version.Filter == nil || s.isAwaited(e.Stream))
	}
	route, passage := routeThrough(e.Route, s.def, version, s.state.OnCycle(s.def))
	if !applies || passage == returned {
		return out
	}
	first := len(out)
	out = matching(out, e.Batch, version.Filter)
	for i := first; i < len(out); i++ {
		switch b := &out[i]; {
		case passage == capped:
			s.countCapped(b)
		case role == watcher:
			s.wait(e.Stream).copy = b.End()
		default:
			b.Records = rewrite(b, s.def, version)
			b.Stream, b.Route, b.CatalogIndex, b.Stale, b.Needs = b.Stream.Through(s.def.ID), route, s.index, s.stale, nil
			if b.IsGap() {
				b.Gap.Reason = record.SourceTrim
			}
		}
	}
	if passage == capped || role == watcher {
		return out[:first]
	}
	return out
}

func (s *copyStep) wait(stream record.StreamID) *wait {
	if s.waits[stream] == nil {
		s.waits[stream] = &wait{since: time.Now()}
	}
	return s.waits[stream]
}

func (s *copyStep) countCapped(b *record.Batch) {
	if s.capped == nil {
		s.capped = map[record.StreamID]uint64{}
	}
	s.capped[b.Stream] += uint64(b.Records.Len())
}

func (s *copyStep) deliver(batches []record.Batch, feed engine.Feed) error {
	err := s.dest.Accept(s.ctx, batches, engine.FromRouter)
	copied := s.dest.Vector()
	// After a refusal a stream stands at its last copy, if any of them is missing.
	short := map[record.StreamID]bool{}
	for i := range batches {
		if b := &batches[i]; err != nil && copied.At(b.Stream) < b.End() {
			short[b.Stream] = true
		}
	}
	for stream := range s.roles {
		passed := feed.Passed.At(stream)
		switch w, derived := s.waits[stream], stream.Through(s.def.ID); {
		case short[derived]:
			delete(s.waits, stream)
			s.mark.Passed.Advance(stream, copied.At(derived))
			continue
		case w == nil:
			s.mark.Passed.Advance(stream, passed)
		case w.catalogIndex == 0:
			w.then = passed
		}
		s.mark.Capped += s.capped[stream]
	}
	return err
}

func (m *Mesh) hasDeparted(id record.MemberID) bool {
	state := m.state.Load()
	member, known := state.Member(id)
	// One that a single node has never heard of is that node before a repair.
	return known && member.Departed || !known && len(state.Members()) == 1
}
