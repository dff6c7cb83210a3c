package segment

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/transport/sleep"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const (
	// maxDirty bounds the files that are kept open until they are synced. Beyond
	// it a writer syncs and closes its file at once.
	maxDirty = 256
	// syncDelay leaves 20 ms of the disk class's 50 for the syncs themselves.
	syncDelay = 30 * time.Millisecond
)

// ErrFailed says that a segment met an error that cannot be undone. As with the
// WAL, a failed sync is never tried again, so the store takes no more writes.
var ErrFailed = errors.New("segments can no longer be written after a disk error; check the disk and restart the node")

// Writer appends blocks to one segment. One goroutine at a time may append;
// any may sync.
//
// The lock order is syncMu, mu, then the store's.
type Writer struct {
	store *Store
	name  Name
	path  string

	syncMu sync.Mutex

	mu     sync.Mutex
	file   vfs.File // nil once all is synced and the store has closed it
	exists bool
	size   int64
	synced int64
	// unproved says that neither a snapshot nor a later frame vouches for the
	// last block.
	unproved bool
}

// Writer returns a writer that continues f, or creates it if its size is zero.
func (s *Store) Writer(f File) *Writer {
	return &Writer{store: s, name: f.Name, path: s.Path(f.Name), exists: f.Size > 0, size: f.Size, synced: f.Size}
}

// Name is the segment that w writes.
func (w *Writer) Name() Name { return w.name }

// Claim returns the segment as written so far, for a snapshot to list.
func (w *Writer) Claim() File {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unproved = false
	return File{Name: w.name, Size: w.size}
}

type buffers struct{ out, scratch []byte }

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

// Append hands the blocks to the kernel, all or none. If the disk is full,
// vfs.IsFull holds for the error; any other is ErrFailed.
func (w *Writer) Append(blocks ...Block) error {
	buf := bufferPool.Get().(*buffers)
	defer bufferPool.Put(buf)
	out := Format.AppendHeader(buf.out[:0])
	ends := make([]int, len(blocks))
	for i, block := range blocks {
		out = block.append(frame.Begin(out), &buf.scratch)
		ends[i] = len(out)
	}
	buf.out = out
	crowded, err := w.write(out, ends)
	if err == nil && crowded {
		err = w.Rest()
	}
	return err
}

func (w *Writer) write(out []byte, ends []int) (crowded bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.store.Failure(); err != nil {
		return false, err
	}
	if w.file == nil {
		if crowded, err = w.open(); err != nil {
			return false, err
		}
	}
	skip := 0
	if w.size > 0 {
		skip = frame.HeaderSize
	}
	salt, start := frame.SaltOf(w.path), frame.HeaderSize
	for _, end := range ends {
		salt.Seal(out[start:end], w.size+int64(start-skip), w.synced)
		start = end
	}
	if _, err := w.file.WriteAt(out[skip:], w.size); err != nil {
		// The seqs will be used again, so the blocks must be gone for good.
		undo := w.file.Truncate(w.size)
		if undo == nil {
			undo = w.file.Sync()
		}
		if undo != nil || !vfs.IsFull(err) {
			err = w.store.fail(errors.Join(err, undo))
		}
		return false, err
	}
	w.size += int64(len(out) - skip)
	w.unproved = true
	return crowded, nil
}

func (w *Writer) open() (crowded bool, err error) {
	s, open := w.store, w.store.fs.Create
	if w.exists {
		open = s.fs.Open
	}
	file, err := open(w.path)
	if err != nil {
		return false, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dirDirty = s.dirDirty || !w.exists
	w.file, w.exists = file, true
	s.dirty[w] = struct{}{}
	s.nudge()
	return len(s.dirty) > maxDirty, nil
}

// Link creates the file, if need be, and returns once its name would outlive the
// power. It can fail for want of a descriptor, so it comes before the Append.
func (w *Writer) Link() (err error) {
	w.mu.Lock()
	crowded := false
	if !w.exists {
		crowded, err = w.open()
	}
	w.mu.Unlock()
	if crowded {
		err = w.Rest()
	}
	if err != nil {
		return err
	}
	return w.store.syncDir()
}

// Sync returns once all that was appended since a Link would outlive the power.
// If it fails, the store has stopped.
func (w *Writer) Sync() error { return w.sync(false) }

// Rest syncs the file's bytes and closes it, unless more were appended meanwhile.
func (w *Writer) Rest() error { return w.sync(true) }

func (w *Writer) sync(rest bool) error {
	w.syncMu.Lock()
	defer w.syncMu.Unlock()
	w.mu.Lock()
	file, size, unsynced := w.file, w.size, w.size > w.synced
	w.mu.Unlock()
	err := w.store.Failure()
	if file == nil {
		return err
	}
	if err == nil && unsynced {
		if err = file.Sync(); err != nil {
			err = w.store.fail(err)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil {
		w.synced = size
	}
	if rest && (err != nil || w.size == size) {
		w.close(err == nil)
	}
	return err
}

func (w *Writer) close(synced bool) {
	if synced && w.unproved {
		// The proof lies beyond the size, where the next block overwrites it.
		_, _ = w.file.WriteAt(frame.SaltOf(w.path).Proof(w.size, w.size), w.size)
	}
	_ = w.file.Close()
	w.file = nil
	w.store.mu.Lock()
	defer w.store.mu.Unlock()
	delete(w.store.dirty, w)
}

func (s *Store) nudge() { sleep.Wake(s.wake) }

// SyncAll returns once all that any writer has appended would outlive the power.
func (s *Store) SyncAll() error {
	s.mu.Lock()
	writers := slices.Collect(maps.Keys(s.dirty))
	s.mu.Unlock()
	for _, w := range writers {
		_ = w.Rest() // a failure stays with the store
	}
	s.mu.Lock()
	if len(s.dirty) > 0 {
		s.nudge()
	}
	s.mu.Unlock()
	return s.syncDir()
}

// SyncFile makes a file durable that an earlier process wrote. Its name follows
// at the next SyncAll.
func (s *Store) SyncFile(n Name) error {
	s.mu.Lock()
	s.dirDirty = true
	s.mu.Unlock()
	return vfs.Sync(s.fs, s.Path(n))
}

func (s *Store) syncDir() error {
	s.dirMu.Lock()
	defer s.dirMu.Unlock()
	s.mu.Lock()
	dirty, err := s.dirDirty, s.failed
	s.dirDirty = false
	s.mu.Unlock()
	if err == nil && dirty {
		if err = s.fs.SyncDir(s.dir); vfs.IsOutOfFiles(err) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.dirDirty = true
			s.nudge()
		} else if err != nil {
			err = s.fail(err)
		}
	}
	return err
}

// SyncInBackground syncs and closes files soon after they are written, until
// stop is closed.
func (s *Store) SyncInBackground(stop <-chan struct{}) {
	for {
		select {
		case <-s.wake:
		case <-stop:
			return
		}
		select {
		case <-time.After(syncDelay):
			_ = s.SyncAll() // a failure stays with the store
		case <-stop:
			return
		}
	}
}

func (s *Store) fail(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed == nil {
		s.failed = fmt.Errorf("%w: %w", ErrFailed, cause)
	}
	return s.failed
}

// Failure is the error that stopped the store, if one has.
func (s *Store) Failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failed
}
