// Package faultfs is a part of the topicmesh server's tests: a file system in
// memory that can fill up, fail any call, and lose what was not synced.
package faultfs

import (
	"errors"
	"io/fs"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Op is a kind of call that changes the disk.
type Op string

// The calls that a hook sees.
const (
	Create   Op = "create"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
	Rename   Op = "rename"
	Remove   Op = "remove"
	SyncDir  Op = "syncdir"
)

// ErrHalted is what every call returns after Halt. A hook that returns it
// halts the file system in the middle of that call.
var ErrHalted = errors.New("the machine has stopped")

// Hook is asked before each call that changes the disk, with no lock held. An
// error fails the call; a write that fails may be half done.
type Hook func(op Op, path string) error

// FS implements vfs.FS.
type FS struct {
	mu       sync.Mutex
	names    map[string]*inode // what a listing shows
	durable  map[string]*inode // what is sure to outlive the power
	unsynced []link            // the steps from durable to names
	hook     Hook
	capacity int64
	halted   bool
	handles  int
}

// link is one atomic change to a directory: from is removed and to is set.
type link struct {
	from, to string
	node     *inode
}

func (l link) dir() string { return filepath.Dir(max(l.from, l.to)) }

func (l link) apply(names map[string]*inode) {
	delete(names, l.from)
	if l.to != "" {
		names[l.to] = l.node
	}
}

// New returns an empty file system of unlimited size.
func New() *FS {
	return &FS{names: map[string]*inode{}, durable: map[string]*inode{}, capacity: math.MaxInt64}
}

// SetHook replaces the hook; nil removes it.
func (f *FS) SetHook(hook Hook) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

// SetFree resizes the disk so that free more bytes fit on it.
func (f *FS) SetFree(free int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = f.used() + free
}

// Handles is the number of open files.
func (f *FS) Handles() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.handles
}

func (f *FS) used() (total int64) {
	for _, node := range f.names {
		total += node.size()
	}
	return total
}

func (f *FS) room() int64 {
	if f.capacity == math.MaxInt64 {
		return f.capacity
	}
	return max(f.capacity-f.used(), 0)
}

// change runs do under the lock, unless the hook or a halt forbids it, in which
// case it runs failed, if there is one.
func (f *FS) change(op Op, path string, do func() error, failed func()) error {
	f.mu.Lock()
	hook, halted := f.hook, f.halted
	f.mu.Unlock()
	var err error
	if hook != nil && !halted {
		err = hook(op, path)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.halted:
		err = ErrHalted
	case err == nil:
		err = do()
	default:
		f.halted = errors.Is(err, ErrHalted)
		if failed != nil {
			failed()
		}
	}
	if err != nil {
		return &fs.PathError{Op: string(op), Path: path, Err: err}
	}
	return nil
}

func (f *FS) relink(l link) {
	l.apply(f.names)
	f.unsynced = append(f.unsynced, l)
}

// Create implements vfs.FS.
func (f *FS) Create(path string) (vfs.File, error) {
	var opened vfs.File
	err := f.change(Create, path, func() error {
		node := f.names[path]
		if node == nil {
			node = &inode{id: inodes.Add(1)}
			f.relink(link{to: path, node: node})
		}
		node.truncate(0)
		f.handles++
		opened = &file{fs: f, node: node, path: path}
		return nil
	}, nil)
	return opened, err
}

// Open implements vfs.FS.
func (f *FS) Open(path string) (vfs.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	node := f.names[path]
	if node == nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	f.handles++
	return &file{fs: f, node: node, path: path}, nil
}

// Remove implements vfs.FS.
func (f *FS) Remove(path string) error { return f.move(Remove, path, "") }

// Rename implements vfs.FS.
func (f *FS) Rename(from, to string) error { return f.move(Rename, from, to) }

func (f *FS) move(op Op, from, to string) error {
	return f.change(op, from, func() error {
		node := f.names[from]
		if node == nil {
			return syscall.ENOENT
		}
		f.relink(link{from: from, to: to, node: node})
		return nil
	}, nil)
}

// List implements vfs.FS.
func (f *FS) List(dir string) ([]vfs.Info, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var infos []vfs.Info
	for path, node := range f.names {
		if filepath.Dir(path) == dir {
			infos = append(infos, vfs.Info{Name: filepath.Base(path), Size: node.size()})
		}
	}
	slices.SortFunc(infos, func(a, b vfs.Info) int { return strings.Compare(a.Name, b.Name) })
	return infos, nil
}

// Paths returns the path of every file, sorted.
func (f *FS) Paths() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Keys(f.names))
}

// MakeDir implements vfs.FS. Every directory exists already.
func (f *FS) MakeDir(string) error { return nil }

// SyncDir implements vfs.FS.
func (f *FS) SyncDir(dir string) error {
	return f.change(SyncDir, dir, func() error {
		f.unsynced = slices.DeleteFunc(f.unsynced, func(l link) bool {
			if l.dir() == dir {
				l.apply(f.durable)
			}
			return l.dir() == dir
		})
		return nil
	}, nil)
}

// Free implements vfs.FS.
func (f *FS) Free(string) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.room(), nil
}

// inodes numbers the files of all file systems.
var inodes atomic.Uint64

// Identity implements vfs.FS.
func (f *FS) Identity(path string) uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if node := f.names[path]; node != nil {
		return node.id
	}
	return 0
}
