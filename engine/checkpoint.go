package engine

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

type checkpointKind uint8

const (
	fullCheckpoint  checkpointKind = iota
	firstCheckpoint                // memory topics are still to be replayed, so the WAL stays
	lastCheckpoint                 // the node is stopping
)

// flushers is how many topics a checkpoint saves at once, so that their syncs overlap.
const flushers = 8

// capture is a topic as one checkpoint found it.
type capture struct {
	encoded     []byte
	err         error // why the tail could not be saved
	class       record.Class
	holds       uint64
	reserved    record.Seq
	keysThrough record.Seq
	obsolete    []segment.Name
	sealed      segment.File // by this checkpoint, if any was
}

// Checkpoint saves every tail and frees the WAL now, rather than when it is due.
func (e *Engine) Checkpoint() error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if e.closed.Load() {
		return ErrClosed
	}
	return e.checkpoint(fullCheckpoint)
}

func (e *Engine) checkpointDue() bool {
	return e.unsaved.Load()+e.loggedTrims.Load() >= e.options.sizes.checkpoint
}

func (e *Engine) wantCheckpoint() { sleep.Wake(e.wake) }

// checkpoint writes a snapshot even if some tail cannot be saved: the WAL then
// stays, but dead segments are still freed, which is the way out of a full disk.
// The caller holds checkpointMu.
func (e *Engine) checkpoint(kind checkpointKind) error {
	defer e.ease()
	head := e.saved
	var incomplete error
	if kind != firstCheckpoint {
		e.loggedTrims.Store(0)
		for _, class := range loggedClasses {
			var err error
			head.marks[class], err = e.lanes[class].Rotate(kind == lastCheckpoint || e.space.full.Load())
			incomplete = errors.Join(incomplete, e.refusal(err))
		}
	}
	unsure := e.unsure.Swap(false)
	captured := e.captureDirty(kind)
	for _, c := range captured {
		if incomplete == nil {
			incomplete = c.err
		}
	}
	release := incomplete == nil && kind != firstCheckpoint
	head.generation, head.run, head.bootID, head.clean = head.generation+1, e.run, e.options.BootID, release && kind == lastCheckpoint
	if head.alone = e.alone.Load(); !release {
		head.marks = e.saved.marks
	}
	head.place = e.laneFiles(record.Fsync).Identity(head.marks[record.Fsync])
	if unsure && incomplete != nil {
		head.bootID = ""
	}

	err := e.store.SyncAll()
	if err == nil {
		head.keys, err = e.saveKeys(head.keys, captured)
	}
	landed := false
	if err == nil {
		landed, err = e.writeSnapshot(head, captured)
	}
	if err != nil || incomplete != nil {
		e.loggedTrims.Add(1)
		if unsure {
			e.unsure.Store(true)
		}
	}
	if err != nil {
		e.abandonKeys(head.keys, landed)
		e.saved.generation = head.generation
		for t := range captured {
			t.markDirty()
		}
		return e.refusal(err)
	}
	e.finishCheckpoint(head, captured, release)
	return incomplete
}

func (e *Engine) captureDirty(kind checkpointKind) map[*Topic]*capture {
	e.mu.Lock()
	topics := e.dirty
	e.dirty = nil
	for _, t := range topics {
		t.dirty.Store(false)
	}
	e.mu.Unlock()

	captures := make([]*capture, len(topics))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(flushers, len(topics)) {
		workers.Go(func() {
			for i := int(next.Add(1) - 1); i < len(topics); i = int(next.Add(1) - 1) {
				if kind == firstCheckpoint && topics[i].loading != nil {
					topics[i].markDirty()
				} else {
					captures[i] = topics[i].capture()
				}
			}
		})
	}
	workers.Wait()
	captured := make(map[*Topic]*capture, len(topics))
	for i, c := range captures {
		if c != nil {
			captured[topics[i]] = c
		}
	}
	return captured
}

