package body

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
)

var unpackers = sync.Pool{New: func() any { return new(gzip.Reader) }}

// unpacking calls use with a reader of what packed holds.
func unpacking(packed []byte, use func(io.Reader) error) error {
	source := bytes.NewReader(packed)
	unpacker := unpackers.Get().(*gzip.Reader)
	err := unpacker.Reset(source)
	if err == nil {
		err = use(unpacker)
	}
	offset := len(packed) - source.Len()
	source.Reset(nil) // or the pool would keep the body alive
	unpackers.Put(unpacker)
	if err != nil {
		return &UnreadableError{fmt.Sprintf("the body is not the gzip that Content-Encoding says: %v", err), int64(offset)}
	}
	return nil
}

// unpack replaces the body with what it holds. It measures before it allocates,
// so a small body that unpacks to gigabytes costs no memory at all.
func (b *Body) unpack() error {
	packed := b.buffer
	var size int64
	err := unpacking(packed.bytes, func(r io.Reader) (err error) {
		size, err = io.Copy(io.Discard, io.LimitReader(r, b.limit+1))
		return err
	})
	if err != nil {
		return err
	}
	if size > b.limit {
		return &TooLargeError{b.limit}
	}
	if b.buffer, err = b.allocate(max(size, 1)); err != nil {
		b.buffer = packed
		return err
	}
	defer b.free(packed)
	b.buffer.bytes = b.buffer.bytes[:size]
	return unpacking(packed.bytes, func(r io.Reader) error {
		_, err := io.ReadFull(r, b.buffer.bytes)
		return err
	})
}

// unpackOpening returns as much of the opening as the start of a packed body shows.
func unpackOpening(packed []byte) (opening []byte) {
	_ = unpacking(packed, func(r io.Reader) (err error) { // an incomplete body ends in an error
		opening, err = io.ReadAll(io.LimitReader(r, openingBytes))
		return err
	})
	return opening
}
