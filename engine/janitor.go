package engine

import (
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	sweepEvery = time.Second
	// A node with few writes still checkpoints this often, to give space back.
	// With a large snapshot it waits longer, so as to average snapshotRate.
	checkpointEvery = 5 * time.Second
	snapshotRate    = 256 << 10 // bytes a second
	// retryPause keeps a checkpoint that fails from running all the time.
	retryPause = 250 * time.Millisecond
)

// runJanitor does all the work that no caller waits for, until the engine stops.
func (e *Engine) runJanitor() {
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	last, failing := time.Now(), false
	for {
		select {
		case <-e.stop:
			return
		case <-e.wake:
		case <-ticker.C:
			compacted := e.sweep()
			interval := max(checkpointEvery, time.Duration(e.savedBytes.Load()/snapshotRate)*time.Second)
			if !compacted && time.Since(last) < interval && !e.space.full.Load() {
				continue
			}
		}
		if !e.hasUnsaved() {
			e.ease()
			continue
		}
		err := e.Checkpoint()
		if err != nil && !failing && !errors.Is(err, ErrDiskFull) && !errors.Is(err, ErrClosed) {
			e.options.Logger.Error("a checkpoint failed; the WAL is kept until one succeeds", "error", err)
		}
		if last, failing = time.Now(), err != nil; failing {
			select {
			case <-e.stop:
			case <-time.After(retryPause):
			}
		}
		// Writers asked for this checkpoint again while it ran.
		select {
		case <-e.wake:
			if failing || e.checkpointDue() || e.space.full.Load() {
				e.wantCheckpoint()
			}
			e.ease()
		default:
		}
	}
}

func (e *Engine) hasUnsaved() bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return len(e.dirty) > 0 || e.loggedTrims.Load() > 0 || e.unsure.Load() ||
		slices.ContainsFunc(loggedClasses, func(class record.Class) bool { return e.lanes[class].HoldsSpace() })
}

// compactionBudget bounds the time for which a sweep keeps checkpoints waiting.
const compactionBudget = 250 * time.Millisecond

// sweep applies retention to topics that nobody looks at, and rewrites segments
// that are largely dead. It reports whether it rewrote any.
func (e *Engine) sweep() (compacted bool) {
	e.space.watch(e.savedBytes.Load())
	e.limitRuns()
	deadline := time.Now().Add(compactionBudget)
	for _, t := range e.Topics() {
		if !t.sweep() {
			continue
		}
		for time.Now().Before(deadline) && !e.closed.Load() && t.compact() {
			compacted = true
		}
	}
	return compacted
}

// sweep reports whether the topic's segments are worth a closer look.
func (t *Topic) sweep() bool {
	_ = t.settle() // readers are told of damage
	t.mu.Lock()
	t.expireKeys()
	t.expireRuns(t.engine.now() - runLife.Milliseconds())
	if parts := t.log.parts; len(parts) > 0 && parts[0].Last < t.log.front && t.reclaimable(&parts[0].Extent) {
		t.markDirty() // the checkpoint that saw it die could not yet discard it
	}
	wasteful, inMemory := t.wasteful, t.class == record.Ephemeral && len(t.log.deleted) > 0
	t.mu.Unlock()
	if inMemory {
		t.upkeepMu.Lock()
		defer t.upkeepMu.Unlock()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.hollow()
	}
	return wasteful
}
