package engine

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// twin ties a hidden entry to the write that is shown in its place. Record i of
// one write stands for record i of the other.
type twin struct {
	shown, hidden record.Point // where each write starts
	offset, count record.Position
	seq           record.Seq // the hidden entry's last
}

// twins is a topic's twins, under Topic.mu.
type twins struct {
	pairs  []twin                          // in the order of the log
	others map[record.Point][]record.Point // by shown
}

func (ts *twins) note(e *record.Entry) {
	if e.IsHidden() {
		ts.add(twin{e.Twin, e.Start(), record.Position(e.Offset), record.Position(e.Records.Len()), e.Last})
	}
}

func (ts *twins) add(pair twin) {
	if ts.others == nil {
		ts.others = map[record.Point][]record.Point{}
	}
	ts.pairs = append(ts.pairs, pair)
	ts.others[pair.shown] = append(ts.others[pair.shown], pair.hidden)
}

// prune forgets the twins behind the front, and returns those up to stored.
func (ts *twins) prune(front, stored record.Seq) []twin {
	for len(ts.pairs) > 0 && ts.pairs[0].seq < front {
		shown := ts.pairs[0].shown
		if ts.others[shown] = ts.others[shown][1:]; len(ts.others[shown]) == 0 {
			delete(ts.others, shown)
		}
		ts.pairs = ts.pairs[1:]
	}
	if i := slices.IndexFunc(ts.pairs, func(pair twin) bool { return pair.seq > stored }); i >= 0 {
		return ts.pairs[:i]
	}
	return ts.pairs
}

// extend returns doomed with the twins of its records.
func (ts *twins) extend(doomed record.Set) record.Set {
	// Of three twins, two are tied only through the one that is shown.
	doomed = doomed.Union(ts.across(doomed, func(pair *twin) (from, to record.Point) { return pair.hidden, pair.shown }))
	return doomed.Union(ts.across(doomed, func(pair *twin) (from, to record.Point) { return pair.shown, pair.hidden }))
}

func (ts *twins) across(doomed record.Set, direction func(*twin) (from, to record.Point)) record.Set {
	var found []record.Set
	for i := range ts.pairs {
		pair := &ts.pairs[i]
		from, to := direction(pair)
		after := from.Position + pair.offset - 1
		for _, r := range doomed[from.Stream].From(after + 1) {
			if r.After >= after+pair.count {
				break
			}
			r = record.Range{After: max(r.After, after), Last: min(r.Last, after+pair.count)}
			found = append(found, record.Set{to.Stream: {{After: r.After + to.Position - from.Position, Last: r.Last + to.Position - from.Position}}})
		}
	}
	return record.UnionOf(found)
}

// twinFinder returns a function that gives the hidden twins of a write, or nil if
// the topic has none.
func (t *Topic) twinFinder() func(record.Point) []record.Point {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.twins.pairs) == 0 {
		return nil
	}
	return func(shown record.Point) []record.Point {
		t.mu.Lock()
		defer t.mu.Unlock()
		return t.twins.others[shown]
	}
}

// append adds
//
//	shown stream id | position | hidden stream id | position | offset | count | seq
func (p twin) append(b []byte) []byte {
	b = record.AppendUint(record.AppendID(b, p.shown.Stream), p.shown.Position)
	b = record.AppendUint(record.AppendID(b, p.hidden.Stream), p.hidden.Position)
	return record.AppendUint(record.AppendUint(record.AppendUint(b, p.offset), p.count), p.seq)
}

func decodeTwin(d *record.Decoder) twin {
	point := func() record.Point {
		return record.Point{Stream: record.StreamID(d.ID()), Position: record.Position(d.Uint())}
	}
	return twin{point(), point(), record.Position(d.Uint()), record.Position(d.Uint()), record.Seq(d.Uint())}
}
