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
	e.mu.Lock()
	topics := e.restless
	e.restless = nil
	e.mu.Unlock()
	for _, t := range topics {
		if t.restless.Store(false); !t.sweep() {
			continue
		}
		for time.Now().Before(deadline) && !e.closed.Load() && t.compact() {
			compacted = true
		}
	}
	return compacted
}

// stir has the next sweep look at the topic. One with nothing to come costs none.
func (t *Topic) stir() {
	if !t.restless.Swap(true) {
		t.engine.mu.Lock()
		defer t.engine.mu.Unlock()
		t.engine.restless = append(t.engine.restless, t)
	}
}

// sweep reports whether the topic's segments are worth a closer look.
func (t *Topic) sweep() bool {
	_ = t.settle() // readers are told of damage
	t.mu.Lock()
	t.expireKeys()
	t.expireRuns(t.engine.now() - runLife.Milliseconds())
	hasDead := len(t.log.parts) > 0 && t.log.parts[0].Last < t.log.front
	if hasDead && t.reclaimable(&t.log.parts[0].Extent) {
		t.markDirty() // the checkpoint that saw it die could not yet discard it
	}
	wasteful, inMemory := t.wasteful, t.class == record.Ephemeral && len(t.log.deleted) > 0
	ages := t.spec.TTL > 0 && t.live.records > 0 || len(t.keys.texts.queue)+len(t.keys.frames.queue)+len(t.runs.byName) > 0
	if !t.dropped && (ages || hasDead || wasteful || inMemory || t.trimDue() || t.dirty.Load()) {
		t.stir()
	}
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
