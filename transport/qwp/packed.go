package qwp

// packedTimes is a cursor over timestamps that are stored as
//
//	first i64 | second i64 | bits, lowest first, padded to a byte
//
// For each later one the bits hold its step less the step before: up to four ones,
// ended by a zero if there are fewer, then a signed value of the width they announce.
type packedTimes struct {
	plain      []byte // what is left of the first two
	bits       []byte
	at         int // in bits; beyond their end if they were cut short
	last, step int64
}

var packedWidths = [...]int{0, 7, 9, 12, 32}

func isPacked(r *reader) bool {
	encoding := r.uint(1)
	if encoding > 1 {
		r.fail("the timestamp encoding %d is not known", encoding)
	}
	return encoding == 1
}

func readPackedTimes(r *reader, count int) *packedTimes {
	p := &packedTimes{plain: r.take(8 * min(count, 2))}
	trial := packedTimes{bits: r.rest}
	for i := 2; i < count && trial.at <= 8*len(trial.bits); i++ {
		trial.change()
	}
	p.bits = r.take((trial.at + 7) / 8)
	return p
}

func (p *packedTimes) change() int64 {
	word, ones := unsigned(p.bits[min(p.at>>3, len(p.bits)):])>>(p.at&7), 0
	for ones < 4 && word>>ones&1 != 0 {
		ones++
	}
	prefix, width := min(ones+1, 4), packedWidths[ones]
	p.at += prefix + width
	return int64(word>>prefix<<(64-width)) >> (64 - width)
}

func (p *packedTimes) next() int64 {
	if len(p.plain) > 0 {
		value := int64(unsigned(p.plain))
		p.plain, p.step = p.plain[8:], value-p.last
	} else {
		p.step += p.change()
	}
	p.last += p.step
	return p.last
}
