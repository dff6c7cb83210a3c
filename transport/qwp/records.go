package qwp

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

// The columns that fill a record's own fields.
const (
	columnData = "$data"
	columnTag  = "$tag"
	columnNode = "$node"
	columnMeta = "$meta"
)

var errExpands = fmt.Errorf("the message expands to more than %d bytes", MaxExpandedBytes)

// layout is a table's columns by the part that they play.
type layout struct {
	data, tag, node, meta *column
	ordinary              []*column
}

func layOut(columns []column) (l layout, err error) {
	seen := make(map[string]bool, min(len(columns), 8))
	for i := range columns {
		c := &columns[i]
		if len(c.name) == 0 {
			c.name = []byte("timestamp")
		}
		if seen[string(c.name)] {
			return l, fmt.Errorf("two columns are called %.128q", c.name)
		}
		seen[string(c.name)] = true
		switch string(c.name) {
		case columnData:
			l.data = c
		case columnTag:
			l.tag = c
		case columnNode:
			l.node = c
		case columnMeta:
			l.meta = c
		default:
			if !utf8.Valid(c.name) {
				return l, fmt.Errorf("the name of column %.128q is not UTF-8", c.name)
			}
			c.key, l.ordinary = append(appendQuoted(nil, c.name), ':'), append(l.ordinary, c)
			continue
		}
		if c.kind != kindVarchar && c.kind != kindSymbol {
			return l, fmt.Errorf("column %s must be a varchar or a symbol", c.name)
		}
	}
	return l, nil
}

// emit turns a table's rows into records.
func (d *Decoder) emit(t *table, sink Sink) *Error {
	if t.rows == 0 {
		return nil
	}
	l, err := layOut(t.columns)
	if err == nil {
		err = CheckName(t.name)
	}
	if err != nil {
		return StatusUnacceptable.Errorf("table %.255q: %v", t.name, err)
	}
	sink.Table(t.name, t.rows, t.size)
	for i := range t.rows {
		row, err := d.record(&l, i)
		if err != nil {
			return StatusUnacceptable.Errorf("table %q, row %d: %v", t.name, i, err)
		}
		sink.Row(row)
	}
	return nil
}

func (d *Decoder) record(l *layout, i int) (row Row, err error) {
	var whole, hasMeta bool
	row.Data, whole = l.data.textAt(i)
	row.Tag, _ = l.tag.textAt(i)
	row.Node, _ = l.node.textAt(i)
	if row.Meta, hasMeta = l.meta.textAt(i); hasMeta && len(row.Meta) == 0 {
		return Row{}, errors.New("meta is empty; it must be a JSON object, or be left out")
	}
	if len(l.ordinary) > 0 || !whole {
		if err := d.buildObject(l.ordinary, i); err != nil {
			return Row{}, err
		}
		if !whole {
			row.Data = d.object
		} else if len(d.object) > len("{}") {
			return Row{}, errors.New("a row with $data can have no ordinary column set")
		}
	}
	// This counts white space too, since it is read again for each row of a symbol.
	if d.expanded += row.size(); d.expanded > MaxExpandedBytes {
		return Row{}, errExpands
	}
	if whole {
		return d.Limits.Check(row)
	}
	return d.Limits.checkAroundData(row)
}

func (d *Decoder) buildObject(columns []*column, row int) (err error) {
	room, tooLarge := MaxExpandedBytes-d.expanded, func() error { return errExpands }
	if limit := d.Limits.RecordBytes; limit > 0 && limit < int64(room) {
		room, tooLarge = int(limit), d.Limits.recordTooLarge
	}
	b := append(d.object[:0], '{')
	for _, c := range columns {
		if c.isNull(row) {
			continue
		}
		before := len(b)
		if before > 1 {
			b = append(b, ',')
		}
		b = append(b, c.key...)
		keyed := len(b)
		switch b, err = c.appendNext(b, room); {
		case err != nil:
			return fmt.Errorf("column %.128q %w", c.name, err)
		case len(b) == keyed:
			b = b[:before]
		case len(b) > room:
			return tooLarge()
		}
	}
	d.object = append(b, '}')
	return nil
}
