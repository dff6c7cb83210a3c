package qwp

import (
	"encoding/binary"
	"math/bits"
)

// kind is a column's type.
type kind uint8

const (
	kindBoolean    kind = 1
	kindByte       kind = 2
	kindShort      kind = 3
	kindInt        kind = 4
	kindLong       kind = 5
	kindFloat      kind = 6
	kindDouble     kind = 7
	kindSymbol     kind = 9
	kindMicros     kind = 10
	kindDate       kind = 11
	kindUUID       kind = 12
	kindLong256    kind = 13
	kindGeohash    kind = 14
	kindVarchar    kind = 15
	kindNanos      kind = 16
	kindDoubles    kind = 17
	kindLongs      kind = 18
	kindDecimal64  kind = 19
	kindDecimal128 kind = 20
	kindDecimal256 kind = 21
	kindChar       kind = 22
	kindBinary     kind = 23
	kindIPv4       kind = 24
)

// widths has the bytes of one value, for the kinds where that is fixed.
var widths = [256]uint8{
	kindByte: 1, kindShort: 2, kindInt: 4, kindLong: 8, kindFloat: 4, kindDouble: 8,
	kindMicros: 8, kindDate: 8, kindNanos: 8, kindUUID: 16, kindLong256: 32,
	kindDecimal64: 8, kindDecimal128: 16, kindDecimal256: 32, kindChar: 2, kindIPv4: 4,
}

// column is a cursor over values that are known to be well formed.
type column struct {
	name  []byte
	kind  kind
	nulls []byte // nil: no bitmap

	values  []byte // those not yet taken, but for the kinds that go by taken
	taken   int
	width   int
	detail  int      // a decimal's scale, or a geohash's bits
	offsets []byte   // varchar and binary
	symbols [][]byte // symbol
	packed  *packedTimes

	key []byte // the name as JSON, with its colon
}

func (d *Decoder) readColumn(r *reader, c *column, rows int) {
	count := rows
	if r.uint(1) != 0 {
		c.nulls = r.take((rows + 7) / 8)
		for i, b := range c.nulls {
			count -= bits.OnesCount8(b & byte(1<<min(rows-8*i, 8)-1))
		}
	}
	c.width = int(widths[c.kind])
	switch c.kind {
	case kindBoolean:
		c.values = r.take((count + 7) / 8)
		return
	case kindSymbol:
		d.readSymbols(r, c, count)
		return
	case kindVarchar, kindBinary:
		c.readTexts(r, count)
		return
	case kindDoubles, kindLongs:
		start := r.rest
		for i := 0; i < count && r.err == nil; i++ {
			readArray(r)
		}
		c.values = r.since(start)
		return
	case kindMicros, kindNanos:
		if d.flags&flagEncodings != 0 && isPacked(r) {
			c.packed = readPackedTimes(r, count)
			return
		}
	case kindGeohash:
		precision := r.varint()
		if precision < 1 || precision > 60 {
			r.fail("a geohash has 1 to 60 bits, not %d", precision)
			return
		}
		c.detail, c.width = int(precision), int(precision+7)/8
	case kindDecimal64, kindDecimal128, kindDecimal256:
		c.detail = int(r.uint(1))
	}
	if c.width == 0 {
		r.fail("type %d is not known", c.kind)
	}
	c.values = r.take(count * c.width)
}

func (d *Decoder) readSymbols(r *reader, c *column, count int) {
	if c.symbols = d.dictionary.symbols; d.flags&flagDictionary == 0 {
		size := r.count("symbols", 1)
		if d.ownSymbols += size; d.ownSymbols > maxSymbols {
			r.fail("a message has at most %d symbols", maxSymbols)
			return
		}
		c.symbols = make([][]byte, size)
		for i := range c.symbols {
			c.symbols[i] = r.string()
		}
	}
	start := r.rest
	for i := 0; i < count && r.err == nil; i++ {
		if id := r.varint(); id >= uint64(len(c.symbols)) {
			r.fail("symbol %d is not in the dictionary, which has %d", id, len(c.symbols))
		}
	}
	c.values = r.since(start)
}

func (c *column) readTexts(r *reader, count int) {
	c.offsets = r.take(4 * (count + 1))
	var end uint32
	for i := 0; i < len(c.offsets); i += 4 {
		next := binary.LittleEndian.Uint32(c.offsets[i:])
		if next < end || i == 0 && next != 0 {
			r.fail("the offsets must start at 0 and never fall")
			return
		}
		end = next
	}
	c.values = r.take(int(end))
}

// readArray returns the lengths of one array's dimensions, and its elements.
func readArray(r *reader) (shape, elements []byte) {
	if shape = r.take(4 * int(r.uint(1))); len(shape) == 0 {
		r.fail("an array needs at least one dimension")
	}
	size := int64(8)
	for i := 0; i < len(shape); i += 4 {
		length := int32(binary.LittleEndian.Uint32(shape[i:]))
		if length < 0 {
			r.fail("an array's dimension has the length %d", length)
			return nil, nil
		}
		// A later length of 0 may yet make it fit.
		size = min(size*int64(length), int64(len(r.rest))+1)
	}
	return shape, r.take(int(size))
}

func bitAt(bitmap []byte, i int) bool { return bitmap[i>>3]>>(i&7)&1 != 0 }

func (c *column) isNull(row int) bool { return c.nulls != nil && bitAt(c.nulls, row) }

func (c *column) nextFixed() []byte {
	value := c.values[:c.width]
	c.values = c.values[c.width:]
	return value
}

// nextText takes a symbol, a varchar or a binary.
func (c *column) nextText() []byte {
	if c.kind == kindSymbol {
		id, width := binary.Uvarint(c.values)
		c.values = c.values[width:]
		return c.symbols[id]
	}
	ends := binary.LittleEndian.Uint64(c.offsets[4*c.taken:])
	c.taken++
	return c.values[uint32(ends) : ends>>32]
}

// textAt is nextText for a column that may be missing, or null in this row.
func (c *column) textAt(row int) (text []byte, set bool) {
	if c == nil || c.isNull(row) {
		return nil, false
	}
	return c.nextText(), true
}
