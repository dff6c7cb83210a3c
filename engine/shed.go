package engine

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// shed discards the parts that are wholly behind the front, as far as routers
// allow. The caller holds upkeepMu and mu.
func (t *Topic) shed() {
	log := &t.log
	if log.head() < log.front && t.reclaimable(&log.open.Extent) {
		t.closeBlock()
	}
	dead := 0
	for dead < len(log.parts) && log.parts[dead].Last < log.front && t.reclaimable(&log.parts[dead].Extent) {
		dead++
	}
	if dead > 0 {
		t.discard(dead)
		if len(log.deleted) > 0 {
			t.forgetDeletes(record.Between(nil, log.base.End))
		}
	}
}

// discard takes the first n parts out of the log.
func (t *Topic) discard(n int) {
	log, files := &t.log, &t.files
	for _, p := range log.parts[:n] {
		log.base = p.Emptied()
		t.addTail(-p.footprint)
		if p.isSegment() {
			files.obsolete = append(files.obsolete, p.file.Name)
		}
	}
	t.replaceParts(0, n)
	if log.segments() > 0 {
		return
	}
	// The unsealed file now starts with what is gone, so the rest of the tail is
	// written afresh. Recovery goes on reading the old file until it has been.
	if files.writer != nil && !slices.Contains(files.obsolete, files.writer.Name()) {
		files.obsolete = append(files.obsolete, files.writer.Name())
	}
	files.writer, files.written = nil, log.base.Last
}

// hollow empties the blocks of the tail whose records have all been deleted, so
// that they are neither kept nor written. The caller holds upkeepMu and mu.
func (t *Topic) hollow() {
	log := &t.log
	var parts []*part
	for i := log.segments(); i < len(log.parts); i++ {
		p := log.parts[i]
		if p.live.records > 0 || p.Gaps > 0 || p.Records == 0 || p.First <= t.files.written || !t.reclaimable(&p.Extent) {
			continue
		}
		if parts == nil {
			parts = slices.Clone(log.parts)
		}
		parts[i] = &part{Extent: p.Emptied()}
		t.addTail(-p.footprint)
	}
	if parts != nil {
		log.parts = joinHollow(parts, t.files.written)
	}
}

// joinHollow makes one block, in place, of each run of empty ones after written.
// Otherwise they would pile up behind one record that stays.
func joinHollow(parts []*part, written record.Seq) []*part {
	isHollow := func(p *part) bool { return !p.isSegment() && len(p.entries) == 0 && p.First > written }
	joined := parts[:0]
	for _, p := range parts {
		if last := len(joined) - 1; last >= 0 && isHollow(joined[last]) && isHollow(p) {
			joined[last] = &part{Extent: joined[last].Then(p.Extent)}
		} else {
			joined = append(joined, p)
		}
	}
	return joined
}
