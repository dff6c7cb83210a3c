package archive

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Reader gives back a location's records, a topic at a time. It adds the damage that
// it meets to the survey's problems, and goes on.
type Reader struct {
	judgement *Judgement
	fetcher   *fetcher
	// Wants says which holders' logs are read. Logs without a holder always are.
	Wants func(holder record.MemberID) bool
}

// NewReader returns a reader that must be closed.
func (j *Judgement) NewReader(ctx context.Context) *Reader {
	return &Reader{judgement: j, fetcher: newFetcher(ctx, j.store), Wants: func(record.MemberID) bool { return true }}
}

// Close stops the fetching.
func (r *Reader) Close() { r.fetcher.close() }

// Topic is one topic's logs as one. A record is live if it is in any of them.
type Topic struct {
	// Deleted is to be applied before the items, some of which it hides. They are
	// given all the same, since routers and twins go by them.
	Deleted record.Set
	streams []*stream
}

// stream is one of a topic's streams while it is read.
type stream struct {
	*cursor
	id     record.StreamID
	source Source
	end    record.Position // the last that anything is known of
	// known is the positions of which a reader misses nothing.
	known record.Ranges
	from  int64 // no item is earlier
	next  *Item // nil until the stream is opened, and after its end
}

// Topic starts to read a topic, from beyond a vector.
func (r *Reader) Topic(id record.TopicID, after record.Vector) *Topic {
	j := r.judgement
	var live, deleted, ends record.Set
	var chunks []located
	sources := map[record.StreamID]Source{}
	for _, logID := range j.topics[id] {
		log := j.Logs[logID]
		if logID.Holder != 0 && !r.Wants(logID.Holder) {
			continue
		}
		// The spans add something only if the ledgers are lost.
		stored := log.Stored.Union(spansOf(j.chunks[logID]))
		live, deleted = live.Union(stored.Without(j.dead[logID])), deleted.Union(log.Deleted)
		ends, chunks = ends.Union(stored).Union(record.Between(nil, log.Expired.Join(log.Skipped))), append(chunks, j.chunks[logID]...)
		maps.Copy(sources, log.Sources)
	}
	t := &Topic{Deleted: deleted.Without(live)}
	keep := live.Union(t.Deleted)
	known := keep
	if slices.ContainsFunc(j.Problems, func(p *Problem) bool { return !p.Spare }) {
		known = known.Without(live.Without(spansOf(chunks)))
	}
	grouped := byStream(chunks)
	for _, id := range slices.Sorted(maps.Keys(ends)) {
		source, told := sources[id]
		if !told && grouped[id] == nil {
			continue
		}
		s := &stream{id: id, source: source, end: ends[id][len(ends[id])-1].Last, known: known[id]}
		s.cursor = newCursor(r.fetcher, grouped[id], keep[id], after.At(id))
		s.onDamage = func(c located, problem *Problem) {
			if !slices.ContainsFunc(j.Problems, func(p *Problem) bool { return p.Object == problem.Object && !p.Spare }) {
				j.Problems = append(j.Problems, problem)
			}
			s.known = record.Set{id: s.known}.Without(record.Set{id: {c.span}}.Without(t.Deleted))[id]
		}
		// A stream whose start is lost has its gap at the start of the log.
		if len(s.waiting) > 0 && s.known.Covers(record.Range{After: s.at, Last: s.waiting[0].first - 1}) {
			s.from = s.waiting[0].from
		}
		t.streams = append(t.streams, s)
	}
	slices.SortStableFunc(t.streams, func(a, b *stream) int { return cmp.Compare(a.from, b.from) })
	return t
}

// Keep leaves out the streams whose sources are not wanted. It comes before Each.
func (t *Topic) Keep(wanted func(Source) bool) {
	t.streams = slices.DeleteFunc(t.streams, func(s *stream) bool { return !wanted(s.source) })
}

// advance sets next to the stream's next item, which may be a gap.
func (s *stream) advance(time int64) error {
	item, err := s.peek()
	if err != nil {
		return err
	}
	lost := record.Range{After: s.at, Last: s.end}
	if item != nil {
		lost.Last, s.source = item.Position-1, Source{item.Origin, item.Route}
	}
	if s.next = item; !s.known.Covers(lost) {
		var missed uint64
		for _, r := range (record.Set{s.id: {lost}}).Without(record.Set{s.id: s.known})[s.id] {
			missed += uint64(r.Last - r.After)
		}
		s.next = &Item{Time: time, Batch: record.Batch{
			Stream: s.id, Position: lost.Last, Origin: s.source.Origin, Route: s.source.Route,
			Gap: record.Gap{Reason: record.SourceTrim, Missed: missed},
		}}
	}
	return nil
}

// Each yields the topic's items: each stream in order, the streams merged by time
// as far as the batches' needs allow, and a gap for whatever is gone unasked.
func (t *Topic) Each(yield func(Item) error) error {
	var open []*stream
	for waiting := t.streams; len(open)+len(waiting) > 0; {
		s := earliest(open)
		// Streams are opened late, so that years of them are never in memory together.
		if len(waiting) > 0 && (s == nil || waiting[0].from <= s.next.Time || needsAny(s.next, waiting)) {
			s, waiting = waiting[0], waiting[1:]
			open = append(open, s)
			if err := s.advance(0); err != nil {
				return err
			}
		} else {
			item := *s.next
			if err := yield(item); err != nil {
				return err
			}
			s.pass(&item)
			if err := s.advance(item.Time); err != nil {
				return err
			}
		}
		if s.next == nil {
			open = slices.DeleteFunc(open, func(other *stream) bool { return other == s })
		}
	}
	return nil
}

// earliest picks among the streams whose next items need nothing of the others.
func earliest(open []*stream) (best *stream) {
	bestWaits := true
	for _, s := range open {
		waits := needsAny(s.next, open)
		if best == nil || bestWaits && !waits || bestWaits == waits && s.next.Time < best.next.Time {
			best, bestWaits = s, waits
		}
	}
	return best
}

// needsAny reports whether an item should come after something that the streams
// have yet to give.
func needsAny(item *Item, streams []*stream) bool {
	return len(item.Needs) > 0 && slices.ContainsFunc(streams, func(s *stream) bool {
		if s.next != nil {
			return s.next.Position <= item.Needs.At(s.id)
		}
		return s.at < item.Needs.At(s.id)
	})
}