// capture saves the tail and encodes the topic. It returns nil if it is dropped.
func (t *Topic) capture() *capture {
	_ = t.settle() // damage must not stop a checkpoint; readers are told of it
	t.upkeepMu.Lock()
	t.mu.Lock()
	t.shed()
	t.hollow()
	goal, durable := t.log.head(), t.class != record.Ephemeral || t.spec.Class != record.Ephemeral
	t.mu.Unlock()
	// The bulk is written while appends go on. An error will come again below.
	for more := durable; more && t.files.written < goal; {
		wrote, err := t.writeTail()
		more = wrote && err == nil
		t.upkeepMu.Unlock() // lets readers and routers in
		t.upkeepMu.Lock()
	}
	t.upkeepMu.Unlock()

	c, writer := t.captureRest()
	if writer != nil {
		_ = writer.Rest() // a failure stays with the store
	}
	if t.engine.unsaved.Load() < t.engine.options.sizes.backlog {
		t.engine.ease()
	}
	return c
}

func (t *Topic) captureRest() (*capture, *segment.Writer) {
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	c, dropped := &capture{class: t.spec.Class, holds: t.holds}, t.dropped
	durable := t.class != record.Ephemeral || c.class != record.Ephemeral
	t.mu.Unlock()
	if dropped {
		return nil, nil
	}
	if durable {
		c.err = t.engine.refusal(t.writeWholeTail())
	}
	writer := t.files.writer

	t.mu.Lock()
	defer t.mu.Unlock()
	if c.err != nil {
		c.class = t.class
	} else if durable {
		t.retireTail()
		if n := len(t.log.parts); writer != nil && t.files.writer == nil && n > 0 {
			c.sealed = t.log.parts[n-1].file
		}
	}
	saved := t.savedForm(c.class)
	c.encoded, c.reserved, c.keysThrough = saved.append(nil), saved.reserved, saved.keysSaved
	for _, name := range t.files.obsolete {
		if !saved.scan.needs(name.Number) || t.files.unlogged <= t.log.before(t.log.segments()).Last {
			c.obsolete = append(c.obsolete, name)
		}
	}
	return c, writer
}

// finishCheckpoint acts on a snapshot that is now durable.
func (e *Engine) finishCheckpoint(head snapshotHead, captured map[*Topic]*capture, release bool) {
	newKeyFile := head.keys.number != e.saved.keys.number
	e.saved = head
	e.checkpoints.Add(1)
	if release {
		for _, class := range loggedClasses {
			if err := e.lanes[class].Release(head.marks[class]); err != nil {
				e.options.Logger.Warn("could not remove old WAL files", "error", err)
			}
		}
	}
	if newKeyFile {
		e.removeOldKeyFiles()
	}
	e.removeSegments(e.orphans)
	e.orphans = nil
	for t, c := range captured {
		t.finishCheckpoint(c, release)
		e.removeSegments(c.obsolete)
		if c.sealed.Sealed {
			_, _ = e.store.Spans(c.sealed) // writes its index; a reader would meet any error again
		}
	}
}

func (t *Topic) finishCheckpoint(c *capture, released bool) {
	t.encoded = c.encoded
	t.stir() // a commit may have ended since the last sweep
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.files.obsolete = slices.DeleteFunc(t.files.obsolete, func(n segment.Name) bool { return slices.Contains(c.obsolete, n) })
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reserved, t.keys.saved = c.reserved, c.keysThrough
	// A memory topic may be about to use seqs again that the old WAL still holds.
	if c.err == nil && (released || t.class != record.Memory) {
		t.class, t.released = c.class, c.holds
	}
	if c.err != nil || t.holds > t.released {
		t.markDirty()
	}
}

func (e *Engine) removeSegments(names []segment.Name) {
	for _, name := range names {
		if err := e.store.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			e.options.Logger.Warn("could not remove a segment that is no longer needed", "error", err)
		}
	}
}
