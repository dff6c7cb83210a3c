package qwp

import "encoding/binary"

// reader takes bytes from the front of a message. After its first fault it gives
// zeros, so that a caller need look at err only before it trusts what it has read.
type reader struct {
	rest []byte
	err  *Error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.rest, r.err = nil, StatusMalformed.Errorf(format, args...)
	}
}

// take returns nil after a fault.
func (r *reader) take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.fail("the message ends early")
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

// uint reads an unsigned integer of up to eight bytes.
func (r *reader) uint(width int) uint64 { return unsigned(r.take(width)) }

func unsigned(b []byte) uint64 {
	var word [8]byte
	copy(word[:], b)
	return binary.LittleEndian.Uint64(word[:])
}

func (r *reader) varint() uint64 {
	n, width := binary.Uvarint(r.rest)
	if width <= 0 {
		r.fail("a varint is cut short or too long")
		return 0
	}
	r.rest = r.rest[width:]
	return n
}

// count reads the number of things that follow, each of at least so many bytes.
func (r *reader) count(what string, each int) int {
	n := r.varint()
	if n > uint64(len(r.rest)/each) {
		r.fail("%d %s cannot fit in the %d bytes that are left", n, what, len(r.rest))
		return 0
	}
	return int(n)
}

func (r *reader) string() []byte { return r.take(r.count("bytes of text", 1)) }

// since returns what has been read since rest was as given.
func (r *reader) since(rest []byte) []byte { return rest[:len(rest)-len(r.rest)] }
