package engine

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// Topic is one topic's log on this node. It is safe for concurrent use, and
// costs no goroutine and no file while it is idle.
type Topic struct {
	engine *Engine
	id     record.TopicID

	// Set by Open and then fixed.
	loading   chan struct{} // if not nil, closed once the log has been replayed
	emptiedAt int64         // when a restart emptied this ephemeral topic
	fellBack  fallback

	dirty    atomic.Bool // listed in Engine.dirty
	restless atomic.Bool // listed in Engine.restless
	lastRead atomic.Int64
	// keyWindow is that of spec, in milliseconds, for the topics that hold copies of this one.
	keyWindow atomic.Int64

	queueMu sync.Mutex
	queue   []*Pending // appends that wait for the commit before them

	// commitMu is held from choosing seqs until they are published, so one commit
	// is in flight at a time and one that fails leaves no trace.
	commitMu sync.Mutex

	// upkeepMu is held to remove records or to move them between parts. Under it
	// only the open block can change, and only by growing.
	upkeepMu sync.Mutex
	files    topicFiles

	encoded []byte // the topic in the newest snapshot; under Engine.checkpointMu

	mu       sync.Mutex
	spec     Spec
	revision uint64       // of spec
	class    record.Class // in force; spec.Class follows at a checkpoint
	holds    uint64       // writes wait for a checkpoint while holds > released
	released uint64
	reserved record.Seq // the snapshot allows for seqs up to here
	dropped  bool

	log       view
	live      tally
	settled   bool  // the front is on a live record, or past the head
	frontTime int64 // of that record
	wasteful  bool  // segments may hold enough dead records to rewrite

	own       record.StreamID // the last stream that this node wrote
	continues bool            // own may be written to
	streams   []Stream
	bookmarks map[record.RouterID]Bookmark
	keys      keyrings
	runs      runs
	twins     twins
	journal   deleteJournal
	changed   chan struct{} // closed when the head moves; nil if nobody waits
}

// fallback notes that a memory topic may have lost the entries after seq when
// the run before this one ended.
type fallback struct {
	run uint64
	seq record.Seq
}

// tally counts records and their bytes.
type tally struct{ records, bytes int64 }

func (a tally) plus(b tally) tally  { return tally{a.records + b.records, a.bytes + b.bytes} }
func (a tally) minus(b tally) tally { return tally{a.records - b.records, a.bytes - b.bytes} }

func tallyOf(records record.Records) tally { return tally{int64(records.Len()), records.Size()} }

func (e *Engine) newTopic(spec Spec, revision uint64) *Topic {
	t := &Topic{
		engine: e, id: spec.ID, class: spec.Class, reserved: e.options.sizes.reserve,
		log:   view{front: 1, open: part{Extent: segment.Extent{}.Next()}},
		files: topicFiles{next: 1, scan: scanPoint{fresh: 1}},
	}
	t.setSpec(spec, revision)
	return t
}

func (t *Topic) setSpec(spec Spec, revision uint64) {
	t.spec, t.revision = spec, revision
	t.keyWindow.Store(spec.KeyWindow.Milliseconds())
}

// ID is the topic's identity.
func (t *Topic) ID() record.TopicID { return t.id }

// Spec is the topic's current definition.
func (t *Topic) Spec() Spec {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.spec
}

// Touch notes that the topic has been read.
func (t *Topic) Touch() { t.lastRead.Store(t.engine.now()) }

// LastRead is the time of the last Touch since the node started, or zero.
func (t *Topic) LastRead() int64 { return t.lastRead.Load() }

// EmptiedAt is when a restart emptied this ephemeral topic, or zero.
func (t *Topic) EmptiedAt() int64 { return t.emptiedAt }

// Stats describe a topic as readers see it. Times are zero for never.
type Stats struct {
	Head, Earliest      record.Seq
	Count, Bytes        int64
	LastWrite, LastRead int64
}

// Stats applies retention and returns the result.
func (t *Topic) Stats() (Stats, error) {
	v, live, err := t.settledView()
	if err != nil {
		return Stats{}, err
	}
	return Stats{v.head(), v.front, live.records, live.bytes, v.open.Time, t.lastRead.Load()}, nil
}

// Wait returns once the head is beyond after.
func (t *Topic) Wait(ctx context.Context, after record.Seq) error {
	t.awaitLoad()
	for {
		t.mu.Lock()
		dropped, passed := t.dropped, t.log.head() > after
		if t.changed == nil {
			t.changed = make(chan struct{})
		}
		changed := t.changed
		t.mu.Unlock()
		if dropped {
			return ErrDropped
		} else if passed {
			return nil
		}
		select {
		case <-changed:
		case <-t.engine.stop:
			return ErrClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *Topic) wakeReaders() {
	if t.changed != nil {
		close(t.changed)
		t.changed = nil
	}
}

func (t *Topic) awaitLoad() {
	if t.loading != nil {
		<-t.loading
	}
}

func (t *Topic) markDirty() {
	if !t.dirty.Load() && !t.dirty.Swap(true) {
		t.stir()
		t.engine.mu.Lock()
		defer t.engine.mu.Unlock()
		t.engine.dirty = append(t.engine.dirty, t)
	}
}

// addLive and addTail keep the engine's totals in step with the topic's.
func (t *Topic) addLive(delta tally) {
	t.live = t.live.plus(delta)
	t.engine.records.Add(delta.records)
	t.engine.bytes.Add(delta.bytes)
}

func (t *Topic) addTail(footprint int64) {
	if t.class == record.Ephemeral {
		t.engine.ephemeral.Add(footprint)
	} else {
		t.engine.unsaved.Add(footprint)
	}
}

func (t *Topic) view() (view, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.dropped {
		return view{}, ErrDropped
	}
	return t.log, nil
}

// withView runs read on the log as it is now, and again if a file that it
// needed was replaced meanwhile.
func (t *Topic) withView(read func(*view) error) error {
	t.awaitLoad()
	return withViewFrom(t.view, read)
}

// withSettledView is withView with retention applied.
func (t *Topic) withSettledView(read func(*view) error) error {
	return withViewFrom(func() (view, error) {
		v, _, err := t.settledView()
		return v, err
	}, read)
}

func withViewFrom(current func() (view, error), read func(*view) error) error {
	var missing string
	for {
		v, err := current()
		if err == nil {
			err = read(&v)
		}
		gone, ok := errors.AsType[*fs.PathError](err)
		if !ok || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if gone.Path == missing {
			return &frame.DamageError{Path: missing, Problem: fileMissing}
		}
		missing = gone.Path
	}
}

const (
	fileMissing = "the file is missing"
	fileShort   = "the file ends too soon"
)
