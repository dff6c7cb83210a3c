package record

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// setOf has position i+1 of stream 1 for each bit i.
func setOf(bits uint64) Set {
	set := Set{}
	for i := range Position(64) {
		if bits>>i&1 == 1 {
			set.Add(1, Range{i, i + 1})
		}
	}
	return set
}

func TestSetsBehaveAsBitsDo(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	for range 2000 {
		a, b := random.Uint64()|random.Uint64(), random.Uint64()&random.Uint64()
		d := NewDecoder(setOf(a).Append(nil))
		for name, pair := range map[string][2]Set{
			"union":    {setOf(a).Union(setOf(b)), setOf(a | b)},
			"without":  {setOf(a).Without(setOf(b)), setOf(a &^ b)},
			"decoding": {d.Set(), setOf(a)},
		} {
			if !bytes.Equal(pair[0].Append(nil), pair[1].Append(nil)) {
				t.Fatalf("seed %d: the %s of %x and %x is %v", seed, name, a, b, pair[0])
			}
		}
		after := Position(random.IntN(58))
		r := Range{after, after + 1 + Position(random.IntN(6))}
		mask := (uint64(1)<<r.Last - 1) &^ (1<<r.After - 1)
		if setOf(a)[1].Covers(r) != (a&mask == mask) || setOf(b)[1].Overlaps(r) != (b&mask != 0) {
			t.Fatalf("seed %d: %v against %x and %x", seed, r, a, b)
		}
	}
}
