package archiver

import (
	"slices"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
)

// turnBytes is about how much one topic adds to a pack before another has its turn.
const turnBytes = 512 << 10

// step is one topic's share of one pack.
type step struct {
	archiver *Archiver
	topic    *topic
	progress      // passed, evicted and deletes as they will be once the pack is stored
	report   bool // how far retention has gone
	// defers leaves the records until the survey that an ack has asked for is done, so
	// that a sender's replayed frames are not overtaken by its new ones.
	defers bool

	begun, more bool
	news        *archive.Log // in the pack; nil while there are none
	last        record.Point // the latest direct write that was added
	missed      uint64       // records, in the gaps that were added
	err         error
}

func (s *step) tell(pack *archive.Builder) *archive.Log {
	if s.news == nil {
		s.news = pack.Log(s.topic.id)
		s.news.Stored = record.Set{}
	}
	return s.news
}

// addRecords takes one turn.
func (s *step) addRecords(pack *archive.Builder, state *catalog.State) {
	t := s.topic
	s.begun, s.more = true, false
	if s.archiver.Engine.Topic(t.id.Topic) == nil {
		s.err = engine.ErrDropped
		return
	}
	// A topic that the catalog does not have yet is touched again once it does.
	if s.defers || state.TopicByID(t.id.Topic) == nil || !isDurable(t.log.Spec().Class) {
		return
	}
	s.skipStored()
	sources := map[record.StreamID]archive.Source{}
	feed, err := t.log.Follow(engine.Demand{After: s.passed, MaxBytes: turnBytes, Wants: func(st *engine.Stream) bool {
		sources[st.ID] = archive.Source{Origin: st.Origin, Route: st.Route}
		return s.archiver.owes(t, &s.progress, st)
	}})
	if s.err = err; err != nil {
		return
	}
	at := slices.Clone(s.passed)
	// cover reports whether the store lacks any of a stream's positions up to end.
	cover := func(stream record.StreamID, end record.Position) (span record.Range, isNew bool) {
		span = record.Range{After: at.At(stream), Last: end}
		at.Advance(stream, end)
		if isNew = !s.stored[stream].Covers(span); isNew {
			s.tell(pack).Sources[stream] = sources[stream]
		}
		return span, isNew
	}
	for i := range feed.Entries {
		e := &feed.Entries[i]
		if e.IsGap() {
			at.Advance(e.Stream, min(e.Position, s.skipped.At(e.Stream)))
		}
		if span, isNew := cover(e.Stream, e.End()); isNew && e.IsGap() {
			s.news.Skipped.Advance(e.Stream, e.Position)
			s.missed += e.Gap.Missed
		} else if isNew {
			pack.Add(t.id, span.After, &archive.Item{Batch: e.Batch, Time: e.Time})
			if s.news.Stored.Add(e.Stream, span); !e.IsCopy() {
				s.last = record.Point{Stream: e.Stream, Position: e.End()}
			}
		}
	}
	// What the feed has passed in silence was deleted, or never was.
	for _, p := range feed.Passed {
		if span, isNew := cover(p.Stream, p.Position); isNew {
			s.news.Stored.Add(p.Stream, span)
		}
	}
	s.passed, s.more = feed.Passed, feed.More
}

// addFacts adds the deletes, which must be read after the records: those that were
// passed in silence are among them.
func (s *step) addFacts(pack *archive.Builder, state *catalog.State) {
	t := s.topic
	if state.TopicByID(t.id.Topic) == nil || !s.bearsOnRestore(state) {
		return
	}
	var deleted record.Set
	deleted, s.deletes = t.log.Deletes(s.deletes)
	if deleted = deleted.Without(s.deleted); len(deleted) > 0 {
		// A restore applies the caps again, and these deletes would make room under them.
		s.tell(pack).Deleted, s.report = deleted, true
	}
	if s.report {
		if evicted := t.log.Evicted(); !s.evicted.Covers(evicted) {
			s.tell(pack).Evicted[s.archiver.Self], s.evicted = evicted, evicted
		}
	}
	if s.last.Stream != 0 {
		// What is confirmed as archived should not go from this node with the power.
		// If the disk has failed, the upload matters all the more.
		_ = t.log.Secure(s.archiver.ctx, s.last)
	}
}

// bearsOnRestore reports whether a restore could bring back records of the topic:
// from the store, or by making routers' copies again.
func (s *step) bearsOnRestore(state *catalog.State) bool {
	class := s.topic.log.Spec().Class
	return isDurable(class) || len(s.stored) > 0 || class == record.Memory && len(state.RoutersInto(s.topic.id.Topic)) > 0
}
