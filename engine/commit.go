package engine

import (
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
)

// beginCommit takes commitMu, once the topic may be written to.
func (t *Topic) beginCommit() error {
	t.awaitLoad()
	for {
		if err := t.lockCommits(); err != nil {
			return err
		}
		if !t.needsCheckpoint() {
			return nil
		}
		t.commitMu.Unlock()
		if err := t.awaitCheckpoint(); err != nil {
			return err
		}
	}
}

func (t *Topic) lockCommits() error {
	t.commitMu.Lock()
	// Marking comes first: a checkpoint that does not find the mark has already
	// rotated the WAL, or is the last and has already set closed.
	t.markDirty()
	_, err := t.view()
	if t.engine.closed.Load() {
		err = ErrClosed
	}
	if err != nil {
		t.commitMu.Unlock()
	}
	return err
}

// holdWrites makes writes wait until a checkpoint has saved the topic whole.
func (t *Topic) holdWrites() {
	t.mu.Lock()
	t.holds++
	t.mu.Unlock()
	t.markDirty()
}

func (t *Topic) needsCheckpoint() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return !t.dropped && (t.holds > t.released || t.log.head()+t.engine.options.sizes.reserve/8 > t.reserved)
}

// awaitCheckpoint runs a checkpoint if the topic's writes are waiting for one.
func (t *Topic) awaitCheckpoint() error {
	if !t.needsCheckpoint() {
		return nil
	}
	e := t.engine
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if e.closed.Load() {
		return ErrClosed
	}
	if t.needsCheckpoint() {
		t.markDirty()
		if err := e.checkpoint(fullCheckpoint); t.needsCheckpoint() {
			return err
		}
	}
	return nil
}

// draft is entries that have their seqs but are not yet in the log.
type draft struct {
	entries []record.Entry
	head    record.Seq
	vector  record.Vector
	time    int64
	live    tally // what the topic would hold with them
	limit   record.Seq
}

// newDraft starts at the end of the log. The caller holds commitMu and mu.
func (t *Topic) newDraft() draft {
	return draft{
		head: t.log.head(), vector: slices.Clone(t.log.vector()),
		time: max(t.engine.now(), t.log.open.Time), live: t.live, limit: t.reserved,
	}
}

// add gives b the next seqs, or reports that they would pass the reservation.
func (d *draft) add(b record.Batch, twin record.Point) bool {
	last := d.head + record.Seq(max(b.Records.Len(), 1))
	if last > d.limit {
		return false
	}
	d.entries = append(d.entries, record.Entry{Seq: d.head + 1, Last: last, Time: d.time, After: d.vector.At(b.Stream), Twin: twin, Batch: b})
	if d.head = last; twin.Position == 0 {
		d.live = d.live.plus(tallyOf(b.Records))
	}
	d.vector.Advance(b.Stream, b.End())
	return true
}

// commit stores entries under the topic's class and then shows them. They are all
// copies or all direct writes. The caller holds commitMu.
func (t *Topic) commit(kind frameKind, class record.Class, entries []record.Entry) (syncTime time.Duration, err error) {
	switch {
	case len(entries) == 0:
		return 0, nil
	case class == record.Ephemeral:
	case entries[0].IsCopy():
		err = t.writeCopies(entries, class == record.Fsync)
	default:
		frames := make([]wal.Payload, len(entries))
		for i := range entries {
			frames[i] = entryFrame(kind, t.id, &entries[i])
		}
		syncTime, err = t.engine.lanes[class].Commit(uint64(t.id), frames...)
	}
	if err != nil {
		return 0, t.engine.refusal(err)
	}
	t.mu.Lock()
	for i := range entries {
		t.add(&entries[i])
	}
	t.wakeReaders()
	runningOut := t.log.head()+t.engine.options.sizes.reserve/2 > t.reserved
	t.mu.Unlock()
	if runningOut || t.engine.checkpointDue() {
		t.engine.wantCheckpoint()
	}
	if class == record.Ephemeral {
		_ = t.settle() // frees memory now; a reader would meet the same error
	}
	t.announce()
	return syncTime, nil
}

func (t *Topic) announce() {
	if tell := t.engine.onWrite.Load(); tell != nil {
		(*tell)(t)
	}
}

// add puts the next entry in the log. The caller holds mu.
func (t *Topic) add(e *record.Entry) {
	open, live, footprint := &t.log.open, t.log.liveIn(e), e.Footprint()
	open.Add(e)
	open.entries = append(open.entries, *e)
	open.footprint += footprint
	open.live = open.live.plus(live)
	t.addLive(live)
	t.addTail(footprint)
	t.settled = t.settled && t.log.front < e.Seq
	t.noteStream(e)
	t.remember(e)
	t.twins.note(e)
	if open.footprint >= t.engine.options.sizes.block {
		t.closeBlock()
	}
}

func (t *Topic) closeBlock() {
	block := t.log.open
	if block.First > block.Last {
		return
	}
	block.tags = sync.OnceValue(func() []string { return segment.DistinctTags(block.entries) })
	t.log.parts = append(t.log.parts, &block)
	t.log.open = part{Extent: block.Next()}
}
