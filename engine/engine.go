package engine

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
)

// Engine holds all of a node's topics. It is safe for concurrent use.
type Engine struct {
	options Options
	store   *segment.Store
	lanes   lanes[*wal.Log]
	space   *space
	run     uint64 // how many times the directory has been opened

	defineMu sync.Mutex

	checkpointMu sync.Mutex
	saved        snapshotHead // of the newest snapshot
	savedBytes   atomic.Int64 // its size
	// unsure says that the kernel may have lost writes which no snapshot has
	// accounted for yet, so the next start must not trust the boot id.
	unsure  atomic.Bool
	orphans []segment.Name // to remove once a snapshot no longer lists them

	mu       sync.RWMutex
	topics   map[record.TopicID]*Topic
	dirty    []*Topic      // changed since the last checkpoint
	restless []*Topic      // that the next sweep looks at
	eased    chan struct{} // closed, and replaced, when a tail has been saved
	onWrite  atomic.Pointer[func(*Topic)]

	records, bytes atomic.Int64 // live, in all topics
	keys, frames   atomic.Int64 // in all keyrings
	runs           atomic.Int64 // of senders, in all topics
	keyHorizon     atomic.Int64
	deletesSpread  atomic.Int64
	unsaved        atomic.Int64 // footprint of durable topics' tails
	loggedTrims    atomic.Int64 // bytes of WAL frames that are in no tail
	ephemeral      atomic.Int64 // footprint of ephemeral topics' tails
	checkpoints    atomic.Uint64

	reclaim, alone, closed atomic.Bool

	wake    chan struct{} // a checkpoint is wanted
	stop    chan struct{}
	workers sync.WaitGroup
}

// lanes has a T for each class that uses the WAL. Each has a log of its own, so
// that no class waits for the syncs of another.
type lanes[T any] [record.Fsync + 1]T

// loggedClasses is in the order of replay: topics are defined in the fsync lane.
var loggedClasses = []record.Class{record.Fsync, record.Disk, record.Memory}

var laneModes = lanes[wal.Mode]{record.Memory: wal.Queued, record.Disk: wal.Written, record.Fsync: wal.Synced}

func newEngine(options Options) *Engine {
	options = options.withDefaults()
	e := &Engine{
		options: options,
		store:   segment.NewStore(options.FS, filepath.Join(options.Dir, segmentsDir), options.CacheBytes),
		topics:  map[record.TopicID]*Topic{},
		eased:   make(chan struct{}),
		wake:    make(chan struct{}, 1),
		stop:    make(chan struct{}),
	}
	e.space = &space{options: &e.options, onFull: e.wantCheckpoint}
	return e
}

const (
	segmentsDir = "segments"
	walDir      = "wal"
)

func (e *Engine) laneFiles(class record.Class) wal.Files {
	return wal.Files{FS: e.options.FS, Dir: filepath.Join(e.options.Dir, walDir), Name: class.String()}
}

// Now is the clock by which records are dated.
func (e *Engine) Now() time.Time { return e.options.Now() }

func (e *Engine) now() int64 { return max(e.options.Now().UnixMilli(), 0) }

// Topic returns the topic with this id, or nil.
func (e *Engine) Topic(id record.TopicID) *Topic {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.topics[id]
}

// Topics returns all topics, in no order.
func (e *Engine) Topics() []*Topic {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return slices.AppendSeq(make([]*Topic, 0, len(e.topics)), maps.Values(e.topics))
}

// OnWrite sets the function that is told, after the fact, of each topic that has
// new entries or deletes. It runs on the writer's goroutine and must not block.
func (e *Engine) OnWrite(tell func(*Topic)) { e.onWrite.Store(&tell) }

// AllowReclaim lets the engine discard the bytes of dead records. Until then it
// cannot know which of them routers still have to copy.
func (e *Engine) AllowReclaim() { e.reclaim.Store(true) }

// SetAlone says whether this node has no peers. One that has none need not
// remember a delete after the records' bytes are gone.
func (e *Engine) SetAlone(alone bool) {
	if e.alone.Swap(alone) != alone {
		e.loggedTrims.Add(1) // Repair reads it from the snapshot
		e.wantCheckpoint()
	}
}

// SyncCopies returns once every copy made so far would outlive the power.
func (e *Engine) SyncCopies() error { return e.refusal(e.store.SyncAll()) }

// Metrics are an engine's gauges and counters.
type Metrics struct {
	Records, Bytes int64 // live
	Keys           int64 // idempotency keys and senders' frames in memory
	WAL            wal.Stats
	DiskFull       bool
	Checkpoints    uint64
}

// Metrics returns the current values.
func (e *Engine) Metrics() Metrics {
	m := Metrics{Records: e.records.Load(), Bytes: e.bytes.Load(), Keys: e.remembered(), DiskFull: e.space.full.Load(), Checkpoints: e.checkpoints.Load()}
	for _, class := range loggedClasses {
		m.WAL = m.WAL.Plus(e.lanes[class].Stats())
	}
	m.WAL.Failed = m.WAL.Failed || e.store.Failure() != nil
	return m
}

// Close refuses further writes, saves everything and closes the files. If the
// disk is too full for that, the WAL keeps the records and Close succeeds.
func (e *Engine) Close() error {
	if e.closed.Swap(true) {
		return nil
	}
	close(e.stop)
	e.workers.Wait()
	e.defineMu.Lock()
	defer e.defineMu.Unlock()
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	err := e.checkpoint(lastCheckpoint)
	if errors.Is(err, ErrDiskFull) {
		err = nil
	}
	return errors.Join(err, e.closeFiles())
}

func (e *Engine) closeFiles() error {
	errs := []error{e.store.SyncAll()}
	for _, lane := range e.lanes {
		if lane != nil {
			errs = append(errs, lane.Close())
		}
	}
	return errors.Join(errs...)
}
