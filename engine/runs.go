package engine

import (
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Forgetting a frame can only let a repeat through, never lose a record.
const (
	runLife  = 7 * 24 * time.Hour // after its last frame
	maxRuns  = 100_000            // in all topics together; the longest unused go first
	maxSpans = 1024               // in one run; the earliest go first
)

// runs is the frames of each sender's run that a topic has had, under Topic.mu.
type runs struct {
	byName  map[runName]*run
	unsaved []*run
	oldest  int64 // no run was last used before this
}

// runName tells apart the copies that came by different paths.
type runName struct {
	id   [16]byte
	path uint64
}

type run struct {
	used  int64 // when a frame last arrived
	spans []span
	// saved leaves out the frames in the tail. A snapshot must not claim them, or a
	// frame that was lost with the power would be turned away when it comes again.
	saved   []span
	unsaved bool
}

// span is consecutive frames that are shown in one stream.
type span struct {
	first, last uint64
	end         record.Point // of the last
	seq         record.Seq   // of that record
}

// find returns the span that has a frame, or nil.
func (rs *runs) find(mark record.SenderMark, path uint64) *span {
	if r := rs.byName[runName{mark.Run, path}]; r != nil && mark.IsSet() {
		for i := len(r.spans) - 1; i >= 0; i-- {
			if s := &r.spans[i]; s.first <= mark.Frame && mark.Frame <= s.last {
				return s
			}
		}
	}
	return nil
}

// comesFromElsewhere reports whether the frame before b's is in another stream.
func (rs *runs) comesFromElsewhere(b *record.Batch) bool {
	previous := rs.find(record.SenderMark{Run: b.Mark.Run, Frame: b.Mark.Frame - b.Mark.Skipped - 1}, 0)
	return b.Mark.IsSet() && previous != nil && previous.end.Stream != b.Stream
}

// add notes an entry's frame, and returns how many runs were new.
func (rs *runs) add(e *record.Entry) (added int64) {
	if rs.find(e.Mark, e.Route.Path) != nil {
		return 0
	}
	name := runName{e.Mark.Run, e.Route.Path}
	r := rs.byName[name]
	if r == nil {
		if rs.byName == nil {
			rs.byName = map[runName]*run{}
		}
		r, added = &run{}, 1
		rs.byName[name], rs.oldest = r, min(rs.oldest, e.Time)
	}
	if r.used = max(r.used, e.Time); !r.unsaved {
		r.unsaved, r.spans, rs.unsaved = true, slices.Clone(r.spans), append(rs.unsaved, r)
	}
	next := span{e.Mark.Frame - e.Mark.Skipped, e.Mark.Frame, record.Point{Stream: e.Stream, Position: e.End()}, e.Last}
	for i := len(r.spans) - 1; i >= 0; i-- {
		if s := &r.spans[i]; s.end.Stream == e.Stream && s.last < next.last && s.last+1 >= next.first {
			next.first = min(next.first, s.first)
			*s = next
			return added
		}
	}
	r.spans = append(r.spans[max(len(r.spans)+1-maxSpans, 0):], next)
	return added
}

// noteSaved says that the whole tail is in segments.
func (rs *runs) noteSaved() {
	for _, r := range rs.unsaved {
		r.saved, r.unsaved = r.spans, false
	}
	rs.unsaved = nil
}

// expireRuns forgets the runs that were last used up to cutoff. The caller holds mu.
func (t *Topic) expireRuns(cutoff int64) {
	rs := &t.runs
	if len(rs.byName) == 0 || rs.oldest > cutoff {
		return
	}
	rs.oldest = t.engine.now()
	for name, r := range rs.byName {
		if r.used > cutoff {
			rs.oldest = min(rs.oldest, r.used)
			continue
		}
		delete(rs.byName, name)
		t.engine.runs.Add(-1)
	}
	rs.unsaved = slices.DeleteFunc(rs.unsaved, func(r *run) bool { return r.used <= cutoff })
}

// limitRuns gets back to maxRuns, once there are enough too many to be worth a search.
func (e *Engine) limitRuns() {
	if e.runs.Load() <= maxRuns+maxRuns/16 {
		return
	}
	topics, times := e.Topics(), []int64(nil)
	for _, t := range topics {
		t.mu.Lock()
		for _, r := range t.runs.byName {
			times = append(times, r.used)
		}
		t.mu.Unlock()
	}
	if len(times) <= maxRuns {
		return
	}
	slices.Sort(times)
	for _, t := range topics {
		t.mu.Lock()
		t.expireRuns(times[len(times)-maxRuns] - 1)
		t.mu.Unlock()
	}
}

// append adds a count of runs, and for each
//
//	run [16] | path id | last used | count | (first frame | last - first | stream id | position | seq)...
func (rs *runs) append(b []byte) []byte {
	b = record.AppendUint(b, len(rs.byName))
	for name, r := range rs.byName {
		b = record.AppendID(append(b, name.id[:]...), name.path)
		b = record.AppendUint(record.AppendUint(b, r.used), len(r.saved))
		for _, s := range r.saved {
			b = record.AppendUint(record.AppendUint(b, s.first), s.last-s.first)
			b = record.AppendUint(record.AppendUint(record.AppendID(b, s.end.Stream), s.end.Position), s.seq)
		}
	}
	return b
}

func decodeRuns(d *record.Decoder) (rs runs) {
	for range d.Len(26) {
		var name runName
		copy(name.id[:], d.Take(len(name.id)))
		name.path = d.ID()
		r := &run{used: d.Int(), spans: make([]span, d.Len(12))}
		for i := range r.spans {
			first := d.Uint()
			r.spans[i] = span{first, first + d.Uint(), record.Point{Stream: record.StreamID(d.ID()), Position: record.Position(d.Uint())}, record.Seq(d.Uint())}
		}
		if rs.byName == nil {
			rs.byName = map[runName]*run{}
		}
		r.saved, rs.byName[name] = r.spans, r
	}
	return rs
}
