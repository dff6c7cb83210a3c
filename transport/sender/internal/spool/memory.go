package spool

// InMemory returns a spool that is lost with the process.
func InMemory(limits Limits) *Spool { return newSpool(limits, &memory{}) }

type memory struct {
	spare []byte // the last segment that was removed, so that a steady flow allocates nothing
}

func (m *memory) create(seg *segment) error {
	if seg.space, m.spare = m.spare, nil; int64(len(seg.space)) != seg.size {
		seg.space = make([]byte, seg.size)
	}
	return nil
}

func (*memory) readAt(seg *segment, into []byte, offset int) error {
	copy(into, seg.space[offset:])
	return nil
}

func (m *memory) remove(seg *segment) error {
	m.spare = seg.space
	return nil
}

func (*memory) keep(seg *segment) (damage []Damage, err error) {
	for i, h := range seg.holes {
		if !h.kept {
			seg.holes[i].kept, damage = true, append(damage, Damage{Path: "memory", Offset: int64(h.from), Bytes: int64(h.to - h.from)})
		}
	}
	return damage, nil
}

func (*memory) added(*segment)          {}
func (*memory) seal(*segment) error     { return nil }
func (*memory) saveDone(*segment) error { return nil }
