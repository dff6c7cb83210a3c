package qwp

// Sink takes the records of a message.
type Sink interface {
	// Table announces the table that the next rows are of. It has at least one, and
	// size is a guess at the bytes of all of them.
	Table(name string, rows, size int)
	// Row's bytes are valid only during the call.
	Row(Row)
}

// Decoder reads the messages of one connection, in order.
type Decoder struct {
	Limits Limits

	dictionary dictionary
	// The rest is about the message at hand.
	flags          byte
	rows, expanded int
	ownSymbols     int    // in the dictionaries of single columns
	object         []byte // the data of the row at hand
}

// Decode gives a message's records to sink, checked and as they are stored. If it
// refuses the message, the caller must discard what sink was given. Hold says that
// the rows must wait for a message without it.
//
// Symbols count even when the rows are refused, since the client goes on from them.
func (d *Decoder) Decode(message []byte, sink Sink) (hold bool, refusal *Error) {
	r := &reader{rest: message}
	tables := d.readHeader(r)
	if r.err != nil {
		return false, r.err
	}
	if hold = d.flags&flagHold != 0; d.flags&flagDictionary != 0 {
		if refusal := d.dictionary.update(r); refusal != nil {
			return hold, refusal
		}
	}
	d.rows, d.expanded, d.ownSymbols = 0, 0, 0
	for range tables {
		t, tooLarge := d.readTable(r)
		switch {
		case r.err != nil:
			return hold, StatusMalformed.Errorf("table %.255q: %s", t.name, r.err.Text)
		case tooLarge != nil:
			return hold, tooLarge
		case refusal == nil: // after one, read on only to see whether the message is malformed
			refusal = d.emit(&t, sink)
		}
	}
	if cap(d.object) > 64<<10 {
		d.object = nil
	}
	if len(r.rest) > 0 {
		return hold, StatusMalformed.Errorf("%d bytes follow the last table", len(r.rest))
	}
	return hold, refusal
}

func (d *Decoder) readHeader(r *reader) (tables int) {
	start, got := r.take(len(magic)), r.uint(1)
	d.flags, tables = byte(r.uint(1)), int(r.uint(2))
	switch length := r.uint(4); {
	case string(start) != magic:
		r.fail("the message does not start with %s", magic)
	case got != version:
		r.fail("the message is of version %d, and this server speaks version %d", got, version)
	case d.flags&^(flagHold|flagEncodings|flagDictionary) != 0:
		r.fail("the flags 0x%02x are not all known", d.flags)
	case length != uint64(len(r.rest)):
		r.fail("the header announces a payload of %d bytes, but %d follow", length, len(r.rest))
	}
	return tables
}

// table is one that is known to be well formed.
type table struct {
	name    string
	rows    int
	columns []column
	size    int // on the wire
}

func (d *Decoder) readTable(r *reader) (t table, tooLarge *Error) {
	start := r.rest
	t.name = string(r.string())
	rows, columns := r.varint(), r.count("columns", 3)
	if columns > 0 && rows/8 > uint64(len(r.rest)) {
		r.fail("%d rows cannot fit in the %d bytes that are left", rows, len(r.rest))
	}
	switch {
	case r.err != nil:
		return t, nil
	case rows > uint64(MaxRows-d.rows):
		return t, StatusUnacceptable.Errorf("a message has at most %d rows", MaxRows)
	case columns > maxColumns:
		return t, StatusUnacceptable.Errorf("table %.255q has %d columns, and the most is %d", t.name, columns, maxColumns)
	}
	t.rows, t.columns = int(rows), make([]column, columns)
	d.rows += t.rows
	for i := range t.columns {
		t.columns[i].name, t.columns[i].kind = r.string(), kind(r.uint(1))
	}
	for i := 0; i < columns && r.err == nil; i++ {
		if d.readColumn(r, &t.columns[i], t.rows); r.err != nil {
			r.err = StatusMalformed.Errorf("column %.128q: %s", t.columns[i].name, r.err.Text)
		}
	}
	t.size = len(r.since(start))
	return t, nil
}
