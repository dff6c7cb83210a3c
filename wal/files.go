package wal

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// fileFormat is the envelope of a WAL file.
var fileFormat = frame.Format{Magic: "TMESHWAL", Version: 1}

// Files says where a log lives: in Dir, as <Name>-<number>.wal. Logs with
// different names may share a directory.
type Files struct {
	FS        vfs.FS
	Dir, Name string
}

// Mark is a point in a log: the files that were being written then, and the
// number of the next one. The zero Mark is the beginning.
type Mark struct {
	Live []uint64
	Next uint64
}

func (m Mark) includes(number uint64) bool {
	return number >= m.Next || slices.Contains(m.Live, number)
}

type file struct {
	vfs.File
	path     string
	number   uint64
	salt     frame.Salt
	recycled bool // it is longer than its size
	size     int64
	filled   int64 // the end of the last frame that has a payload
	synced   int64
	proved   int64 // the highest synced offset that a frame carries
}

func (fs Files) path(number uint64) string {
	return filepath.Join(fs.Dir, fmt.Sprintf("%s-%012d.wal", fs.Name, number))
}

func (fs Files) list() ([]uint64, error) {
	infos, err := fs.FS.List(fs.Dir)
	var numbers []uint64
	for _, info := range infos {
		digits := strings.TrimSuffix(strings.TrimPrefix(info.Name, fs.Name+"-"), ".wal")
		if n, err := strconv.ParseUint(digits, 10, 64); err == nil && filepath.Base(fs.path(n)) == info.Name {
			numbers = append(numbers, n)
		}
	}
	return numbers, err
}

func (fs Files) create(number uint64) (*file, error) {
	path := fs.path(number)
	f, err := fs.FS.Create(path)
	if err != nil {
		return nil, err
	}
	if _, err = f.WriteAt(fileFormat.AppendHeader(nil), 0); err == nil {
		err = f.Sync()
	}
	if err != nil {
		return nil, errors.Join(err, f.Close(), fs.FS.Remove(path))
	}
	return fs.begin(f, number, false), nil
}

// recycle gives a released file a new number. Its header stays.
func (fs Files) recycle(old, number uint64) (*file, error) {
	if err := fs.FS.Rename(fs.path(old), fs.path(number)); err != nil {
		return nil, err
	}
	f, err := fs.FS.Open(fs.path(number))
	if err != nil {
		return nil, errors.Join(err, fs.FS.Remove(fs.path(number)))
	}
	return fs.begin(f, number, true), nil
}

func (fs Files) begin(f vfs.File, number uint64, recycled bool) *file {
	const start = frame.HeaderSize
	return &file{f, fs.path(number), number, frame.SaltOf(fs.path(number)), recycled, start, start, start, start}
}

// Since returns the paths of the files that a replay from the mark reads,
// oldest first, and of those among them that should be there and are not.
func (fs Files) Since(from Mark) (present, missing []string, err error) {
	numbers, err := fs.list()
	for _, n := range numbers {
		if from.includes(n) {
			present = append(present, fs.path(n))
		}
	}
	for _, n := range from.Live {
		if !slices.Contains(numbers, n) {
			missing = append(missing, fs.path(n))
		}
	}
	return present, missing, err
}

// Identity tells the files that were being written at a mark from copies of them.
func (fs Files) Identity(at Mark) uint64 {
	if len(at.Live) == 0 {
		return 0
	}
	return fs.FS.Identity(fs.path(at.Live[0]))
}

// Replay visits the frames of the file at path, up to its torn tail. It syncs the
// file first, so that what it yields cannot be lost afterwards. The payloads are
// the visitor's to keep.
func Replay(fsys vfs.FS, path string, visit frame.Visitor) error {
	data, err := vfs.ReadFrom(fsys, path, 0)
	if err == nil && len(data) > frame.HeaderSize {
		err = vfs.Sync(fsys, path)
	}
	if err != nil {
		return err
	}
	return fileFormat.ScanTail(frame.Piece{Path: path, Data: data}, visit)
}

// release removes the files that a replay from the mark does not read.
func (fs Files) release(from Mark) error {
	numbers, err := fs.list()
	for _, n := range numbers {
		if !from.includes(n) {
			err = errors.Join(err, fs.FS.Remove(fs.path(n)))
		}
	}
	return err
}
