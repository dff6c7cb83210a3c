package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
	"github.com/zeebo/xxh3"
)

const (
	damagedDir  = "damaged"
	rejectedDir = "rejected"
	failedName  = ".failed"
)

// Damage is a range of a segment that held frames and cannot be read. With no
// Bytes, the whole file is missing or blank.
type Damage struct {
	Path          string
	Offset, Bytes int64
	Kept          string // the file with a copy, unless nothing is left
}

// damageName has a digest because segments' numbers start over in an emptied slot.
func damageName(seg *segment, h hole, data []byte) string {
	return fmt.Sprintf("%016x-%d-%016x.bin", seg.number, h.from, xxh3.Hash(data))
}

// setAside writes a file, whole and synced or not at all, in a folder of the slot.
func (s *slot) setAside(folder, name string, data []byte) (path string, err error) {
	dir := filepath.Join(s.dir, folder)
	if err := makeDir(dir); err != nil {
		return "", err
	}
	path = filepath.Join(dir, name)
	f, err := os.OpenFile(path+".part", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return "", err
	}
	if _, err = f.Write(data); err == nil {
		err = syncFile(f)
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // or else the next try takes its place
		return "", err
	}
	return path, syncDir(dir)
}

// SaveRejected keeps a frame's records, and beside them a note on why they are
// there. In memory it does nothing and returns no path.
func (s *Spool) SaveRejected(id ID, records []byte, note string) (path string, err error) {
	if s.slot == nil {
		return "", nil
	}
	name := fmt.Sprintf("%012d-%x", id.FSN, id.Run)
	if _, err := s.slot.setAside(rejectedDir, name+".txt", []byte(note+"\n")); err != nil {
		return "", err
	}
	return s.slot.setAside(rejectedDir, name+".jsonl", records)
}

// MarkFailed has scans for orphans pass a slot by.
func MarkFailed(dir, reason string) error {
	return os.WriteFile(filepath.Join(dir, failedName), []byte(reason+"\n"), 0o600)
}

// ClearFailed undoes MarkFailed.
func ClearFailed(dir string) error {
	if err := os.Remove(filepath.Join(dir, failedName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Wanting reports whether a folder is a slot that has segments and has not failed.
func Wanting(dir string) bool {
	numbers, _ := segmentNumbers(dir) // what cannot be listed is somebody else's
	_, err := os.Lstat(filepath.Join(dir, failedName))
	return len(numbers) > 0 && errors.Is(err, fs.ErrNotExist)
}

// IsSlot reports whether a folder has been used as a slot.
func IsSlot(dir string) bool {
	numbers, _ := segmentNumbers(dir)
	_, err := os.Lstat(filepath.Join(dir, lockName))
	return len(numbers) > 0 || err == nil
}

// Summary is a slot as seen from outside.
type Summary struct {
	Tally
	Locked            bool
	PID               int
	Rejected, Damaged int // frames, and ranges
	Failed            string
}

// Inspect reads a slot, which may be in use, and changes nothing. With an error it
// still returns what it could find out.
func Inspect(dir string) (s Summary, err error) {
	lock := flock.New(filepath.Join(dir, lockName), flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	if s.Locked = err == nil && !free; s.Locked {
		s.PID = holder(dir)
	}
	if err := lock.Close(); err != nil {
		return s, err
	}
	if reason, err := os.ReadFile(filepath.Join(dir, failedName)); err == nil {
		if s.Failed = strings.TrimSpace(string(reason)); s.Failed == "" {
			s.Failed = "no reason is given"
		}
	}
	s.Rejected = len(namesIn(dir, rejectedDir, "*.jsonl"))
	kept := namesIn(dir, damagedDir, "*.bin")

	segments, missing, err := load(dir)
	s.Damaged = len(kept) + len(missing)
	for _, seg := range segments {
		s.add(seg.tally)
		// A frame that its owner is writing just now can look like a hole.
		if seg.sealed || !s.Locked {
			s.Damaged += max(len(seg.holes)-len(namesIn(dir, damagedDir, fmt.Sprintf("%016x-*.bin", seg.number))), 0)
		}
	}
	return s, err
}

func namesIn(dir, folder, pattern string) []string {
	names, _ := fs.Glob(os.DirFS(filepath.Join(dir, folder)), pattern) // fails only for a bad pattern
	return names
}
