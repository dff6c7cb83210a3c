package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/gofrs/flock"
)

// openFiles is enough for the segment that is trimmed and the one that is read.
const openFiles = 2

// slot is the medium on disk. Only frames are added through a mapping. All else
// uses the file, where a failing disk gives an error and not a signal.
type slot struct {
	dir  string
	lock *flock.Flock

	// These are guarded by Spool.mu.
	open     []openFile // the most recently used last
	unsynced map[*segment]struct{}
	newNames bool // the folder needs a sync too

	// syncing is taken before Spool.mu. It guards doubted: the segments whose sync
	// has failed, after which the kernel takes their pages for written.
	syncing sync.Mutex
	doubted map[*segment]bool
}

type openFile struct {
	*os.File
	seg *segment
}

func segmentName(number uint64) string { return fmt.Sprintf("%016x.seg", number) }

func (s *slot) path(seg *segment) string { return filepath.Join(s.dir, segmentName(seg.number)) }

func (s *slot) file(seg *segment, flags int) (*os.File, error) {
	if i := slices.IndexFunc(s.open, func(f openFile) bool { return f.seg == seg }); i >= 0 {
		f := s.open[i]
		s.open = append(slices.Delete(s.open, i, i+1), f)
		return f.File, nil
	}
	if len(s.open) == openFiles {
		s.release(s.open[0].seg)
	}
	f, err := os.OpenFile(s.path(seg), os.O_RDWR|flags, 0o600)
	if err == nil {
		s.open = append(s.open, openFile{f, seg})
	}
	return f, err
}

func (s *slot) release(seg *segment) {
	s.open = slices.DeleteFunc(s.open, func(f openFile) bool {
		if f.seg == seg {
			_ = f.Close() // a sync would tell of a write that failed
		}
		return f.seg == seg
	})
}

func (s *slot) create(seg *segment) error {
	f, err := s.file(seg, os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(header(headerBytes, 0), 0); err == nil {
		err = allocate(f, seg.size)
	}
	if err == nil {
		seg.space, err = mapFile(f, int(seg.size))
	}
	if err != nil {
		_ = s.remove(seg) // or else the next try takes its place
		return fmt.Errorf("make a segment of %d bytes in %s: %w", seg.size, s.dir, err)
	}
	s.newNames = true
	return nil
}

// writeZeros allocates a new segment's blocks on any file system.
func writeZeros(f *os.File, size int64) error {
	zeros := make([]byte, min(size, 256<<10))
	for at := int64(headerBytes); at < size; at += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(size-at, int64(len(zeros)))], at); err != nil {
			return err
		}
	}
	return nil
}

func (s *slot) added(seg *segment) { s.unsynced[seg] = struct{}{} }

func (s *slot) seal(seg *segment) error {
	var unmapped error
	if seg.space != nil {
		unmapped = errors.Join(flushMapping(seg.space), unmapFile(seg.space))
		seg.space = nil
	}
	s.added(seg)
	f, err := s.file(seg, 0)
	if err == nil {
		_, err = f.WriteAt(header(seg.done, seg.end), 0)
	}
	if size := int64(seg.end); err == nil && size < seg.size {
		if err = f.Truncate(size); err == nil {
			seg.size = size
		}
	}
	return errors.Join(unmapped, err)
}

func (s *slot) readAt(seg *segment, into []byte, offset int) error {
	f, err := s.file(seg, 0)
	if err != nil {
		return err
	}
	n, err := f.ReadAt(into, int64(offset))
	if errors.Is(err, io.EOF) {
		clear(into[n:])
		return nil
	}
	if err != nil {
		s.release(seg) // a handle can stay bad after its disk has recovered
	}
	return err
}

func (s *slot) saveDone(seg *segment) error {
	if slices.ContainsFunc(seg.holes, func(h hole) bool { return !h.kept }) {
		return nil // or the next opening would not find them
	}
	f, err := s.file(seg, 0)
	if err == nil {
		_, err = f.WriteAt(appendPair(nil, seg.done), doneAt)
	}
	return err
}

func (s *slot) keep(seg *segment) (damage []Damage, err error) {
	for i, h := range seg.holes {
		if h.kept {
			continue
		}
		d := Damage{Path: s.path(seg), Offset: int64(h.from), Bytes: int64(h.to - h.from)}
		data := make([]byte, max(min(int64(h.to), seg.size)-d.Offset, 0))
		if err := s.readAt(seg, data, h.from); err != nil {
			return damage, err
		}
		if len(data) > 0 {
			if d.Kept, err = s.setAside(damagedDir, damageName(seg, h, data), data); err != nil {
				return damage, fmt.Errorf("keep the damage at offset %d of %s: %w", d.Offset, d.Path, err)
			}
		}
		seg.holes[i].kept, damage = true, append(damage, d)
	}
	return damage, nil
}

func (s *slot) remove(seg *segment) error {
	s.release(seg)
	delete(s.unsynced, seg)
	if err := os.Remove(s.path(seg)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// sync holds mu, which is Spool.mu, only between its waits for the disk.
func (s *slot) sync(mu *sync.Mutex) (err error) {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	mu.Lock()
	defer mu.Unlock()
	due, newNames := s.unsynced, s.newNames
	s.unsynced, s.newNames = map[*segment]struct{}{}, false
	for seg := range due {
		if failure := s.syncSegment(seg, mu); failure != nil {
			s.added(seg)
			err = failure
		}
	}
	if newNames {
		mu.Unlock()
		failure := syncDir(s.dir)
		mu.Lock()
		if failure != nil {
			s.newNames, err = true, failure
		}
	}
	return err
}

func (s *slot) syncSegment(seg *segment, mu *sync.Mutex) error {
	if seg.done >= seg.end {
		delete(s.doubted, seg)
		return nil // all of it is acknowledged, and its file may be gone
	}
	f, err := os.OpenFile(s.path(seg), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if s.doubted[seg] {
		if _, err := io.Copy(io.NewOffsetWriter(f, 0), io.NewSectionReader(f, 0, int64(seg.end))); err != nil {
			return err
		}
	}
	if seg.space != nil {
		err = flushMapping(seg.space)
	}
	if err == nil {
		mu.Unlock()
		err = syncFile(f)
		mu.Lock()
	}
	if s.doubted[seg] = true; err == nil {
		delete(s.doubted, seg)
	}
	return err
}

// syncFile is a variable so that tests can fail the disk.
var syncFile = (*os.File).Sync

func (s *slot) close() error {
	for len(s.open) > 0 {
		s.release(s.open[0].seg)
	}
	return s.lock.Close()
}
