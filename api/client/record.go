package client

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"
)

// Record is one entry of a topic. An append takes its first four fields and ignores
// the others, so what was read can be written again.
//
// In a record that was read, Data and Meta are slices of the reply. They are the
// caller's to keep or change, but keeping one keeps the whole reply in memory.
type Record struct {
	// Data is any JSON value. It comes back as written, less white space between tokens.
	Data json.RawMessage
	// Meta is a JSON object, or empty.
	Meta json.RawMessage
	// Tag is what deletes and routers' filters match, or empty.
	Tag string
	// Node is a label for the writer, by which a reader can leave out its own records,
	// or empty. It has nothing to do with the cluster's nodes.
	Node string

	// Seq is the record's number on the node that was read. It has others elsewhere.
	Seq uint64
	// Time is when that node stored it.
	Time time.Time
	// Origin is nil unless it was asked for.
	Origin *Origin
}

// Origin is where and when a record was first written.
type Origin struct {
	// ID names the record, and is the same on every node.
	ID string
	// Node is the member of the cluster that took the write.
	Node string
	Time time.Time
}

// Cursor is a reader's place in one topic. It is opaque, URL-safe and good on every
// node for any length of time. The empty Cursor is the start.
type Cursor string

// Tombstone tells a reader of records that it will never get, and that nobody asked
// to delete. Its seqs are those of the node that was read.
type Tombstone struct {
	// GapFrom and GapTo are inclusive. GapTo is below GapFrom if the loss left no seqs.
	GapFrom uint64 `json:"gap_from"`
	GapTo   uint64 `json:"gap_to"`
	// Reason is "cap", "ttl", "source_trim", "restart", "mixed", "recreated" or, at the
	// start of a watch, "from_seq_too_old".
	Reason string `json:"reason"`
	// Missed estimates how many records were lost.
	Missed uint64 `json:"missed_estimate"`
}

// Match selects records by tag. An untagged record never matches.
type Match struct {
	Tag string
	// Prefix makes Tag the start of a tag rather than all of it.
	Prefix bool
}

// MarshalJSON writes the match as the API spells it.
func (m Match) MarshalJSON() ([]byte, error) {
	if m.Prefix {
		return json.Marshal([]string{"tag", "Glob", m.Tag + "*"})
	}
	return json.Marshal([]string{"tag", "Eq", m.Tag})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (m *Match) UnmarshalJSON(text []byte) error {
	var parts []string
	if json.Unmarshal(text, &parts) != nil || len(parts) != 3 || parts[0] != "tag" || parts[1] != "Eq" && parts[1] != "Glob" {
		return errors.New(`a match is ["tag","Eq","x"] or ["tag","Glob","x*"]`)
	}
	if *m = (Match{Tag: parts[2], Prefix: parts[1] == "Glob"}); m.Prefix {
		m.Tag = strings.TrimSuffix(m.Tag, "*")
	}
	return nil
}

// MarshalJSON writes the record as a read's reply has it, less what is empty.
func (r Record) MarshalJSON() ([]byte, error) { return r.AppendJSON(nil), nil }

// AppendJSON is MarshalJSON onto b. Data and Meta are copied as they are, unchecked.
func (r Record) AppendJSON(b []byte) []byte {
	b = append(b, '{')
	if r.Seq != 0 {
		b = append(strconv.AppendUint(append(b, `"$seq":`...), r.Seq, 10), ',')
	}
	if !r.Time.IsZero() {
		b = append(strconv.AppendInt(append(b, `"$ts":`...), r.Time.UnixMilli(), 10), ',')
	}
	if r.Node != "" {
		b = append(appendString(append(b, `"$node":`...), r.Node), ',')
	}
	if r.Tag != "" {
		b = append(appendString(append(b, `"$tag":`...), r.Tag), ',')
	}
	if o := r.Origin; o != nil {
		b = appendString(append(appendString(append(b, `"$origin":{"id":`...), o.ID), `,"node":`...), o.Node)
		b = append(strconv.AppendInt(append(b, `,"ts":`...), o.Time.UnixMilli(), 10), "},"...)
	}
	if b = append(append(b, `"data":`...), r.Data...); len(r.Data) == 0 {
		b = append(b, "null"...)
	}
	if len(r.Meta) > 0 {
		b = append(append(b, `,"meta":`...), r.Meta...)
	}
	return append(b, '}')
}

// UnmarshalJSON reads what MarshalJSON writes, and keeps no part of text.
func (r *Record) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	s := scanner{b: append([]byte(nil), text...)}
	*r = Record{}
	for s.expect('{'); s.more('}'); {
		r.scanField(&s, s.name(), r)
	}
	return s.err
}

// appendString quotes text. Bytes that are not UTF-8 are left for the node to refuse.
func appendString(b []byte, text string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c < ' ':
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}

func scanRecords(s *scanner, likely int) []Record {
	records, before := make([]Record, 0, likely), new(Record)
	for s.expect('['); s.more(']'); {
		records = append(records, Record{})
		r := &records[len(records)-1]
		for s.expect('{'); s.more('}'); {
			r.scanField(s, s.name(), before)
		}
		before = r
	}
	return records
}

func (r *Record) scanField(s *scanner, name []byte, before *Record) {
	switch string(name) {
	case "$seq":
		r.Seq = s.uint()
	case "$ts":
		r.Time = s.time()
	case "data":
		r.Data = s.raw()
	case "meta":
		r.Meta = s.raw()
	case "$tag":
		r.Tag = s.text(before.Tag)
	case "$node":
		r.Node = s.text(before.Node)
	case "$origin":
		r.Origin = scanOrigin(s)
	default:
		s.raw()
	}
}

func scanOrigin(s *scanner) *Origin {
	o := new(Origin)
	for s.expect('{'); s.more('}'); {
		switch string(s.name()) {
		case "id":
			o.ID = s.text("")
		case "node":
			o.Node = s.text("")
		case "ts":
			o.Time = s.time()
		default:
			s.raw()
		}
	}
	return o
}
