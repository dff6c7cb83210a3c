package engine

import (
	"iter"
	"sort"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// part is a segment, or a block of the tail.
type part struct {
	segment.Extent
	file segment.File // zero for a block

	entries   []record.Entry  // of a block
	footprint int64           // of entries
	tags      func() []string // of a closed block: its distinct tags, sorted

	// These change under Topic.upkeepMu and Topic.mu, so readers leave them alone.
	live  tally
	swept int64 // live.records at the janitor's last visit
}

func (p *part) isSegment() bool { return p.file.Number != 0 }

// view is a topic's log. A copy of it stays valid, with no lock held, while the
// log moves on.
type view struct {
	base  segment.Extent // all that has been discarded from the start
	parts []*part        // segments, then closed blocks; with no seq left out
	open  part           // the block that is being filled; may be empty

	// A record is live if its seq is not below front and it is not deleted.
	front   record.Seq
	deleted record.Set
	lost    losses     // those among the seqs below front that nobody asked to remove
	missing record.Set // what damage has taken from the middle of streams
}

func (v *view) head() record.Seq      { return v.open.Last }
func (v *view) vector() record.Vector { return v.open.End }

func (v *view) part(i int) *part {
	if i == len(v.parts) {
		return &v.open
	}
	return v.parts[i]
}

// before is the extent that ends where part i starts.
func (v *view) before(i int) *segment.Extent {
	if i == 0 {
		return &v.base
	}
	return &v.parts[i-1].Extent
}

// indexOf is the number of the part that holds seq, or of the open block.
func (v *view) indexOf(seq record.Seq) int {
	return sort.Search(len(v.parts), func(i int) bool { return v.parts[i].Last >= seq })
}

// segments is how many of the parts are segments.
func (v *view) segments() int {
	return sort.Search(len(v.parts), func(i int) bool { return !v.parts[i].isSegment() })
}

// stretch is a part, or one span of a segment.
type stretch struct {
	*segment.Extent
	start record.Vector // the log's vector just before it
	part  *part
}

// walk says how to go through a log.
type walk struct {
	// from is false for every extent before the first of interest, and true from
	// there on.
	from func(*segment.Extent) bool
	// skip, if set, is asked about each part, and then about each span of a
	// segment, before anything of it is read.
	skip func(stretch) bool
	// visit returns false to end the walk.
	visit func(stretch, []record.Entry) bool
}

func fromSeq(seq record.Seq) func(*segment.Extent) bool {
	return func(x *segment.Extent) bool { return x.Last >= seq }
}

func (v *view) walk(store *segment.Store, w walk) error {
	if w.skip == nil {
		w.skip = func(stretch) bool { return false }
	}
	first := sort.Search(len(v.parts)+1, func(i int) bool { return w.from(&v.part(i).Extent) })
	for i := first; i <= len(v.parts); i++ {
		p := v.part(i)
		s := stretch{&p.Extent, v.before(i).End, p}
		switch {
		case p.First > p.Last || w.skip(s):
		case !p.isSegment():
			if !w.visit(s, p.entries) {
				return nil
			}
		default:
			if more, err := w.spans(store, s); !more {
				return err
			}
		}
	}
	return nil
}

func (w *walk) spans(store *segment.Store, whole stretch) (more bool, err error) {
	spans, err := store.Spans(whole.part.file)
	if err != nil {
		return false, err
	}
	for i := sort.Search(len(spans), func(i int) bool { return w.from(&spans[i].Extent) }); i < len(spans); i++ {
		s := stretch{&spans[i].Extent, whole.start, whole.part}
		if i > 0 {
			s.start = spans[i-1].End
		}
		if w.skip(s) {
			continue
		}
		store.ReadAhead(whole.part.file, spans, i)
		entries, err := store.Entries(whole.part.file, spans[i])
		if err != nil || !w.visit(s, entries) {
			return false, err
		}
	}
	return true, nil
}

// allLive reports whether every record stored in s is live.
func (v *view) allLive(s stretch) bool {
	return s.First >= v.front && !v.deleted.Overlaps(s.start, s.End)
}

// allDead reports whether s holds nothing for a reader: no live record, and no
// gap that is still to be told.
func (v *view) allDead(s stretch) bool {
	return s.Last < v.front || s.Gaps == 0 && (s.Records == 0 || v.deleted.Covers(s.start, s.End))
}

// liveRecords yields the live records of e with their indexes.
func (v *view) liveRecords(e *record.Entry) iter.Seq2[int, record.Record] {
	return func(yield func(int, record.Record) bool) {
		if e.Last < v.front || e.IsHidden() {
			return
		}
		deleted := v.deleted[e.Stream].From(e.Position)
		for i, r := range e.Records.All() {
			position := e.Position + record.Position(i)
			for len(deleted) > 0 && deleted[0].Last < position {
				deleted = deleted[1:]
			}
			dead := e.Seq+record.Seq(i) < v.front || len(deleted) > 0 && deleted[0].After < position
			if !dead && !yield(i, r) {
				return
			}
		}
	}
}

func positionsOf(e *record.Entry) record.Range { return record.Range{After: e.After, Last: e.End()} }

// isRelayed reports whether e is a hidden twin that a peer may still need.
func (v *view) isRelayed(e *record.Entry) bool {
	return e.IsHidden() && e.Last >= v.front && !v.deleted[e.Stream].Covers(record.Range{After: e.Position - 1, Last: e.End()})
}

// liveIn counts the live records of e.
func (v *view) liveIn(e *record.Entry) (live tally) {
	if e.Seq >= v.front && !e.IsHidden() && !v.deleted[e.Stream].Overlaps(positionsOf(e)) {
		return tallyOf(e.Records)
	}
	for _, r := range v.liveRecords(e) {
		live = live.plus(tally{1, r.Size()})
	}
	return live
}

// deaths counts records that are about to die, by the part that holds them.
type deaths []death

type death struct {
	part record.Seq // its first
	tally
}

func (d *deaths) add(p *part, dying tally) {
	if n := len(*d) - 1; n >= 0 && (*d)[n].part == p.First {
		(*d)[n].tally = (*d)[n].plus(dying)
	} else {
		*d = append(*d, death{p.First, dying})
	}
}

// bury takes the deaths off the counts. The caller holds upkeepMu and mu.
func (t *Topic) bury(d deaths) (total tally) {
	for _, dying := range d {
		p := t.log.part(t.log.indexOf(dying.part))
		p.live = p.live.minus(dying.tally)
		total = total.plus(dying.tally)
		t.wasteful = t.wasteful || p.isSegment()
	}
	t.addLive(tally{}.minus(total))
	return total
}
