package qwp

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"slices"
	"strconv"
	"time"
	"unicode/utf16"
	"unicode/utf8"
)

// appendNext adds the column's next value as JSON, or nothing if the value means
// null. It may stop short once b is longer than room.
func (c *column) appendNext(b []byte, room int) ([]byte, error) {
	switch c.kind {
	case kindBoolean:
		c.taken++
		return strconv.AppendBool(b, bitAt(c.values, c.taken-1)), nil
	case kindSymbol, kindVarchar:
		text := c.nextText()
		if !utf8.Valid(text) {
			return b, errors.New("is not UTF-8")
		}
		return appendQuoted(b, text), nil
	case kindBinary:
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), c.nextText()), '"'), nil
	case kindDoubles, kindLongs:
		r := reader{rest: c.values}
		shape, elements := readArray(&r)
		c.values = r.rest
		b, _ = c.appendArray(b, shape, elements, room)
		return b, nil
	}
	if c.packed != nil {
		return c.appendTime(b, c.packed.next()), nil
	}
	value := c.nextFixed()
	if c.nulls == nil && c.standsForNull(value) {
		return b, nil
	}
	return c.appendFixed(b, value), nil
}

// standsForNull reports whether a value is how a column with no bitmap says null.
func (c *column) standsForNull(value []byte) bool {
	switch c.kind {
	case kindChar, kindIPv4:
		return unsigned(value) == 0
	case kindGeohash:
		return unsigned(value) == math.MaxUint64>>(64-8*len(value))
	case kindUUID, kindLong256:
		for word := range slices.Chunk(value, 8) {
			if unsigned(word) != 1<<63 {
				return false
			}
		}
		return true
	}
	return false
}

func (c *column) appendFixed(b, value []byte) []byte {
	word := unsigned(value)
	switch c.kind {
	case kindByte, kindShort, kindInt, kindLong:
		spare := 64 - 8*len(value)
		return strconv.AppendInt(b, int64(word<<spare)>>spare, 10)
	case kindFloat:
		return appendFloat(b, float64(math.Float32frombits(uint32(word))), 32)
	case kindDouble:
		return appendFloat(b, math.Float64frombits(word), 64)
	case kindMicros, kindNanos, kindDate:
		return c.appendTime(b, int64(word))
	case kindChar:
		if utf16.IsSurrogate(rune(word)) { // half a pair has no UTF-8 form, but JSON can name it
			return fmt.Appendf(b, `"\u%04x"`, word)
		}
		var text [utf8.UTFMax]byte
		return appendQuoted(b, utf8.AppendRune(text[:0], rune(word)))
	}

	b = append(b, '"')
	switch c.kind {
	case kindUUID:
		id := bigEndian(value)
		for _, group := range [...][]byte{id[:4], id[4:6], id[6:8], id[8:10]} {
			b = append(hex.AppendEncode(b, group), '-')
		}
		b = hex.AppendEncode(b, id[10:])
	case kindLong256:
		b = new(big.Int).SetBytes(bigEndian(value)).Append(append(b, "0x"...), 16)
	case kindGeohash:
		b = appendGeohash(b, word, c.detail)
	case kindIPv4:
		b = netip.AddrFrom4([4]byte{value[3], value[2], value[1], value[0]}).AppendTo(b)
	default:
		b = appendDecimal(b, value, c.detail)
	}
	return append(b, '"')
}

func bigEndian(value []byte) []byte {
	reversed := bytes.Clone(value)
	slices.Reverse(reversed)
	return reversed
}

// appendFloat adds nothing for what JSON has no number for.
func appendFloat(b []byte, f float64, bits int) []byte {
	size := math.Abs(f)
	switch {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return b
	case size == 0 || 1e-6 <= size && size < 1e21:
		return strconv.AppendFloat(b, f, 'f', -1, bits)
	}
	b = strconv.AppendFloat(b, f, 'e', -1, bits)
	if n := len(b); b[n-3] == '-' && b[n-2] == '0' { // strconv pads the exponent to two digits
		b = append(b[:n-2], b[n-1])
	}
	return b
}

func (c *column) appendTime(b []byte, count int64) []byte {
	at := time.Unix(0, count)
	switch c.kind {
	case kindMicros:
		at = time.UnixMicro(count)
	case kindDate:
		at = time.UnixMilli(count)
	}
	return append(at.UTC().AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
}

func appendGeohash(b []byte, hash uint64, bits int) []byte {
	step := 1
	if bits%5 == 0 {
		step = 5
	}
	for left := bits - step; left >= 0; left -= step {
		b = append(b, "0123456789bcdefghjkmnpqrstuvwxyz"[hash>>left&(1<<step-1)])
	}
	return b
}

func appendDecimal(b, value []byte, scale int) []byte {
	number := new(big.Int).SetBytes(bigEndian(value))
	if value[len(value)-1] >= 0x80 {
		number.Sub(new(big.Int).Lsh(big.NewInt(1), uint(8*len(value))), number)
		b = append(b, '-')
	}
	digits := number.Append(nil, 10)
	for range scale + 1 - len(digits) {
		b = append(b, '0')
	}
	if b = append(b, digits...); scale > 0 {
		b = slices.Insert(b, len(b)-scale, '.')
	}
	return b
}

// appendArray returns the elements that it has not used. An array of empty arrays
// has none and can still be of any size, hence room.
func (c *column) appendArray(b, shape, elements []byte, room int) (_, rest []byte) {
	if len(shape) == 0 {
		word, before := unsigned(elements), len(b)
		if c.kind == kindLongs {
			b = strconv.AppendInt(b, int64(word), 10)
		} else if b = appendFloat(b, math.Float64frombits(word), 64); len(b) == before {
			b = append(b, "null"...)
		}
		return b, elements[8:]
	}
	b = append(b, '[')
	for i := uint32(0); i < binary.LittleEndian.Uint32(shape) && len(b) <= room; i++ {
		if i > 0 {
			b = append(b, ',')
		}
		b, elements = c.appendArray(b, shape[4:], elements, room)
	}
	return append(b, ']'), elements
}
