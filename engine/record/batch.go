package record

// Batch is records with consecutive positions in one stream, or a gap in that
// stream. It is the same on every node.
type Batch struct {
	Stream   StreamID
	Position Position // of the first record; for a gap, of the last one lost

	Origin     MemberID // the node that took the write, for copies too
	OriginTime int64    // when it did, in Unix milliseconds

	// CatalogIndex is the catalog that the batch's maker had applied. It says
	// which routers apply. Stale says that the maker knew it might be behind,
	// so that routers go by OriginTime as well.
	CatalogIndex uint64
	Stale        bool

	Key    string     // the write's idempotency key
	Mark   SenderMark // the sender's frame that carried the write
	Offset int        // how many records of that write come before this batch
	// Needs is what other streams a node should have first, so that a sender that
	// has moved between nodes stays in order everywhere.
	Needs Vector

	Route   Route
	Records Records
	Gap     Gap
}

// SenderMark names one frame of one run of a sender. The zero value is none.
type SenderMark struct {
	Run   [16]byte
	Frame uint64
	// Skipped is how many frames just before this one are known to have nothing for
	// the topic. It lets a run that writes to many topics be remembered as one range.
	Skipped uint64
}

// IsSet reports whether there is a mark.
func (m SenderMark) IsSet() bool { return m != SenderMark{} }

// Route is the way a copy came. It is zero for a direct write.
type Route struct {
	Router RouterID // the last router passed
	Start  TopicID  // where the record was first written
	Path   uint64   // a digest of all the routers passed
	Hops   int
	Cyclic bool // one of them allows cycles
}

// Append adds all but Cyclic, which is stored among its owner's flags.
func (r Route) Append(b []byte) []byte {
	return AppendUint(AppendID(AppendID(AppendID(b, r.Router), r.Start), r.Path), r.Hops)
}

// Route reads what Append wrote into r.
func (d *Decoder) Route(r *Route) {
	r.Router, r.Start, r.Path, r.Hops = RouterID(d.ID()), TopicID(d.ID()), d.ID(), int(d.Uint())
	d.Require(r.Router != 0)
}

// Gap stands for records that were lost without anybody asking.
type Gap struct {
	Reason Reason // zero: no gap
	Missed uint64 // an estimate; zero if there is none
}

// Reason says why records were lost. The numbers are stored.
type Reason uint8

// The reasons. Mixed and Recreated appear only in what a reader is told.
const (
	Cap Reason = iota + 1
	TTL
	SourceTrim
	Restart
	Mixed
	Recreated
)

func (r Reason) String() string {
	return [...]string{"", "cap", "ttl", "source_trim", "restart", "mixed", "recreated"}[r]
}

// IsGap reports whether the batch is a gap rather than records.
func (b *Batch) IsGap() bool { return b.Gap.Reason != 0 }

// IsCopy reports whether a topic router made the batch.
func (b *Batch) IsCopy() bool { return b.Route.Router != 0 }

// End is the last position that the batch accounts for.
func (b *Batch) End() Position { return b.Position + Position(max(b.Records.Len()-1, 0)) }

// Start is the first record of the write that the batch is a part of.
func (b *Batch) Start() Point { return Point{b.Stream, b.Position - Position(b.Offset)} }

// Cut splits a batch of records after the first n.
func (b Batch) Cut(n int) (head, tail Batch) {
	head, tail = b, b
	head.Records, tail.Records = b.Records.cut(n)
	tail.Position += Position(n)
	tail.Offset += n
	return head, tail
}

// Beyond returns the part of the batch after position p, if there is one.
func (b Batch) Beyond(p Position) (rest Batch, ok bool) {
	switch {
	case b.End() <= p:
		return Batch{}, false
	case b.IsGap():
		b.Gap.Missed = min(b.Gap.Missed, uint64(b.Position-p))
	case b.Position <= p:
		_, b = b.Cut(int(p - b.Position + 1))
	}
	return b, true
}

// AppendHead adds all of the batch's encoding but the bytes of Body, which
// follow it.
//
//	flags: stale, copy, cyclic, keyed, marked, gap, needs
//	stream id | origin id | position | origin time | catalog index | offset
//	if copy:    router id | start topic id | path id | hops
//	if keyed:   key bytes
//	if marked:  run [16] | frame | skipped
//	if needs:   vector
//	if gap:     reason u8 | missed
//	otherwise:  records bytes
func (b *Batch) AppendHead(out []byte) []byte {
	out = AppendFlags(out, b.Stale, b.IsCopy(), b.Route.Cyclic, b.Key != "", b.Mark.IsSet(), b.IsGap(), len(b.Needs) > 0)
	out = AppendID(AppendID(out, b.Stream), b.Origin)
	out = AppendUint(AppendUint(out, b.Position), b.OriginTime)
	out = AppendUint(AppendUint(out, b.CatalogIndex), b.Offset)
	if b.IsCopy() {
		out = b.Route.Append(out)
	}
	if b.Key != "" {
		out = AppendBytes(out, b.Key)
	}
	if b.Mark.IsSet() {
		out = AppendUint(AppendUint(append(out, b.Mark.Run[:]...), b.Mark.Frame), b.Mark.Skipped)
	}
	if len(b.Needs) > 0 {
		out = b.Needs.Append(out)
	}
	if b.IsGap() {
		return AppendUint(append(out, byte(b.Gap.Reason)), b.Gap.Missed)
	}
	return AppendUint(out, len(b.Records.encoded))
}

// Body is the encoded records. The caller must not change them.
func (b *Batch) Body() []byte { return b.Records.encoded }

// Batch reads a batch, whose records alias the decoder's input.
func (d *Decoder) Batch() (b Batch) {
	var isCopy, keyed, marked, gap, needs bool
	d.Flags(&b.Stale, &isCopy, &b.Route.Cyclic, &keyed, &marked, &gap, &needs)
	b.Stream, b.Origin = StreamID(d.ID()), MemberID(d.ID())
	b.Position, b.OriginTime = Position(d.Uint()), d.Int()
	b.CatalogIndex, b.Offset = d.Uint(), int(d.Uint())
	if isCopy {
		d.Route(&b.Route)
	}
	if keyed {
		b.Key = string(d.Bytes())
	}
	if marked {
		copy(b.Mark.Run[:], d.Take(len(b.Mark.Run)))
		b.Mark.Frame, b.Mark.Skipped = d.Uint(), d.Uint()
		d.Require(b.Mark.Skipped <= b.Mark.Frame)
	}
	if needs {
		b.Needs = d.Vector()
	}
	if gap {
		b.Gap = Gap{Reason(d.Byte()), d.Uint()}
		d.Require(b.Gap.Reason >= Cap && b.Gap.Reason <= Restart)
		return b
	}
	var whole bool
	b.Records, whole = parseRecords(d.Bytes())
	d.Require(whole && b.Records.Len() > 0 && b.Stream != 0 && b.Position > Position(b.Offset))
	return b
}
