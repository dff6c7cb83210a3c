package engine

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// topicFiles is the state of a topic's segment files, under Topic.upkeepMu.
type topicFiles struct {
	writer  *segment.Writer // of the unsealed segment, if there is one
	written record.Seq      // the files hold the log up to here; the tail may too
	next    uint64          // the number of the next file
	scan    scanPoint
	// obsolete files are in no part. They go once a snapshot says so too.
	obsolete []segment.Name
	// unlogged is the last seq that the files have and the WAL does not. Until it is
	// in a listed segment, recovery may need obsolete files.
	unlogged record.Seq
}

// scanPoint tells recovery where to look for entries that are newer than the
// segments which the snapshot lists: in file resume from offset on, and in all
// files from fresh on. It moves only when the whole tail has been saved.
type scanPoint struct {
	resume uint64
	offset int64
	fresh  uint64
}

func (s scanPoint) needs(number uint64) bool { return number == s.resume || number >= s.fresh }

func (t *Topic) newSegment() *segment.Writer {
	t.files.next++
	return t.engine.store.Writer(segment.File{Name: segment.Name{Topic: t.id, Number: t.files.next - 1}})
}

// unwritten returns the blocks of the tail that the files lack, up to a footprint.
func (v *view) unwritten(written record.Seq, limit int64) (blocks []segment.Block, footprint int64) {
	for i := v.indexOf(written + 1); i <= len(v.parts) && footprint < limit; i++ {
		p := v.part(i)
		if p.Last <= written || p.First > p.Last {
			break
		}
		block := segment.Block{Extent: p.Extent, Entries: p.entries}
		if p.First <= written {
			block.Extent, block.First = p.Emptied(), written+1
			block.Entries = p.entries[slices.IndexFunc(p.entries, func(e record.Entry) bool { return e.Seq > written }):]
			for j := range block.Entries {
				block.Count(&block.Entries[j])
			}
		}
		blocks, footprint = append(blocks, block), footprint+p.footprint
	}
	return blocks, footprint
}

// writeChunk bounds one write to a segment, and with it the wait for upkeepMu.
const writeChunk = 1 << 20

// writeTail writes the next chunk of the tail to the segment, and reports
// whether there was one. The caller holds upkeepMu.
func (t *Topic) writeTail() (wrote bool, err error) {
	v, err := t.view()
	if err != nil {
		return false, err
	}
	blocks, footprint := v.unwritten(t.files.written, writeChunk)
	if len(blocks) == 0 {
		return false, nil
	}
	if err := t.engine.space.spare(footprint); err != nil {
		return false, err
	}
	return true, t.writeBlocks(blocks...)
}

func (t *Topic) writeWholeTail() error {
	for {
		if wrote, err := t.writeTail(); !wrote || err != nil {
			return err
		}
	}
}

func (t *Topic) writer() *segment.Writer {
	if t.files.writer == nil {
		t.files.writer = t.newSegment()
	}
	return t.files.writer
}

func (t *Topic) writeBlocks(blocks ...segment.Block) error {
	err := t.writer().Append(blocks...)
	if err == nil {
		t.files.written = blocks[len(blocks)-1].Last
	}
	return err
}

// writeCopies puts entries that are about to be published in the segment, behind
// all that came before them. The caller holds commitMu.
func (t *Topic) writeCopies(entries []record.Entry, sync bool) error {
	t.upkeepMu.Lock()
	err := t.writeWholeTail()
	if err == nil && sync {
		err = t.writer().Link()
	}
	if err == nil {
		t.mu.Lock()
		end := t.log.open.Extent
		t.mu.Unlock()
		if err = t.writeBlocks(t.engine.blocksOf(end, entries)...); err == nil {
			t.files.unlogged = t.files.written
		}
	}
	writer := t.files.writer
	t.upkeepMu.Unlock()
	if err == nil && sync {
		err = writer.Sync()
	}
	return err
}

// blocksOf divides entries that follow end into blocks of the usual size.
func (e *Engine) blocksOf(end segment.Extent, entries []record.Entry) (blocks []segment.Block) {
	x, from, footprint := end.Next(), 0, int64(0)
	for i := range entries {
		x.Add(&entries[i])
		if footprint += entries[i].Footprint(); footprint >= e.options.sizes.block || i == len(entries)-1 {
			blocks = append(blocks, segment.Block{Extent: x, Entries: entries[from : i+1]})
			x, from, footprint = x.Next(), i+1, 0
		}
	}
	return blocks
}

// retireTail replaces the tail, all of which has been written, by the segment
// that holds it. The caller holds commitMu, upkeepMu and mu.
func (t *Topic) retireTail() {
	t.closeBlock()
	t.runs.noteSaved()
	parts, writer := t.log.parts, t.files.writer
	if keep := t.log.segments(); keep < len(parts) {
		merged := &part{file: writer.Claim()}
		if keep > 0 && parts[keep-1].file.Name == merged.file.Name {
			keep--
		}
		for _, p := range parts[keep:] {
			merged.Extent, merged.live = merged.Then(p.Extent), merged.live.plus(p.live)
			t.addTail(-p.footprint)
		}
		t.log.parts = append(parts[:keep:keep], merged)
		t.wasteful = t.wasteful || merged.live.records < merged.Records
		if merged.file.Size >= t.engine.options.sizes.segment {
			t.seal()
		}
	} else if writer != nil && (keep == 0 || parts[keep-1].file.Name != writer.Name()) {
		// Its first write failed. The scan point is about to pass it, so recovery
		// would not find what it was given later.
		t.files.writer, t.files.obsolete = nil, append(t.files.obsolete, writer.Name())
	}
	t.files.scan = scanPoint{fresh: t.files.next}
	if last := len(t.log.parts) - 1; last >= 0 && !t.log.parts[last].file.Sealed {
		t.files.scan.resume, t.files.scan.offset = t.log.parts[last].file.Number, t.log.parts[last].file.Size
	}
}

// seal ends the newest segment, which must hold nothing of the tail that is not
// elsewhere too. The caller holds upkeepMu and mu.
func (t *Topic) seal() {
	if last := t.log.segments() - 1; last >= 0 {
		sealed := *t.log.parts[last]
		sealed.file.Sealed = true
		t.replaceParts(last, last+1, &sealed)
	}
	t.files.writer = nil
}

// replaceParts leaves the old slice as it is, for the views that share it.
func (t *Topic) replaceParts(from, to int, with ...*part) {
	t.log.parts = slices.Concat(t.log.parts[:from], with, t.log.parts[to:])
}
