package record

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed says that bytes are not what their encoding allows.
var ErrMalformed = errors.New("the content is malformed")

// Decoder reads the primitives that all encodings here are made of. After the
// first failure every read returns zero, so callers check once, at the end.
type Decoder struct {
	rest   []byte
	failed bool
}

// NewDecoder reads from b. What it returns may alias b.
func NewDecoder(b []byte) *Decoder { return &Decoder{rest: b} }

// AppendUint adds an unsigned varint.
func AppendUint[T ~uint64 | ~int64 | ~int](b []byte, n T) []byte {
	return binary.AppendUvarint(b, uint64(n))
}

// AppendID adds eight little-endian bytes.
func AppendID[T ~uint64](b []byte, id T) []byte {
	return binary.LittleEndian.AppendUint64(b, uint64(id))
}

// AppendBytes adds a varint length and that many bytes.
func AppendBytes[T string | []byte](b []byte, s T) []byte {
	return append(AppendUint(b, len(s)), s...)
}

// AppendFlags adds one byte, whose lowest bit is the first flag.
func AppendFlags(b []byte, flags ...bool) []byte {
	var bits byte
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	return append(b, bits)
}

// Require fails the decoder unless ok.
func (d *Decoder) Require(ok bool) {
	if !ok {
		d.failed, d.rest = true, nil
	}
}

// Take reads n bytes. After a failure it returns nil.
func (d *Decoder) Take(n int) []byte {
	if d.Require(n <= len(d.rest)); d.failed {
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// Rest reads all that is left.
func (d *Decoder) Rest() []byte { return d.Take(len(d.rest)) }

// Byte reads one byte.
func (d *Decoder) Byte() byte {
	if b := d.Take(1); b != nil {
		return b[0]
	}
	return 0
}

// Flags reads what AppendFlags wrote. A bit beyond them is malformed.
func (d *Decoder) Flags(flags ...*bool) {
	bits := d.Byte()
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
	d.Require(bits>>len(flags) == 0)
}

// MaxUint is the largest varint, so that a sum of two cannot overflow.
const MaxUint = 1<<62 - 1

// Uint reads a varint.
func (d *Decoder) Uint() uint64 {
	n, width := binary.Uvarint(d.rest)
	if d.Require(width > 0 && n <= MaxUint); d.failed {
		return 0
	}
	d.rest = d.rest[width:]
	return n
}

// Int is Uint for values that are held signed.
func (d *Decoder) Int() int64 { return int64(d.Uint()) }

// Len reads a count of things that take at least size bytes each, and fails if
// that many cannot follow. It is safe to allocate by.
func (d *Decoder) Len(size int) int {
	n := d.Uint()
	if d.Require(n <= uint64(len(d.rest)/size)); d.failed {
		return 0
	}
	return int(n)
}

// ID reads what AppendID wrote.
func (d *Decoder) ID() uint64 {
	if b := d.Take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Bytes reads what AppendBytes wrote.
func (d *Decoder) Bytes() []byte { return d.Take(d.Len(1)) }

// More reports whether bytes are left.
func (d *Decoder) More() bool { return len(d.rest) > 0 }

// Finish returns ErrMalformed if a read failed or bytes are left.
func (d *Decoder) Finish() error {
	if d.failed || d.More() {
		return ErrMalformed
	}
	return nil
}
