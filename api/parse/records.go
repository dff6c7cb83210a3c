package parse

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/topicmesh/topicmesh/engine/record"
)

const maxMetaKeys = 64

// entry locates one record's parts in the body. They are copied out only once
// the whole body is known to be good, because the batch's node may come last and
// because the engine keeps the copy, which should be no larger than it must.
type entry struct{ node, tag, meta, data span }

func (a *Append) readRecords() error {
	if a.peek() != '[' {
		return a.mismatch("records", "an array")
	}
	if a.at++; a.peek() == ']' {
		a.at++
		return nil
	}
	for {
		if over(len(a.records)+1, a.limits.BatchRecords) && a.peek() == '{' {
			return &LimitError{"records", MaxBatchRecords, int64(a.limits.BatchRecords)}
		}
		if err := a.readRecord(); err != nil {
			return inRecord(len(a.records), err)
		}
		if more, err := a.more(']'); !more {
			return err
		}
	}
}

func (a *Append) readRecord() error {
	if a.peek() != '{' {
		return a.mismatch("", `an object such as {"data":1}`)
	}
	var (
		start                 = a.at
		e                     entry
		seen                  fieldSet
		dollarNode, dollarTag span
	)
	err := a.object(func(name []byte) (err error) {
		var field fieldSet
		switch string(name) {
		case "data":
			field = fieldData
			e.data, _, err = a.value()
		case "meta":
			field, err = fieldMeta, a.readMeta(&e.meta)
		case "tag":
			field, err = fieldTag, a.label(&e.tag, name, MaxTagBytes, a.limits.TagBytes)
		case "$tag":
			field, err = fieldDollarTag, a.label(&dollarTag, name, MaxTagBytes, a.limits.TagBytes)
		case "node":
			field, err = fieldNode, a.label(&e.node, name, MaxNodeBytes, a.limits.NodeBytes)
		case "$node":
			field, err = fieldDollarNode, a.label(&dollarNode, name, MaxNodeBytes, a.limits.NodeBytes)
		default:
			_, _, err = a.value()
		}
		return a.once(&seen, field, name, err)
	})
	switch {
	case err != nil:
		return err
	case seen&fieldData == 0:
		return &FieldError{start, "data", "is required, though it may be null"}
	case over(e.data.len()+e.meta.len(), a.limits.RecordBytes):
		return &LimitError{"", MaxRecordBytes, a.limits.RecordBytes}
	}
	e.node, e.tag = e.node.or(dollarNode), e.tag.or(dollarTag)
	a.records = append(a.records, e)
	return nil
}

func (a *Append) readMeta(into *span) error {
	if c := a.peek(); c != '{' && c != 'n' {
		return a.mismatch("meta", "an object")
	}
	meta, keys, err := a.optional()
	switch {
	case over(meta.len(), a.limits.MetaBytes):
		return &LimitError{"meta", MaxMetaBytes, a.limits.MetaBytes}
	case keys > maxMetaKeys:
		return &LimitError{"meta", MaxMetaKeys, maxMetaKeys}
	}
	*into = meta
	return err
}

// inRecord makes err say which record it is about.
func inRecord(index int, err error) error {
	qualify := func(field *string) {
		if *field != "" {
			*field = "." + *field
		}
		*field = fmt.Sprintf("records[%d]%s", index, *field)
	}
	if e, ok := errors.AsType[*FieldError](err); ok {
		qualify(&e.Field)
	}
	if e, ok := errors.AsType[*LimitError](err); ok {
		qualify(&e.Field)
	}
	return err
}

// Footprint is the memory that Records will allocate. It can exceed the body's
// size, since every record is stored with the batch's node.
func (a *Append) Footprint() int64 {
	var total int64
	for i := range a.records {
		e := &a.records[i]
		total += stored(e.node.or(a.node)) + stored(e.tag) + stored(e.meta) + stored(e.data)
	}
	return total
}

// stored is the size of a part together with the varint that gives its length.
func stored(part span) int64 { return int64(part.len() + (bits.Len(uint(part.len())|1)+6)/7) }

// Records copies the records out of the body, in one allocation.
func (a *Append) Records() record.Records {
	records := record.NewRecords(int(a.Footprint()))
	for i := range a.records {
		e := &a.records[i]
		records.Add(record.Record{
			Node: a.bytes(e.node.or(a.node)),
			Tag:  a.bytes(e.tag),
			Meta: a.bytes(e.meta),
			Data: a.bytes(e.data),
		})
	}
	return records
}
