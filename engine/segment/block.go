// Package segment is a part of the topicmesh server. It keeps topics' older
// entries in files, and reads them back through a cache of bounded size.
//
// A segment is a run of frames, each a block of entries. Nothing here decides
// what is live or when a file may go: the engine's snapshot lists the segments
// and their sizes. A file is open only while it is being read or is unsynced.
package segment

import (
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// Format is the envelope of a segment file.
var Format = frame.Format{Magic: "TMESHSEG", Version: 1}

// Extent sums up a stretch of a log. The stretch accounts for every seq from
// First to Last, though records that died may have been left out of it.
type Extent struct {
	First, Last    record.Seq
	Records, Bytes int64 // that are stored in it
	Gaps           int64 // entries that are stored but hold no record to show: gaps and hidden twins

	// These three describe the whole log up to Last, so they never fall from one
	// extent to the next and can be searched by halving.
	Time         int64
	CatalogIndex uint64
	End          record.Vector
}

// Next is the empty extent that follows x.
func (x Extent) Next() Extent {
	x.First = x.Last + 1
	return x.Emptied()
}

// Emptied is x with none of its entries stored.
func (x Extent) Emptied() Extent {
	x.Records, x.Bytes, x.Gaps = 0, 0, 0
	return x
}

// Add extends x over the entry that follows it.
func (x *Extent) Add(e *record.Entry) {
	x.Last, x.Time, x.CatalogIndex = e.Last, max(x.Time, e.Time), max(x.CatalogIndex, e.CatalogIndex)
	x.End = x.End.With(e.Stream, e.End())
	x.Count(e)
}

// Count notes that e, which lies within x, is stored.
func (x *Extent) Count(e *record.Entry) {
	if e.IsGap() || e.IsHidden() {
		x.Gaps++
	} else {
		x.Records += int64(e.Records.Len())
		x.Bytes += e.Records.Size()
	}
}

// Then is the extent of x followed by next. The zero extent is no stretch at all.
func (x Extent) Then(next Extent) Extent {
	if x.First != 0 {
		next.First = x.First
	}
	next.Records += x.Records
	next.Bytes += x.Bytes
	next.Gaps += x.Gaps
	return next
}

// Append adds the fields in the order of their declaration.
func (x Extent) Append(b []byte) []byte {
	b = record.AppendUint(record.AppendUint(b, x.First), x.Last)
	b = record.AppendUint(record.AppendUint(record.AppendUint(b, x.Records), x.Bytes), x.Gaps)
	return x.End.Append(record.AppendUint(record.AppendUint(b, x.Time), x.CatalogIndex))
}

// DecodeExtent reads what Append wrote.
func DecodeExtent(d *record.Decoder) Extent {
	return Extent{record.Seq(d.Uint()), record.Seq(d.Uint()), d.Int(), d.Int(), d.Int(), d.Int(), d.Uint(), d.Vector()}
}

// Block is an extent with its entries.
type Block struct {
	Extent
	Entries []record.Entry
}

const (
	// compressFrom is the size below which compression saves less than it costs.
	compressFrom = 512
	// largestRatio is beyond what S2 achieves on anything but runs of one byte.
	// It keeps a wrong length from becoming a huge allocation, and a block that
	// would exceed it is stored plain.
	largestRatio = 1 << 12
)

// append adds the payload of the block's frame to out, using scratch:
//
//	extent | flags: compressed, tagged | entries, compressed as one S2 block
func (b Block) append(out []byte, scratch *[]byte) []byte {
	plain, tagged := (*scratch)[:0], false
	for i := range b.Entries {
		e := &b.Entries[i]
		plain = append(e.AppendHead(plain), e.Body()...)
		tagged = tagged || hasTag(e)
	}
	*scratch = plain
	out = b.Append(out)
	if len(plain) >= compressFrom {
		head := record.AppendFlags(out, true, tagged)
		room := slices.Grow(head, s2.MaxEncodedLen(len(plain)))
		packed := s2.Encode(room[len(head):cap(room)], plain)
		if len(packed) < len(plain) && len(plain) <= len(packed)*largestRatio {
			return room[:len(head)+len(packed)]
		}
	}
	return append(record.AppendFlags(out, false, tagged), plain...)
}

func hasTag(e *record.Entry) bool {
	for _, r := range e.Records.All() {
		if len(r.Tag) > 0 {
			return true
		}
	}
	return false
}

// packed is a block whose entries have not been decoded.
type packed struct {
	Extent
	compressed, tagged bool
	body               []byte
}

func decodePacked(payload []byte) (p packed, err error) {
	d := record.NewDecoder(payload)
	p.Extent = DecodeExtent(d)
	d.Flags(&p.compressed, &p.tagged)
	p.body = d.Rest()
	d.Require(p.First > 0 && p.First <= p.Last)
	return p, d.Finish()
}

func (p packed) unpack() (Block, error) {
	plain := p.body
	if p.compressed {
		size, err := s2.DecodedLen(p.body)
		if err != nil || size > len(p.body)*largestRatio {
			return Block{}, record.ErrMalformed
		}
		if plain, err = s2.Decode(nil, p.body); err != nil {
			return Block{}, err
		}
	}
	block := Block{Extent: p.Extent}
	d, next := record.NewDecoder(plain), p.First
	for d.More() {
		e := d.Entry()
		d.Require(e.Seq >= next && e.Last <= p.Last)
		block.Entries, next = append(block.Entries, e), e.Last+1
	}
	return block, d.Finish()
}

// DecodeBlock reads the payload of a segment's frame. The entries may alias it.
func DecodeBlock(payload []byte) (Block, error) {
	p, err := decodePacked(payload)
	if err != nil {
		return Block{}, err
	}
	return p.unpack()
}
