package record

import (
	"encoding/binary"
	"iter"
)

// Record is one event. An empty Node, Tag or Meta is an absent one. Node and
// Tag are plain UTF-8; Meta and Data are JSON text with no white space between
// tokens.
type Record struct {
	Node, Tag, Meta, Data []byte
}

// Size is what the record counts towards a topic's bytes and caps.
func (r Record) Size() int64 { return int64(len(r.Data) + len(r.Meta)) }

// Records is a run of records in the one encoding that the log, the segments
// and the peers share. The zero value is empty. Each record is
//
//	node length | tag length | meta length | data length | node | tag | meta | data
//
// with the lengths as unsigned varints. Once handed to the engine, the bytes
// are never changed.
type Records struct {
	encoded []byte
	count   int
	size    int64
}

// NewRecords returns an empty run with room for capacity encoded bytes.
func NewRecords(capacity int) Records { return Records{encoded: make([]byte, 0, capacity)} }

// Add copies r to the end of the run.
func (rs *Records) Add(r Record) {
	b := rs.encoded
	b = binary.AppendUvarint(b, uint64(len(r.Node)))
	b = binary.AppendUvarint(b, uint64(len(r.Tag)))
	b = binary.AppendUvarint(b, uint64(len(r.Meta)))
	b = binary.AppendUvarint(b, uint64(len(r.Data)))
	b = append(b, r.Node...)
	b = append(b, r.Tag...)
	b = append(b, r.Meta...)
	rs.encoded = append(b, r.Data...)
	rs.count++
	rs.size += r.Size()
}

// Len is the number of records.
func (rs Records) Len() int { return rs.count }

// Size is the sum of the records' sizes.
func (rs Records) Size() int64 { return rs.size }

// Footprint is the memory that the run keeps alive, in bytes.
func (rs Records) Footprint() int { return cap(rs.encoded) }

// All yields each record with its index. The slices alias the run.
func (rs Records) All() iter.Seq2[int, Record] {
	return func(yield func(int, Record) bool) {
		rest := rs.encoded
		for i := range rs.count {
			var r Record
			r, rest, _ = cutRecord(rest)
			if !yield(i, r) {
				return
			}
		}
	}
}

// cut splits the run after its first n records, without copying.
func (rs Records) cut(n int) (head, tail Records) {
	if n >= rs.count {
		return rs, Records{}
	}
	rest, size := rs.encoded, int64(0)
	for range n {
		var r Record
		r, rest, _ = cutRecord(rest)
		size += r.Size()
	}
	at := len(rs.encoded) - len(rest)
	return Records{rs.encoded[:at:at], n, size}, Records{rest, rs.count - n, rs.size - size}
}

// parseRecords checks that encoded is whole records, so that All cannot fail.
func parseRecords(encoded []byte) (Records, bool) {
	rs := Records{encoded: encoded}
	for rest := encoded; len(rest) > 0; rs.count++ {
		r, after, ok := cutRecord(rest)
		if !ok {
			return Records{}, false
		}
		rest = after
		rs.size += r.Size()
	}
	return rs, true
}

func cutRecord(b []byte) (r Record, rest []byte, ok bool) {
	var ends [4]int
	total := 0
	for i := range ends {
		n, width := binary.Uvarint(b)
		if width <= 0 || n > uint64(len(b)) {
			return Record{}, nil, false
		}
		b = b[width:]
		total += int(n)
		ends[i] = total
	}
	if total > len(b) {
		return Record{}, nil, false
	}
	return Record{
		Node: b[:ends[0]:ends[0]],
		Tag:  b[ends[0]:ends[1]:ends[1]],
		Meta: b[ends[1]:ends[2]:ends[2]],
		Data: b[ends[2]:total:total],
	}, b[total:], true
}
