package qwp

import (
	"encoding/binary"
	"iter"
)

// Builder collects records for one table. Its messages have only the four reserved
// columns, as varchar, and so depend on no earlier message. The zero value is empty.
type Builder struct {
	rows    int
	columns [4]textColumn // in the order of builtColumns
}

var builtColumns = [...]string{columnData, columnTag, columnNode, columnMeta}

// MessageOverhead is the most that a Builder's message holds beyond the RowBytes
// of its rows.
const MessageOverhead = 384

// RowBytes is the most that a row adds to a Builder's message.
func RowBytes(r Row) int { return r.size() + 4*len(builtColumns) + 1 }

type textColumn struct {
	set   []byte // a bit for each row that has a value, up to the last that does
	ends  []byte // a u32 for each value
	bytes []byte
}

func (c *textColumn) add(row int, text []byte) {
	for len(c.set) <= row>>3 {
		c.set = append(c.set, 0)
	}
	c.set[row>>3] |= 1 << (row & 7)
	c.bytes = append(c.bytes, text...)
	c.ends = binary.LittleEndian.AppendUint32(c.ends, uint32(len(c.bytes)))
}

// Add copies a row.
func (b *Builder) Add(r Row) {
	b.columns[0].add(b.rows, r.Data)
	if len(r.Tag) > 0 {
		b.columns[1].add(b.rows, r.Tag)
	}
	if len(r.Node) > 0 {
		b.columns[2].add(b.rows, r.Node)
	}
	if len(r.Meta) > 0 {
		b.columns[3].add(b.rows, r.Meta)
	}
	b.rows++
}

// Len is the number of rows.
func (b *Builder) Len() int { return b.rows }

// Reset drops the rows and keeps the memory.
func (b *Builder) Reset() {
	for i, c := range &b.columns {
		b.columns[i] = textColumn{c.set[:0], c.ends[:0], c.bytes[:0]}
	}
	b.rows = 0
}

// used yields the columns that have a value, with their names.
func (b *Builder) used() iter.Seq2[string, *textColumn] {
	return func(yield func(string, *textColumn) bool) {
		for i := range b.columns {
			if c := &b.columns[i]; len(c.ends) > 0 && !yield(builtColumns[i], c) {
				return
			}
		}
	}
}

// AppendMessage adds a message with the rows. With none, it has no table.
func (b *Builder) AppendMessage(out []byte, table string) []byte {
	out = append(append(out, magic...), version, 0, byte(min(b.rows, 1)), 0, 0, 0, 0, 0)
	if b.rows == 0 {
		return out
	}
	payload := len(out)
	out = binary.AppendUvarint(appendString(out, table), uint64(b.rows))
	count := len(out)
	out = append(out, 0)
	for name := range b.used() {
		out = append(appendString(out, name), byte(kindVarchar))
		out[count]++
	}
	for _, c := range b.used() {
		out = append(append(append(c.appendNulls(out, b.rows), 0, 0, 0, 0), c.ends...), c.bytes...)
	}
	binary.LittleEndian.PutUint32(out[payload-4:], uint32(len(out)-payload))
	return out
}

func appendString(b []byte, text string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

func (c *textColumn) appendNulls(out []byte, rows int) []byte {
	if len(c.ends) == 4*rows {
		return append(out, 0)
	}
	out = append(out, 1)
	for i := 0; 8*i < rows; i++ {
		nulls := byte(1<<min(rows-8*i, 8) - 1)
		if i < len(c.set) {
			nulls &^= c.set[i]
		}
		out = append(out, nulls)
	}
	return out
}
