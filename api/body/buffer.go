package body

import (
	"math/bits"
	"sync"
)

// Buffers between these powers of two are rounded up and recycled.
const (
	smallestPooled = 10
	largestPooled  = 20
)

var buffers [largestPooled + 1]sync.Pool

// buffer is memory for a body, and what the budget was charged for it.
type buffer struct {
	bytes  []byte
	charge int64
}

func sizeClass(size int64) int { return max(bits.Len64(uint64(size-1)), smallestPooled) }

// capacityFor is the capacity that newBuffer gives when asked for size.
func capacityFor(size int64) int64 {
	if class := sizeClass(size); class <= largestPooled {
		return 1 << class
	}
	return size
}

func newBuffer(size, charge int64) *buffer {
	if class := sizeClass(size); class <= largestPooled {
		if b, ok := buffers[class].Get().(*buffer); ok {
			b.charge = charge
			return b
		}
	}
	return &buffer{make([]byte, 0, capacityFor(size)), charge}
}

func (b *buffer) recycle() {
	if class := sizeClass(int64(cap(b.bytes))); class <= largestPooled {
		b.bytes = b.bytes[:0]
		buffers[class].Put(b)
	}
}
