package engine

import (
	"cmp"
	"math"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// One read examines no more than this, however little of it the reader wants.
const (
	scanRecords = 100_000
	scanBytes   = 32 << 20
)

// usualPage is the most records that a page is given room for in advance.
const usualPage = 1000

// Query says what to read.
type Query struct {
	From      record.Seq // read after this seq
	Cursor    *Cursor    // if set, instead of From
	Limit     int        // zero: no limit of its own
	MaxBytes  int64      // likewise; one record always fits
	SkipNodes []string   // leave out records with such a Node
	// NoRecords stops before the first record. The page gives only the reader's
	// place, and a tombstone that comes first.
	NoRecords bool
}

// Item is a record as a reader gets it. Its bytes must not be changed.
type Item struct {
	record.Record
	Seq        record.Seq
	Time       int64
	Stream     record.StreamID
	Position   record.Position
	After      record.Position // the positions after this one go with the record when it is removed
	Origin     record.MemberID
	OriginTime int64
}

// Tombstone tells a reader of records that it will never get. Both ends are
// inclusive. To is below From if the loss has left no seqs behind.
type Tombstone struct {
	From, To record.Seq
	Reason   record.Reason
	Missed   uint64 // an estimate
}

// Page is the result of a read. A tombstone comes before the records.
type Page struct {
	Records        []Item
	Tombstone      *Tombstone
	Next           record.Seq // the last seq examined
	Cursor         Cursor
	Head, Earliest record.Seq
	Scanned        int
}

// Read returns what follows the reader's place, without waiting. It does a
// bounded amount of work, so a page may be empty although Next is below Head.
func (t *Topic) Read(q Query) (page Page, err error) {
	err = t.withSettledView(func(v *view) error {
		r := reader{view: v, limit: cmp.Or(q.Limit, math.MaxInt), room: cmp.Or(q.MaxBytes, math.MaxInt64), skipNodes: q.SkipNodes, noRecords: q.NoRecords}
		if len(q.SkipNodes) > 1 {
			r.skipNodes = slices.Sorted(slices.Values(q.SkipNodes))
		}
		r.place(t, q)
		err := r.read(t.engine.store)
		page = r.page
		page.Head, page.Earliest = v.head(), v.front
		page.Cursor = Cursor{topic: t.id, member: t.engine.options.Member, run: t.engine.run, seq: page.Next}
		page.Cursor.seen, page.Cursor.dropped = t.shorten(v, r.seen)
		return err
	})
	return page, err
}

// reader fills one page.
type reader struct {
	*view
	limit     int
	room      int64
	skipNodes []string
	noRecords bool

	// A reader has had every seq up to from, and every position in seen. It is
	// owed the gaps in no stream that end after localFrom.
	from, localFrom record.Seq
	twinsOf         func(record.Point) []record.Point // nil if the topic has none
	seen            record.Vector
	byCursor        bool
	arrivedWith     record.Vector // seen, as the cursor had it

	page    Page
	scanned int64 // bytes
	stopped bool
}

// place finds where the reader stands, and tells it what it has lost there.
func (r *reader) place(t *Topic, q Query) {
	c := q.Cursor
	switch {
	case c == nil && q.From <= r.head():
		r.from, r.localFrom = q.From, q.From
		r.tellLosses(q.From)
	case c == nil || c.topic != t.id:
		r.page.Tombstone = &Tombstone{1, r.front - 1, record.Recreated, r.lost.missed}
	default:
		r.placeCursor(t, c)
	}
	r.seen = r.seen.Join(r.lost.vector)
	r.from = max(r.from, r.front-1)
	r.page.Next = r.from
}

func (r *reader) tellLosses(after record.Seq) {
	if through := r.lost.through(); after < through {
		missed := uint64(through - after)
		if after < r.lost.last[record.SourceTrim] {
			missed += r.lost.unseen
		}
		r.tell(Tombstone{after + 1, through, r.lost.reasonAfter(after), min(missed, r.lost.missed)})
	}
}

func (r *reader) placeCursor(t *Topic, c *Cursor) {
	r.byCursor, r.seen, r.localFrom, r.twinsOf = true, r.lengthen(c), r.head(), t.twinFinder()
	r.arrivedWith = r.seen
	local, through := c.member == t.engine.options.Member, r.lost.through()
	behind := r.seen.Behind(r.lost.vector)
	switch {
	case local && c.seq < through && (behind > 0 || c.seq < r.lost.last[record.Restart]):
		r.tellLosses(c.seq)
	case behind > 0:
		missed := max(min(behind, r.lost.missed), 1)
		after := through - min(record.Seq(missed), through)
		r.tell(Tombstone{after + 1, through, r.lost.reasonAfter(after), missed})
	}
	if local {
		r.localFrom = c.seq
		if back := t.fellBack; c.run < back.run {
			r.localFrom = min(c.seq, back.seq)
			if r.page.Tombstone == nil {
				r.page.Tombstone = &Tombstone{From: back.seq + 1, To: back.seq}
			}
			r.page.Tombstone.Reason = mix(r.page.Tombstone.Reason, record.Restart)
		}
	} else if len(r.missing.Without(record.Between(nil, r.seen))) > 0 {
		r.localFrom = 0
	}
}

// tell adds a gap to the page, or reports that it has to wait for the next.
func (r *reader) tell(gap Tombstone) bool {
	told := r.page.Tombstone
	switch {
	case len(r.page.Records) > 0:
		return false
	case told == nil:
		r.page.Tombstone = &gap
	case told.To+1 == gap.From && told.Reason != record.Recreated:
		told.To, told.Reason, told.Missed = gap.To, mix(told.Reason, gap.Reason), told.Missed+gap.Missed
	default:
		return false
	}
	return true
}

func (r *reader) read(store *segment.Store) error {
	start := func(x *segment.Extent) bool {
		return x.Last > r.from && (!r.byCursor || x.Last > r.localFrom || !r.seen.Covers(x.End))
	}
	err := r.walk(store, walk{start, r.skip, r.visit})
	if !r.stopped {
		r.pass(&r.open.Extent)
	}
	return err
}

func (r *reader) pass(x *segment.Extent) {
	r.page.Next = max(r.page.Next, x.Last)
	r.advance(x.End)
}

func (r *reader) advance(to record.Vector) {
	for _, p := range to {
		r.seen.Advance(p.Stream, p.Position)
	}
}

func (r *reader) skip(s stretch) bool {
	if r.allDead(s) || (s.Gaps == 0 || s.Last <= r.localFrom) && r.byCursor && r.seen.Covers(s.End) {
		r.pass(s.Extent)
		return true
	}
	return false
}

func (r *reader) visit(s stretch, entries []record.Entry) bool {
	r.advance(s.start)
	r.page.Next = max(r.page.Next, s.First-1)
	for i := range entries {
		e := &entries[i]
		if e.Last > r.from && !r.take(e) {
			r.stopped = true
			return false
		}
		r.passRecord(e, e.Last, e.End())
	}
	r.pass(s.Extent)
	r.stopped = r.spent()
	return !r.stopped
}

func (r *reader) spent() bool {
	return len(r.page.Records) >= r.limit || r.page.Scanned >= scanRecords || r.scanned >= scanBytes
}

func (r *reader) passRecord(e *record.Entry, seq record.Seq, position record.Position) {
	r.page.Next = max(r.page.Next, seq)
	r.seen.Advance(e.Stream, position)
}

// take adds to the page what the reader is owed of e, and reports whether that
// all fitted.
func (r *reader) take(e *record.Entry) bool {
	seen := r.seen.At(e.Stream)
	if e.IsGap() {
		if e.Stream == 0 && e.Last <= r.localFrom || e.Stream != 0 && r.byCursor && e.Position <= seen {
			return true
		}
		return r.tell(Tombstone{max(e.Seq, r.from+1), e.Last, e.Gap.Reason, e.Gap.Missed})
	}
	if r.spent() {
		return false
	}
	if r.byCursor && e.End() <= seen {
		return true
	}
	r.scanned += e.Records.Size()
	seen = max(seen, r.seenAsTwin(e))
	for i, rec := range r.liveRecords(e) {
		seq, position := e.Seq+record.Seq(i), e.Position+record.Position(i)
		if seq <= r.from || r.byCursor && position <= seen {
			continue
		}
		unwanted := r.skipsNode(rec.Node)
		if r.noRecords || len(r.page.Records) >= r.limit || !unwanted && rec.Size() > r.room && len(r.page.Records) > 0 {
			r.passRecord(e, seq-1, position-1)
			return false
		}
		r.page.Scanned++
		if !unwanted {
			if r.page.Records == nil {
				r.page.Records = make([]Item, 0, min(r.limit, int(min(r.head()-seq, usualPage))+1))
			}
			r.page.Records = append(r.page.Records, Item{rec, seq, e.Time, e.Stream, position, rangeOf(e, i).After, e.Origin, e.OriginTime})
			r.room -= rec.Size()
		}
	}
	return true
}

// seenAsTwin is the position up to which the reader has had e's records on
// another node, where their twins are the ones shown.
func (r *reader) seenAsTwin(e *record.Entry) (seen record.Position) {
	if r.twinsOf == nil {
		return 0
	}
	for _, twin := range r.twinsOf(e.Start()) {
		if at := r.arrivedWith.At(twin.Stream); at >= twin.Position {
			seen = max(seen, e.Start().Position+at-twin.Position)
		}
	}
	return seen
}

func (r *reader) skipsNode(node []byte) bool {
	if len(node) == 0 || len(r.skipNodes) == 0 {
		return false
	}
	_, found := slices.BinarySearch(r.skipNodes, string(node))
	return found
}
