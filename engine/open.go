package engine

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Open recovers the directory, or starts a new one. If it finds damage it
// changes nothing and the error is a *frame.DamageError.
//
// After a crash, memory topics are replayed in the background, and calls on them
// wait for that.
func Open(options Options) (*Engine, error) {
	e := newEngine(options)
	r := &recovery{Engine: e, damaged: func(damage *frame.DamageError) error { return damage }}
	if err := r.start(); err != nil {
		return nil, fmt.Errorf("open %s: %w", options.Dir, errors.Join(err, e.closeFiles()))
	}
	for _, t := range e.Topics() {
		t.stir()
	}
	e.workers.Go(func() { e.store.SyncInBackground(e.stop) })
	e.workers.Go(func() { e.store.FetchInBackground(e.stop) })
	if !e.options.sizes.manual {
		e.workers.Go(e.runJanitor)
	}
	return e, nil
}

// recovery is the state of one Open or Repair.
type recovery struct {
	*Engine
	// damaged decides on each damage found. If it returns nil, recovery goes on
	// with what can be salvaged.
	damaged func(*frame.DamageError) error
	// repair, if set, may rebuild the topics before their backlogs are added.
	repair func(haveSnapshot bool) error

	powerLost bool // writes that were not synced may be gone
	// copied says that the directory may be an old backup, whose streams have gone
	// on in a life that it knows nothing of.
	copied   bool
	files    map[record.TopicID][]segment.File
	backlogs map[record.TopicID]*backlog
	// tornAt counts, for each lane, the damaged files met so far.
	tornAt lanes[int]
}

func (r *recovery) start() error {
	if err := r.load(); err != nil {
		return err
	}
	for _, t := range r.Topics() {
		if r.repair != nil && t.needsRefill() {
			t.missTwins() // before retention passes them
		}
	}
	// Nothing has been changed so far.
	r.space.giveUp()
	for _, class := range loggedClasses {
		lane, err := wal.Open(wal.Options{
			Files: r.laneFiles(class), Mode: laneModes[class], Shards: r.options.Shards, BusyBytes: r.options.sizes.segment / 2,
			OnSync: r.options.OnSync, OnFail: r.laneFailed,
		}, r.saved.marks[class])
		if err != nil {
			return err
		}
		r.lanes[class] = lane
	}
	// Before the checkpoint, which could otherwise take the last of the room.
	r.space.start(r.savedBytes.Load())
	r.unsure.Store(r.powerLost)
	r.checkpointMu.Lock()
	deferred := slices.DeleteFunc(r.Topics(), func(t *Topic) bool { return t.loading == nil })
	kind := fullCheckpoint
	if len(deferred) > 0 {
		kind = firstCheckpoint
	}
	// Until a snapshot says that this run has begun, the next could take the last
	// one's word for how it ended. Without a full checkpoint it can still serve.
	if err := r.checkpoint(kind); err != nil && r.checkpoints.Load() == 0 {
		if err = r.checkpoint(kind); r.checkpoints.Load() == 0 {
			r.checkpointMu.Unlock()
			return err
		}
	}
	if err := r.store.RemoveStrayIndexes(); err != nil {
		r.options.Logger.Warn("could not remove index files that are no longer needed", "error", err)
	}
	r.options.Progress(1)
	if len(deferred) == 0 {
		r.checkpointMu.Unlock()
	} else {
		r.workers.Go(func() {
			defer r.checkpointMu.Unlock()
			r.loadMemoryTopics(deferred)
		})
	}
	return nil
}

func (e *Engine) laneFailed(err error) {
	e.options.Logger.Error("a WAL shard has stopped taking writes", "error", err)
	// What the shard had acknowledged is still in memory, and can be saved from there.
	e.unsure.Store(true)
	e.wantCheckpoint()
}

// load reads the directory into memory.
func (r *recovery) load() (err error) {
	for _, dir := range []string{walDir, segmentsDir} {
		if err := r.options.FS.MakeDir(filepath.Join(r.options.Dir, dir)); err != nil {
			return err
		}
	}
	if r.files, err = r.store.List(); err != nil {
		return err
	}
	haveSnapshot, err := r.loadSnapshot()
	if err != nil {
		return err
	}
	r.run, r.backlogs = r.saved.run+1, map[record.TopicID]*backlog{}
	r.powerLost = !r.saved.clean && (r.saved.bootID == "" || r.saved.bootID != r.options.BootID)
	r.copied = r.saved.place != r.laneFiles(record.Fsync).Identity(r.saved.marks[record.Fsync])
	deferMemory := !r.saved.clean && r.repair == nil
	for i, class := range loggedClasses {
		if class != record.Memory || !deferMemory {
			if err := r.replayLane(class); err != nil {
				return err
			}
		}
		r.options.Progress(0.2 * float64(i+1))
	}
	if r.repair != nil {
		if err := r.repair(haveSnapshot); err != nil {
			return err
		}
	}
	if err := r.loadKeyFile(); err != nil {
		return err
	}
	for id, files := range r.files {
		if r.topics[id] == nil {
			for _, f := range files {
				r.orphans = append(r.orphans, f.Name)
			}
		}
	}
	for _, t := range r.topics {
		if err := r.findSegments(t); err != nil {
			return err
		}
		if t.class == record.Memory && !r.saved.clean {
			t.own = 0
			if deferMemory {
				t.loading = make(chan struct{})
				continue
			}
		}
		if err := r.restore(t); err != nil {
			return err
		}
	}
	r.options.Progress(0.8)
	return nil
}

