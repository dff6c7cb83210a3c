package wal

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/transport/sleep"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const (
	// syncDelay leaves 20 ms of the promised 50 for the sync itself.
	syncDelay = 30 * time.Millisecond
	// queueLimit is how much a Queued shard buffers before a writer must wait.
	queueLimit = 1 << 20
	// spareLimit is the largest buffer that is kept for another group.
	spareLimit = 4 << 20
)

type buffers struct {
	buf  []byte
	ends []int // of each frame in buf
}

var spares = sync.Pool{New: func() any { return new(buffers) }}

// group is the frames that share one write, and in Synced mode one sync.
type group struct {
	*buffers

	done     chan struct{} // closed once the two below are set
	syncTime time.Duration
	err      error
}

// shard has no writer goroutine: whoever starts a group writes it, as soon as
// the group before is out of the way, and all who arrived meanwhile ride along.
//
// The lock order is syncMu, fileMu, mu.
type shard struct {
	log  *Log
	wake chan struct{} // something is not yet synced or not yet vouched for

	// syncMu keeps background syncs in file order. Writes go on under it.
	syncMu sync.Mutex

	fileMu sync.Mutex
	file   *file

	mu     sync.Mutex
	open   *group // nil when nothing waits
	failed error
}

func (s *shard) commit(payloads []Payload) (time.Duration, error) {
	s.mu.Lock()
	if s.failed != nil {
		defer s.mu.Unlock()
		return 0, s.failed
	}
	writes := s.open == nil
	if writes {
		s.open = &group{buffers: spares.Get().(*buffers), done: make(chan struct{})}
	}
	g := s.open
	for _, p := range payloads {
		g.buf = append(append(frame.Begin(g.buf), p.Head...), p.Body...)
		g.ends = append(g.ends, len(g.buf))
	}
	size := len(g.buf)
	s.mu.Unlock()

	if s.log.options.Mode == Queued {
		if size < queueLimit {
			s.nudge()
			return 0, nil
		}
		writes = true
	}
	if writes {
		_ = s.flush() // the group has the outcome
		s.nudge()
	}
	<-g.done
	return g.syncTime, g.err
}

func (s *shard) nudge() { sleep.Wake(s.wake) }

// flush writes the open group, if there is one.
func (s *shard) flush() error {
	s.fileMu.Lock()
	defer s.fileMu.Unlock()
	s.mu.Lock()
	g, err := s.open, s.failed
	s.open = nil
	s.mu.Unlock()
	if g == nil {
		return err
	}
	if g.err = err; err == nil {
		g.syncTime, g.err = s.write(g)
	}
	close(g.done)
	if cap(g.buf) <= spareLimit {
		g.buf, g.ends = g.buf[:0], g.ends[:0]
		spares.Put(g.buffers)
	}
	return g.err
}

func (s *shard) write(g *group) (syncTime time.Duration, err error) {
	f, start := s.file, 0
	for _, end := range g.ends {
		f.salt.Seal(g.buf[start:end], f.size+int64(start), f.synced)
		start = end
	}
	if _, err := f.WriteAt(g.buf, f.size); err != nil {
		return 0, s.undo(err)
	}
	end := f.size + int64(len(g.buf))
	if s.log.options.Mode == Synced {
		if syncTime, err = s.timedSync(f); err != nil {
			return 0, s.undo(s.fail(err))
		}
		f.proved, f.synced = f.synced, end
	}
	f.size, f.filled = end, end
	s.log.frames.Add(uint64(len(g.ends)))
	s.log.batches.Add(1)
	s.log.bytes.Add(uint64(len(g.buf)))
	return syncTime, nil
}

// undo takes a group that failed out of the file, for good, so that a replay
// cannot show what its writers were told is not there.
func (s *shard) undo(cause error) error {
	err := s.file.Truncate(s.file.size)
	if err == nil {
		err = s.file.Sync()
	}
	if err == nil && vfs.IsFull(cause) {
		return cause
	}
	return s.fail(errors.Join(cause, err))
}

func (s *shard) fail(cause error) error {
	s.mu.Lock()
	first := s.failed == nil
	if first {
		s.failed = fmt.Errorf("%w: %w", ErrFailed, cause)
	}
	err := s.failed
	s.mu.Unlock()
	if first && s.log.options.OnFail != nil {
		s.log.options.OnFail(err)
	}
	return err
}

func (s *shard) timedSync(f *file) (time.Duration, error) {
	start := time.Now()
	err := f.Sync()
	took := max(time.Since(start), 1)
	s.log.syncs.Add(1)
	if s.log.options.OnSync != nil {
		s.log.options.OnSync(took)
	}
	return took, err
}

func (s *shard) syncInBackground() {
	for {
		select {
		case <-s.wake:
		case <-s.log.stop:
			return
		}
		select {
		case <-time.After(syncDelay):
		case <-s.log.stop:
			return
		}
		// A failure reaches the owner through OnFail. On a full disk queued
		// frames are dropped, as that mode allows.
		_ = s.sync()
	}
}

func (s *shard) sync() error {
	s.syncMu.Lock()
	defer s.syncMu.Unlock()
	var err error
	if s.log.options.Mode == Queued {
		err = s.flush()
	}
	return errors.Join(err, s.secure(s.file))
}

// secure syncs f without holding up writers, then leaves a frame that vouches
// for the synced bytes, so that damage to the last commit is recognised too.
func (s *shard) secure(f *file) error {
	s.fileMu.Lock()
	size, unsynced := f.size, f.filled > f.synced
	s.fileMu.Unlock()
	if err := s.failure(); err != nil {
		return err
	}
	if unsynced {
		if _, err := s.timedSync(f); err != nil {
			return s.fail(err)
		}
	}
	s.fileMu.Lock()
	defer s.fileMu.Unlock()
	if unsynced {
		f.synced = size
	}
	if f.proved < min(f.synced, f.filled) {
		// A proof that fails is a torn tail, which the next frame overwrites.
		if _, err := f.WriteAt(f.salt.Proof(f.size, f.synced), f.size); err == nil {
			f.size += frame.Overhead
			f.proved = f.synced
		}
	}
	return s.failure()
}

// rotate switches to next at once and secures the old file afterwards. With trim it
// cuts off what is left of that file's earlier life.
func (s *shard) rotate(next *file, trim bool) {
	s.syncMu.Lock()
	defer s.syncMu.Unlock()
	s.fileMu.Lock()
	old := s.file
	s.file = next
	s.fileMu.Unlock()
	// A failure to secure it has stopped the shard.
	if s.secure(old) == nil && trim && old.recycled {
		_ = old.Truncate(old.size) // only to give the space back
	}
	_ = old.Close()
}

func (s *shard) use() (size int64, recycled bool) {
	s.fileMu.Lock()
	defer s.fileMu.Unlock()
	return s.file.size, s.file.recycled
}

func (s *shard) queued() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		return 0
	}
	return len(s.open.ends)
}

func (s *shard) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failed
}
