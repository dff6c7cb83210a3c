package record

import (
	"cmp"
	"slices"
)

// Point is a position in a stream.
type Point struct {
	Stream   StreamID `json:"stream"`
	Position Position `json:"position"`
}

// Vector holds the highest position seen in each stream, sorted by stream. A
// stream that is left out is at zero. Only Advance changes a vector in place,
// so any vector may be shared by those who do not call it.
type Vector []Point

func (v Vector) find(s StreamID) (int, bool) {
	return slices.BinarySearchFunc(v, s, func(p Point, s StreamID) int { return cmp.Compare(p.Stream, s) })
}

// At is the position in stream s.
func (v Vector) At(s StreamID) Position {
	if i, ok := v.find(s); ok {
		return v[i].Position
	}
	return 0
}

// Advance raises stream s to p, in place.
func (v *Vector) Advance(s StreamID, p Position) {
	if i, ok := v.find(s); ok {
		(*v)[i].Position = max((*v)[i].Position, p)
	} else if s != 0 && p != 0 {
		*v = slices.Insert(*v, i, Point{s, p})
	}
}

// With returns a copy of v with stream s raised to p.
func (v Vector) With(s StreamID, p Position) Vector {
	v = slices.Clone(v)
	v.Advance(s, p)
	return v
}

// Join returns a new vector with the higher position of each stream.
func (v Vector) Join(other Vector) Vector {
	v = slices.Clone(v)
	for _, p := range other {
		v.Advance(p.Stream, p.Position)
	}
	return v
}

// Behind is the number of positions by which other is ahead of v.
func (v Vector) Behind(other Vector) (n uint64) {
	for _, p := range other {
		n += uint64(p.Position - min(v.At(p.Stream), p.Position))
	}
	return n
}

// Covers reports whether v has seen all that other has.
func (v Vector) Covers(other Vector) bool { return v.Behind(other) == 0 }

// Append adds a count, then a stream id and a position for each stream.
func (v Vector) Append(b []byte) []byte {
	b = AppendUint(b, len(v))
	for _, p := range v {
		b = AppendUint(AppendID(b, p.Stream), p.Position)
	}
	return b
}

// Vector reads a vector.
func (d *Decoder) Vector() Vector {
	v := make(Vector, d.Len(9))
	var previous StreamID
	for i := range v {
		v[i] = Point{StreamID(d.ID()), Position(d.Uint())}
		d.Require(v[i].Stream > previous)
		previous = v[i].Stream
	}
	return v
}