func (r *recovery) loadSnapshot() (found bool, err error) {
	s, damage, err := r.readSnapshots()
	if err != nil {
		return false, err
	}
	if s == nil {
		if used, err := r.wasUsed(); err != nil || !used && !slices.ContainsFunc(damage, isPresent) {
			r.saved.clean = true
			r.alone.Store(true)
			return true, err
		}
		for _, bad := range damage {
			if err := r.damaged(bad); err != nil {
				return false, err
			}
		}
		return false, nil
	}
	for _, bad := range damage {
		if r.repair != nil {
			_ = r.damaged(bad)
		} else if isPresent(bad) || s.generation > 1 {
			r.options.Logger.Warn("one copy of the snapshot is damaged; using the other", "file", bad.Path, "offset", bad.Offset, "problem", bad.Problem)
		}
	}
	r.saved = s.snapshotHead
	r.alone.Store(s.alone)
	for _, encoded := range s.topics {
		saved, err := decodeSavedTopic(encoded)
		if err != nil {
			return false, fmt.Errorf("a topic in the snapshot: %w", err)
		}
		t := saved.topic(r.Engine)
		t.encoded, r.topics[t.id] = encoded, t
		r.savedBytes.Add(int64(len(encoded)))
	}
	return true, nil
}

func isPresent(damage *frame.DamageError) bool { return damage.Problem != fileMissing }

// wasUsed reports whether anything has ever been stored in the directory.
func (r *recovery) wasUsed() (bool, error) {
	logs, err := r.options.FS.List(filepath.Join(r.options.Dir, walDir))
	return len(r.files) > 0 || slices.ContainsFunc(logs, func(f vfs.Info) bool { return f.Size > frame.HeaderSize }), err
}

// salvage decides on an error from reading piece. If it is damage that may be
// passed over, visit is given every good frame after it.
func (r *recovery) salvage(err error, piece func() (frame.Piece, error), visit frame.Visitor) error {
	damage, ok := errors.AsType[*frame.DamageError](err)
	if !ok {
		return err
	}
	if err := r.damaged(damage); err != nil {
		return err
	}
	p, _ := piece() // whatever can be read of it
	frame.Salvage(p, func(offset int64, payload []byte) {
		if offset > damage.Offset {
			_ = visit(offset, payload)
		}
	})
	return nil
}

func (r *recovery) wholeFile(path string) func() (frame.Piece, error) {
	return func() (frame.Piece, error) {
		data, err := vfs.ReadFrom(r.options.FS, path, 0)
		return frame.Piece{Path: path, Data: data}, err
	}
}

func (r *recovery) loadKeyFile() error {
	if r.saved.keys.size == 0 {
		return nil
	}
	piece, err := r.readKeys()
	if scanErr := keysFormat.Scan(piece, r.loadKeys); err == nil {
		err = scanErr
	}
	if err != nil || r.repair != nil {
		r.saved.keys.size = 0 // the next checkpoint writes a new file
	}
	return r.salvage(err, func() (frame.Piece, error) { return piece, nil }, r.loadKeys)
}

// loadMemoryTopics finishes recovery. Their class allows for losing the end of
// the log, so damage here is reported and the node goes on.
func (r *recovery) loadMemoryTopics(topics []*Topic) {
	r.damaged = func(damage *frame.DamageError) error {
		r.options.Logger.Error("records of memory topics are lost to damage", "file", damage.Path, "offset", damage.Offset, "problem", damage.Problem)
		return nil
	}
	err := r.replayLane(record.Memory)
	for _, t := range topics {
		err = errors.Join(err, r.restore(t))
		close(t.loading)
	}
	if err == nil {
		err = r.checkpoint(fullCheckpoint)
	}
	if err != nil {
		r.options.Logger.Error("could not finish recovering memory topics", "error", err)
	}
}
