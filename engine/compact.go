package engine

import (
	"errors"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// worthRewriting says that at least a quarter of a segment is dead.
func worthRewriting(p *part) bool {
	return p.live.records < p.Records && (p.live.records*4 <= p.Records*3 || p.live.bytes*4 <= p.Bytes*3)
}

// compact rewrites one run of segments without their dead records, and reports
// whether it did. The old files go at the next checkpoint.
func (t *Topic) compact() bool {
	e := t.engine
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	v, from, to, writer := t.chooseRun()
	if writer == nil {
		return false
	}
	out := rewriter{writer: writer, blockSize: e.options.sizes.block, space: e.space}
	var err error
	for _, p := range v.parts[from:to] {
		if v.allDead(stretch{&p.Extent, v.before(v.indexOf(p.First)).End, p}) {
			out.add(p.Extent, nil)
		} else if err == nil {
			err = e.store.Scan(p.file, 0, func(b segment.Block) { out.add(b.Extent, v.liveEntries(b.Entries)) })
		}
	}
	merged, writeErr := out.finish()
	if err = errors.Join(err, e.refusal(writeErr)); err != nil {
		if !errors.Is(err, ErrDiskFull) && !vfs.IsOutOfFiles(err) {
			e.options.Logger.Warn("could not give back the space of dead records", "topic", t.Spec().Name, "error", err)
			t.mu.Lock()
			t.wasteful = false
			t.mu.Unlock()
		}
		e.removeSegments([]segment.Name{writer.Name()})
		return false
	}
	_, _ = e.store.Spans(merged.file) // writes its index
	t.install(merged, v.deleted.Without(v.deleted.Without(record.Between(v.before(from).End, merged.End))))
	return true
}

// chooseRun picks a segment that is worth rewriting, with those of its neighbours
// that fit in one file with it. The writer is nil if there is none.
func (t *Topic) chooseRun() (v view, from, to int, writer *segment.Writer) {
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	parts, limit := t.log.parts[:t.log.segments()], t.engine.options.sizes.segment
	free := func(p *part) bool {
		return p.Last >= t.log.front && t.reclaimable(&p.Extent) && (p.file.Sealed || t.files.written == p.Last)
	}
	t.wasteful, from = false, -1
	for i, p := range parts {
		if worthRewriting(p) {
			// One that the front is moving through will soon be gone whole.
			steady := p.swept == p.live.records || p.First >= t.log.front || t.engine.space.full.Load()
			if t.wasteful, p.swept = true, p.live.records; from < 0 && steady && free(p) {
				from = i
			}
		}
	}
	if from < 0 {
		return view{}, 0, 0, nil
	}
	remains := func(p *part) int64 { return p.file.Size * (p.live.bytes + 1) / (p.Bytes + 1) }
	size := remains(parts[from])
	joins := func(p *part) bool {
		fits := free(p) && size+remains(p) <= limit && (worthRewriting(p) || p.file.Sealed && p.file.Size <= limit/4)
		if fits {
			size += remains(p)
		}
		return fits
	}
	for to = from + 1; to < len(parts) && joins(parts[to]); {
		to++
	}
	for from > 0 && joins(parts[from-1]) {
		from--
	}
	if !parts[to-1].file.Sealed {
		t.seal()
	}
	return t.log, from, to, t.newSegment()
}

// liveEntries returns what a reader could still get of entries.
func (v *view) liveEntries(entries []record.Entry) (live []record.Entry) {
	for i := range entries {
		rest := entries[i]
		if rest.IsGap() && rest.Last >= v.front || v.isRelayed(&rest) {
			live = append(live, rest)
		}
		// Each run of live records is cut from what the run before it left.
		used, from, to := 0, 0, 0
		emit := func() {
			if to > from {
				live = append(live, rest.Slice(from-used, to-used))
				rest, used = rest.Slice(to-used, rest.Records.Len()), to
			}
		}
		for j := range v.liveRecords(&entries[i]) {
			if j != to {
				emit()
				from = j
			}
			to = j + 1
		}
		emit()
	}
	return live
}

// install puts a new segment in place of those that it covers. The deletes in
// applied have left nothing in it.
func (t *Topic) install(merged *part, applied record.Set) {
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.markDirty()
	if merged.First <= t.log.base.Last { // an ephemeral topic has shed some meanwhile
		t.files.obsolete = append(t.files.obsolete, merged.file.Name)
		return
	}
	from, to := t.log.indexOf(merged.First), t.log.indexOf(merged.Last)+1
	for _, p := range t.log.parts[from:to] {
		merged.live = merged.live.plus(p.live)
		t.files.obsolete = append(t.files.obsolete, p.file.Name)
	}
	t.replaceParts(from, to, merged)
	t.forgetDeletes(applied)
}

// rewriter packs stretches of a log into the blocks of a new, sealed segment.
type rewriter struct {
	writer    *segment.Writer
	blockSize int64
	space     *space

	block segment.Block
	whole segment.Extent
	err   error
}

// add appends the stretch x, of which only entries are kept.
func (r *rewriter) add(x segment.Extent, entries []record.Entry) {
	x = x.Emptied()
	for i := range entries {
		x.Count(&entries[i])
	}
	r.block = segment.Block{Extent: r.block.Then(x), Entries: append(r.block.Entries, entries...)}
	if r.size() >= r.blockSize {
		r.flush()
	}
}

func (r *rewriter) size() int64 { return r.block.Bytes + batchOverhead*int64(len(r.block.Entries)) }

func (r *rewriter) flush() {
	if r.err == nil {
		r.err = r.space.spare(r.size())
	}
	if r.err == nil && r.block.First != 0 {
		r.err, r.whole = r.writer.Append(r.block), r.whole.Then(r.block.Extent)
	}
	r.block = segment.Block{}
}

func (r *rewriter) finish() (*part, error) {
	r.flush()
	p := &part{Extent: r.whole, file: r.writer.Claim()}
	p.file.Sealed = true
	return p, errors.Join(r.err, r.writer.Rest())
}
