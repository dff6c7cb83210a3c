package record

import (
	"maps"
	"slices"
	"sort"
)

// Range is the positions after After, up to and including Last.
type Range struct{ After, Last Position }

// Ranges is a set of positions: sorted ranges that neither overlap nor touch.
type Ranges []Range

// From returns the ranges that reach p or beyond.
func (rs Ranges) From(p Position) Ranges {
	return rs[sort.Search(len(rs), func(i int) bool { return rs[i].Last >= p }):]
}

// Overlaps reports whether any position of r is in the set.
func (rs Ranges) Overlaps(r Range) bool {
	rest := rs.From(r.After + 1)
	return r.After < r.Last && len(rest) > 0 && rest[0].After < r.Last
}

// Covers reports whether every position of r is in the set.
func (rs Ranges) Covers(r Range) bool {
	rest := rs.From(r.Last)
	return r.After >= r.Last || len(rest) > 0 && rest[0].After <= r.After
}

// Has reports whether p is in the set.
func (rs Ranges) Has(p Position) bool { return rs.Covers(Range{p - 1, p}) }

// extend adds r, which must not start before the last range does.
func (rs Ranges) extend(r Range) Ranges {
	if n := len(rs) - 1; n >= 0 && r.After <= rs[n].Last {
		rs[n].Last = max(rs[n].Last, r.Last)
		return rs
	}
	return append(rs, r)
}

func (rs Ranges) union(other Ranges) Ranges {
	out := make(Ranges, 0, len(rs)+len(other))
	for len(rs) > 0 || len(other) > 0 {
		if len(rs) == 0 || len(other) > 0 && other[0].After < rs[0].After {
			rs, other = other, rs
		}
		out, rs = out.extend(rs[0]), rs[1:]
	}
	return out
}

func (rs Ranges) without(other Ranges) (out Ranges) {
	for _, r := range rs {
		for _, cut := range other.From(r.After + 1) {
			if cut.After >= r.Last {
				break
			}
			if cut.After > r.After {
				out = append(out, Range{r.After, cut.After})
			}
			r.After = cut.Last
		}
		if r.After < r.Last {
			out = append(out, r)
		}
	}
	return out
}

// Set names records by stream and position, as deletes do. Sets merge to the
// same result in any order. Only Add changes one in place.
type Set map[StreamID]Ranges

// Between is the positions that a log passes in going from one vector to a later one.
func Between(from, to Vector) Set {
	set := Set{}
	for _, p := range to {
		set.Add(p.Stream, Range{from.At(p.Stream), p.Position})
	}
	return set
}

// Add puts in r, which must not start before the stream's last range does.
func (s Set) Add(stream StreamID, r Range) {
	if r.After < r.Last {
		s[stream] = s[stream].extend(r)
	}
}

// Union returns what is in either set.
func (s Set) Union(other Set) Set {
	if len(other) == 0 {
		return s
	}
	out := Set{}
	maps.Copy(out, s)
	for stream, ranges := range other {
		out[stream] = s[stream].union(ranges)
	}
	return out
}

// UnionOf returns what is in any of the sets, merging by halves so that many
// small ones cost little.
func UnionOf(sets []Set) Set {
	switch len(sets) {
	case 0:
		return nil
	case 1:
		return sets[0]
	}
	return UnionOf(sets[:len(sets)/2]).Union(UnionOf(sets[len(sets)/2:]))
}

// Without returns what is in s but not in other.
func (s Set) Without(other Set) Set {
	if len(s) == 0 || len(other) == 0 {
		return s
	}
	out := Set{}
	for stream, ranges := range s {
		if rest := ranges.without(other[stream]); len(rest) > 0 {
			out[stream] = rest
		}
	}
	return out
}

// Overlaps reports whether s has any position between the two vectors.
func (s Set) Overlaps(from, to Vector) bool {
	return len(s) > 0 && slices.ContainsFunc(to, func(p Point) bool {
		return s[p.Stream].Overlaps(Range{from.At(p.Stream), p.Position})
	})
}

// Covers reports whether s has every position between the two vectors.
func (s Set) Covers(from, to Vector) bool {
	return !slices.ContainsFunc(to, func(p Point) bool {
		return !s[p.Stream].Covers(Range{from.At(p.Stream), p.Position})
	})
}

// Append adds a count of streams and, for each in rising order, its id, a count
// of ranges, and each range as its distance from the one before and its length.
// Equal sets have equal encodings.
func (s Set) Append(b []byte) []byte {
	b = AppendUint(b, len(s))
	for _, stream := range slices.Sorted(maps.Keys(s)) {
		b = AppendUint(AppendID(b, stream), len(s[stream]))
		var at Position
		for _, r := range s[stream] {
			b = AppendUint(AppendUint(b, r.After-at), r.Last-r.After)
			at = r.Last
		}
	}
	return b
}

// Set reads a set.
func (d *Decoder) Set() Set {
	streams := d.Len(11)
	if streams == 0 {
		return nil
	}
	set := Set{}
	for range streams {
		stream := StreamID(d.ID())
		ranges := make(Ranges, d.Len(2))
		var at Position
		for i := range ranges {
			after := at + Position(d.Uint())
			last := after + Position(d.Uint())
			d.Require((i == 0 || after > at) && last > after && last <= MaxUint)
			ranges[i], at = Range{after, last}, last
		}
		d.Require(len(ranges) > 0 && set[stream] == nil)
		set[stream] = ranges
	}
	return set
}
