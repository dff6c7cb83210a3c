package engine

import (
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/wal/frame"
)

// ballastFormat heads a file whose only job is to take up space.
var ballastFormat = frame.Format{Magic: "TMESHBAL", Version: 1}

const (
	ballastName = "ballast"
	// probeEvery is how often refused writes look whether there is room again.
	probeEvery = 20 * time.Millisecond
)

// space tracks whether the disk is full. Getting out of that state takes writes:
// deletes, a snapshot, the catalog. So some space is held back in a ballast file,
// which is given up when the disk fills, and appends are refused until it can be
// taken again.
type space struct {
	options *Options
	onFull  func()
	full    atomic.Bool

	mu     sync.Mutex
	size   int64 // of the ballast, whether it is held or not
	probed time.Time
}

func (s *space) path() string { return filepath.Join(s.options.Dir, ballastName) }

// margin is the free space below which the disk counts as full.
func (s *space) margin() int64 { return s.size / 8 }

// giveUp removes the ballast of an earlier run, so that a start has room.
func (s *space) giveUp() { _ = s.options.FS.Remove(s.path()) }

// start takes the ballast, at a size that suits the disk and the snapshot.
func (s *space) start(snapshotBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, _ := s.options.FS.Free(s.options.Dir)
	s.size = max(min(s.wanted(snapshotBytes), free/4), s.options.sizes.ballast/16+4*snapshotBytes)
	s.setFull(!s.take())
}

// wanted leaves room for one more copy of the snapshot, and for it to grow.
func (s *space) wanted(snapshotBytes int64) int64 { return s.options.sizes.ballast + 4*snapshotBytes }

func (s *space) take() bool {
	fs := s.options.FS
	if free, err := fs.Free(s.options.Dir); err == nil && free < s.size+2*s.margin() {
		return false
	}
	f, err := fs.Create(s.path())
	if err != nil {
		return false
	}
	if err = f.Allocate(s.size); err == nil {
		_, err = f.WriteAt(ballastFormat.AppendHeader(nil), 0)
	}
	if errors.Join(err, f.Close()) != nil {
		s.giveUp()
		return false
	}
	return true
}

func (s *space) setFull(full bool) {
	switch was := s.full.Swap(full); {
	case full && !was:
		s.options.Logger.Error("the disk is full: appends are refused until there is room; reads and deletes go on", "dir", s.options.Dir)
		s.onFull()
	case was && !full:
		s.options.Logger.Info("the disk has room again: appends are taken", "dir", s.options.Dir)
	}
}

// ranOut is told of a write that failed for lack of space.
func (s *space) ranOut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.giveUp()
	s.probed = time.Now()
	s.setFull(true)
}

// isFull reports whether appends must be refused.
func (s *space) isFull() bool {
	if !s.full.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.full.Load() && time.Since(s.probed) >= probeEvery {
		s.probed = time.Now()
		s.setFull(!s.take())
	}
	return s.full.Load()
}

// watch notices a disk that others have filled or emptied, and a snapshot that
// has outgrown the ballast.
func (s *space) watch(snapshotBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, err := s.options.FS.Free(s.options.Dir)
	switch wanted := s.wanted(snapshotBytes); {
	case err != nil:
	case s.full.Load():
		s.setFull(!s.take())
	case free < s.margin():
		s.giveUp()
		s.setFull(true)
	case wanted > 2*s.size && free > 4*wanted:
		s.size = wanted
		s.setFull(!s.take())
	}
}

// spare refuses a bulk write that would use up what the ballast has freed.
func (s *space) spare(size int64) error {
	if size == 0 || !s.full.Load() {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if free, err := s.options.FS.Free(s.options.Dir); err == nil && free < size+s.size/2 {
		return ErrDiskFull
	}
	return nil
}
