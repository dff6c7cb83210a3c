package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

const (
	lockName = "lock"
	pidName  = "pid" // apart from the lock, which Windows lets nobody else read
)

// LockedError says that a slot has an owner.
type LockedError struct{ PID int }

func (e *LockedError) Error() string { return fmt.Sprintf("the slot is in use by process %d", e.PID) }

// ErrNotSegment says that something other than a file has a segment's name.
var ErrNotSegment = errors.New("it has the name of a segment but is not a file")

// Open locks a slot, creating it if need be, and recovers its frames. It tries the
// lock for as long as patience, since a look at a slot takes it for a moment.
func Open(dir string, limits Limits, patience time.Duration) (*Spool, error) {
	if err := makeDir(dir); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, lockName))
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		if locked, err := lock.TryLock(); err != nil {
			return nil, err
		} else if locked {
			break
		}
		if !time.Now().Before(deadline) {
			return nil, &LockedError{holder(dir)}
		}
	}
	// It is only for the error above, so a full disk must not stop the opening.
	_ = os.WriteFile(filepath.Join(dir, pidName), fmt.Appendln(nil, os.Getpid()), 0o600)

	slot := &slot{dir: dir, lock: lock, unsynced: map[*segment]struct{}{}, doubted: map[*segment]bool{}, newNames: true}
	s := newSpool(limits, slot)
	s.slot = slot
	if err := s.recover(); err != nil {
		return nil, errors.Join(err, slot.close())
	}
	return s, nil
}

// makeDir creates folders so that they outlive the power.
func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(dir) == dir {
		return err
	}
	if err := makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(filepath.Dir(dir))
}

// holder gives 0 if it cannot tell.
func holder(dir string) int {
	text, _ := os.ReadFile(filepath.Join(dir, pidName))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}

func segmentNumbers(dir string) (numbers []uint64, err error) {
	entries, err := os.ReadDir(dir) // sorted, and so are the numbers
	for _, entry := range entries {
		number, err := strconv.ParseUint(strings.TrimSuffix(entry.Name(), ".seg"), 16, 63)
		if err == nil && number > 0 && entry.Name() == segmentName(number) {
			numbers = append(numbers, number)
		}
	}
	return numbers, err
}

// load reads a slot's segments, one file at a time, and changes nothing. One that
// is not sealed on disk is returned as such.
func load(dir string) (segments []*segment, missing []Damage, err error) {
	numbers, err := segmentNumbers(dir)
	if err != nil {
		return nil, nil, err
	}
	var buffer []byte
	var pending bool
	for i, number := range numbers {
		path := filepath.Join(dir, segmentName(number))
		seg := &segment{number: number}
		if err := seg.load(path, &buffer); errors.Is(err, fs.ErrNotExist) {
			continue // its owner has just trimmed it
		} else if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		if pending && numbers[i-1]+1 != number {
			missing = append(missing, Damage{Path: filepath.Join(dir, segmentName(numbers[i-1]+1))})
		}
		// Only the last can have been cut short as it was made.
		if !seg.sealed && seg.isBlank() && i < len(numbers)-1 {
			missing = append(missing, Damage{Path: path})
		}
		segments, pending = append(segments, seg), pending || seg.done < seg.end
	}
	return segments, missing, nil
}

func (seg *segment) load(path string, buffer *[]byte) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if seg.size = info.Size(); !info.Mode().IsRegular() {
		return ErrNotSegment
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	n, err := f.ReadAt(resize(buffer, int(min(seg.size, MaxSegmentBytes))), 0)
	if err == nil || errors.Is(err, io.EOF) {
		seg.contents, seg.sealed, err = scan((*buffer)[:n])
	}
	return err
}

func (seg *segment) isBlank() bool { return seg.end == headerBytes && seg.holes == nil }

// recover takes over what earlier openings left. New frames go to a new segment.
func (s *Spool) recover() error {
	segments, missing, err := load(s.slot.dir)
	if err != nil {
		return err
	}
	// A last segment that never got a frame gives up its number, to leave no gap.
	if n := len(segments) - 1; n >= 0 && segments[n].isBlank() {
		if err := s.slot.remove(segments[n]); err != nil {
			return err
		}
		segments = segments[:n]
	}
	s.segments, s.damage = segments, missing
	for _, seg := range segments {
		s.note(s.keep(seg))
		if !seg.sealed || seg.size > int64(seg.end) {
			seg.sealed = true
			s.note(s.slot.seal(seg))
		}
		s.slot.added(seg) // whoever wrote it may have died before its sync
		s.size, s.number = s.size+seg.size, seg.number+1
		if seg.tally.Frames > 0 {
			if s.next.FSN == 1 {
				s.trimmed = seg.first.FSN - 1
			}
			s.next.FSN = seg.last.FSN + 1
		}
	}
	s.advance()
	return nil
}
