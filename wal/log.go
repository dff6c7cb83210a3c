// Package wal is a part of the topicmesh server: a sharded write-ahead log with
// group commit. It stores opaque payloads and knows nothing of topics.
//
// Its owner replays the old files, opens the log, and from time to time
// rotates it, saves elsewhere all that was committed before the rotation along
// with the returned Mark, and then releases the files before that Mark.
//
// A busy shard writes over a file that has been released, which syncs faster than
// one that grows. What that file held is not valid under its new name.
package wal

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Mode says when Commit returns.
type Mode uint8

// The modes. The first two are synced in the background within 50 ms.
const (
	Queued  Mode = iota // once the frames are in the shard's buffer
	Written             // once the kernel has them
	Synced              // once they are on the disk
)

// ErrFailed says that a shard met an error that cannot be undone, such as a
// failed sync. The kernel may have dropped the unsynced bytes and would report
// a second try as a success, so the shard takes no more writes.
var ErrFailed = errors.New("the write-ahead log has stopped after a disk error; check the disk and restart the node")

// Options configure a Log.
type Options struct {
	Files
	Mode   Mode
	Shards int
	// BusyBytes is how much a shard must log between two rotations for its files to
	// be used again. Zero is never.
	BusyBytes int64
	// OnSync, if set, is told how long each sync took.
	OnSync func(time.Duration)
	// OnFail, if set, is told when a shard stops. It must not call the log.
	OnFail func(error)
}

// Payload is the content of one frame, in two parts so that the caller need not
// join a small head to a large body.
type Payload struct{ Head, Body []byte }

// Stats count a log's work since it was opened.
type Stats struct {
	Frames, Batches, Syncs, Bytes, Rotations uint64
	Queued                                   int  // frames waiting for a write
	Failed                                   bool // some shard has stopped
}

// Plus returns the sum of two logs' stats.
func (s Stats) Plus(o Stats) Stats {
	return Stats{
		s.Frames + o.Frames, s.Batches + o.Batches, s.Syncs + o.Syncs, s.Bytes + o.Bytes,
		s.Rotations + o.Rotations, s.Queued + o.Queued, s.Failed || o.Failed,
	}
}

// Log is safe for concurrent use, except that Rotate, Release and Close must not overlap.
type Log struct {
	options Options
	shards  []*shard
	next    uint64      // the number of the next file
	retired []uint64    // the files that busy shards left at the last rotation
	spares  []uint64    // released files that have been kept
	holds   atomic.Bool // a spare, or a file that was one
	stop    chan struct{}
	syncers sync.WaitGroup

	frames, batches, syncs, bytes, rotations atomic.Uint64
}

// Open starts a fresh file for each shard, numbered after all that from names.
// It leaves the old files for Replay and Release.
func Open(options Options, from Mark) (*Log, error) {
	numbers, err := options.list()
	if err != nil {
		return nil, err
	}
	l := &Log{options: options, next: max(from.Next, 1), stop: make(chan struct{})}
	if len(numbers) > 0 {
		l.next = max(l.next, numbers[len(numbers)-1]+1)
	}
	files, err := l.createFiles(make([]bool, options.Shards))
	if err != nil {
		return nil, err
	}
	for _, f := range files {
		s := &shard{log: l, file: f, wake: make(chan struct{}, 1)}
		l.shards = append(l.shards, s)
		l.syncers.Go(s.syncInBackground)
	}
	return l, nil
}

// createFiles makes a file for each of some shards, given whether it is busy.
func (l *Log) createFiles(busy []bool) (files []*file, err error) {
	for _, isBusy := range busy {
		var f *file
		if isBusy && len(l.spares) > 0 {
			f, err = l.options.recycle(l.spares[0], l.next)
			l.spares = l.spares[1:]
		} else {
			f, err = l.options.create(l.next)
		}
		if err != nil {
			break
		}
		l.next++
		files = append(files, f)
	}
	if err == nil && len(files) > 0 {
		err = l.options.FS.SyncDir(l.options.Dir)
	}
	if err != nil {
		for _, f := range files {
			_ = f.Close()
			_ = l.options.FS.Remove(f.path) // an empty file that stays does no harm
		}
		return nil, fmt.Errorf("start a WAL file: %w", err)
	}
	return files, nil
}

// Commit logs the payloads in order, on the shard that key selects, and returns
// how long it waited for a sync. It keeps none of the bytes. Frames of a commit
// that failed are never replayed. If the disk is full, vfs.IsFull holds for the
// error and a later commit may succeed; any other error is ErrFailed.
func (l *Log) Commit(key uint64, payloads ...Payload) (syncTime time.Duration, err error) {
	return l.shardOf(key).commit(payloads)
}

// Sync returns once all that was committed under key is on the disk.
func (l *Log) Sync(key uint64) error { return l.shardOf(key).sync() }

func (l *Log) shardOf(key uint64) *shard { return l.shards[key%uint64(len(l.shards))] }

// Rotate moves every shard that has frames on to a new file. A Replay from the
// returned Mark yields every frame that is committed after Rotate returns. With
// thrift it reuses no file, and gives back the space that it held for that.
func (l *Log) Rotate(thrift bool) (Mark, error) {
	if thrift {
		for _, number := range l.spares {
			_ = l.options.FS.Remove(l.options.path(number)) // Release tries again
		}
		l.spares = nil
	}
	var used []*shard
	var busy []bool
	for _, s := range l.shards {
		if size, recycled := s.use(); (size > frame.HeaderSize || recycled) && s.failure() == nil {
			used, busy = append(used, s), append(busy, !thrift && l.options.BusyBytes > 0 && size >= l.options.BusyBytes)
		}
	}
	files, err := l.createFiles(busy)
	l.retired = nil
	if err != nil {
		return Mark{}, err
	}
	for i, s := range used {
		old := s.file.number
		if s.rotate(files[i], thrift); busy[i] && s.failure() == nil {
			l.retired = append(l.retired, old)
		}
		l.rotations.Add(1)
	}
	mark := Mark{Next: l.next}
	for _, s := range l.shards {
		if s.failure() == nil {
			mark.Live = append(mark.Live, s.file.number)
		}
	}
	return mark, nil
}

// Release removes the files that a replay from the mark, which must be the last
// Rotate's, does not read. It spares those of busy shards.
func (l *Log) Release(from Mark) error {
	l.spares = l.retired
	l.holds.Store(len(l.spares) > 0 || slices.ContainsFunc(l.shards, func(s *shard) bool { return s.file.recycled && s.failure() == nil }))
	return l.options.release(Mark{Live: slices.Concat(from.Live, l.spares), Next: from.Next})
}

// HoldsSpace reports whether a rotation and a release would free space even if
// nothing more were logged.
func (l *Log) HoldsSpace() bool { return l.holds.Load() }

// Stats returns the counters.
func (l *Log) Stats() Stats {
	stats := Stats{
		Frames: l.frames.Load(), Batches: l.batches.Load(), Syncs: l.syncs.Load(),
		Bytes: l.bytes.Load(), Rotations: l.rotations.Load(),
	}
	for _, s := range l.shards {
		stats.Queued += s.queued()
		stats.Failed = stats.Failed || s.failure() != nil
	}
	return stats
}

// Close syncs and closes the files. No commit may be under way.
func (l *Log) Close() error {
	close(l.stop)
	l.syncers.Wait()
	var errs []error
	for _, s := range l.shards {
		if err := s.sync(); !vfs.IsFull(err) || errors.Is(err, ErrFailed) {
			errs = append(errs, err)
		}
		errs = append(errs, s.file.Close())
	}
	return errors.Join(errs...)
}
