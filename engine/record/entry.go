package record

// Entry is a batch as one node has logged it. A gap that is in no stream is
// local: it accounts for seqs of this log and is never forwarded.
type Entry struct {
	Seq, Last Seq   // one for each record; a gap has at least one
	Time      int64 // when this node took it, in Unix milliseconds; never falls
	// After is where the stream stood before. Any position between that and the
	// batch's first was filtered out or deleted before it got here.
	After Position
	// Twin is set if the log had this write already, from another node. It is where
	// that one starts or, if that is no longer known, where this one does. This one
	// is then never shown, but is still forwarded.
	Twin Point
	Batch
}

// IsHidden reports whether the entry is the twin of one that is shown.
func (e *Entry) IsHidden() bool { return e.Twin.Position != 0 }

// AppendHead adds all of the entry's encoding but the bytes of Body.
//
//	seq | last - seq | time | after | twin's position | if not 0, its stream id | batch
func (e *Entry) AppendHead(out []byte) []byte {
	out = AppendUint(AppendUint(out, e.Seq), e.Last-e.Seq)
	out = AppendUint(AppendUint(out, e.Time), e.After)
	if out = AppendUint(out, e.Twin.Position); e.IsHidden() {
		out = AppendID(out, e.Twin.Stream)
	}
	return e.Batch.AppendHead(out)
}

// Entry reads an entry, whose records alias the decoder's input.
func (d *Decoder) Entry() (e Entry) {
	e.Seq = Seq(d.Uint())
	e.Last = e.Seq + Seq(d.Uint())
	e.Time, e.After = d.Int(), Position(d.Uint())
	if e.Twin.Position = Position(d.Uint()); e.IsHidden() {
		e.Twin.Stream = StreamID(d.ID())
	}
	e.Batch = d.Batch()
	d.Require(e.Seq > 0 && (e.IsGap() || e.Last-e.Seq == Seq(e.Records.Len()-1)))
	d.Require(e.Stream == 0 || e.After < e.Position)
	return e
}

// Slice returns the entry for the records from index i up to, but not
// including, j.
func (e Entry) Slice(i, j int) Entry {
	e.Batch, _ = e.Cut(j)
	if i > 0 {
		_, e.Batch = e.Cut(i)
		e.After = e.Position - 1
	}
	e.Seq, e.Last = e.Seq+Seq(i), e.Seq+Seq(j-1)
	return e
}

// entrySize is about what an Entry takes in memory, without its records.
const entrySize = 272

// Footprint is the memory that the entry keeps alive, in bytes.
func (e *Entry) Footprint() int64 { return int64(entrySize + len(e.Key) + e.Records.Footprint()) }
