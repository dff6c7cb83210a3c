package engine

import (
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// Demand says what a router or a peer wants next from a log.
type Demand struct {
	After record.Vector      // what it has had
	Wants func(*Stream) bool // nil: every stream
	// MaxBytes ends the feed after the block that reaches it.
	MaxBytes int64
	// Strict treats evicted records as gone even if their bytes are still here. It
	// is for a follower that was away, and not just a moment behind.
	Strict bool
}

// Feed is the answer to a Demand.
type Feed struct {
	// Entries has each stream in order, deleted records included. What the
	// follower is too late for is a gap, which has no seq.
	Entries []record.Entry
	Passed  record.Vector // the next demand's After
	More    bool
}

// Follow returns the entries that a follower has not had. Their bytes must not
// be changed.
func (t *Topic) Follow(d Demand) (feed Feed, err error) {
	if d.Strict {
		if err := t.settle(); err != nil {
			return Feed{}, err
		}
	}
	err = t.withView(func(v *view) error {
		f := follower{view: v, room: d.MaxBytes, now: t.engine.now(), feed: Feed{Passed: slices.Clone(d.After)}}
		for _, s := range t.Streams() {
			if v.vector().At(s.ID) > d.After.At(s.ID) && (d.Wants == nil || d.Wants(&s)) {
				f.streams = append(f.streams, s)
			}
		}
		if d.Strict {
			f.passAll(v.lost.vector)
		}
		f.passAll(v.base.End)
		err := v.walk(t.engine.store, walk{f.owed, func(s stretch) bool { return !f.owed(s.Extent) }, f.visit})
		feed = f.feed
		feed.More = f.owed(&v.open.Extent)
		return err
	})
	return feed, err
}

type follower struct {
	*view
	streams []Stream // those that are wanted and have more
	room    int64
	now     int64
	feed    Feed
}

func (f *follower) owed(x *segment.Extent) bool {
	return slices.ContainsFunc(f.streams, func(s Stream) bool { return x.End.At(s.ID) > f.feed.Passed.At(s.ID) })
}

func (f *follower) visit(s stretch, entries []record.Entry) bool {
	for i := range entries {
		e := &entries[i]
		at := slices.IndexFunc(f.streams, func(s Stream) bool { return s.ID == e.Stream })
		if at < 0 || e.End() <= f.feed.Passed.At(e.Stream) {
			continue
		}
		f.pass(&f.streams[at], e.After)
		rest := *e
		rest.Batch, _ = e.Beyond(f.feed.Passed.At(e.Stream))
		f.feed.Entries = append(f.feed.Entries, rest)
		f.feed.Passed.Advance(e.Stream, e.End())
		f.room -= int64(len(rest.Body())) + batchOverhead
	}
	f.passAll(s.End)
	return f.room > 0
}

// batchOverhead is about what a batch takes beyond its records.
const batchOverhead = 64

func (f *follower) passAll(to record.Vector) {
	for i := range f.streams {
		f.pass(&f.streams[i], min(to.At(f.streams[i].ID), f.vector().At(f.streams[i].ID)))
	}
}

// pass moves the follower over positions that the log does not hold. It is told
// of those that were lost; the others were deleted, or never were.
func (f *follower) pass(s *Stream, to record.Position) {
	from := f.feed.Passed.At(s.ID)
	if to <= from {
		return
	}
	lost := min(f.lost.vector.At(s.ID), to)
	if f.missing[s.ID].Overlaps(record.Range{After: from, Last: to}) {
		lost = to
	}
	if lost > from {
		f.feed.Entries = append(f.feed.Entries, record.Entry{Time: f.now, After: from, Batch: record.Batch{
			Stream: s.ID, Position: lost, Origin: s.Origin, Route: s.Route,
			Gap: record.Gap{Reason: record.SourceTrim, Missed: uint64(lost - from)},
		}})
	}
	f.feed.Passed.Advance(s.ID, to)
}

// clockSlack is how far two nodes' clocks may differ without Seek suspecting
// that records it cannot see any more came after the moment sought.
const clockSlack = 2 * time.Second

// Seek returns the log's vector just before its first entry that has at least
// this catalog index or this time.
func (t *Topic) Seek(catalogIndex uint64, unixMillis int64) (at record.Vector, err error) {
	err = t.withView(func(v *view) error {
		if at = nil; v.base.CatalogIndex >= catalogIndex || v.base.Time >= unixMillis+clockSlack.Milliseconds() {
			return nil
		}
		at = v.vector()
		return v.walk(t.engine.store, walk{
			from: func(x *segment.Extent) bool { return x.CatalogIndex >= catalogIndex || x.Time >= unixMillis },
			visit: func(s stretch, entries []record.Entry) bool {
				at = slices.Clone(s.start)
				for i := 0; i < len(entries) && entries[i].CatalogIndex < catalogIndex && entries[i].Time < unixMillis; i++ {
					at.Advance(entries[i].Stream, entries[i].End())
				}
				return false
			},
		})
	})
	return at, err
}
