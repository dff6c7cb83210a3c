package faultfs

import (
	"io"
	"io/fs"
	"slices"
	"syscall"
)

type inode struct {
	id        uint64
	data      []byte
	synced    []byte // the data at the last sync
	clean     int    // data and synced agree up to here
	allocated int64  // counts as size, but holds no bytes
}

func (n *inode) size() int64 { return max(int64(len(n.data)), n.allocated) }

func (n *inode) truncate(size int) {
	n.clean = min(n.clean, size)
	n.allocated = 0
	n.data = resize(n.data, size)
}

func (n *inode) write(p []byte, offset int) {
	if len(p) == 0 {
		return
	}
	n.clean = min(n.clean, offset)
	n.data = resize(n.data, max(len(n.data), offset+len(p)))
	copy(n.data[offset:], p)
}

func (n *inode) clone() *inode {
	return &inode{n.id, slices.Clone(n.data), slices.Clone(n.synced), n.clean, n.allocated}
}

func resize(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

type file struct {
	fs     *FS
	node   *inode
	path   string
	closed bool
}

func (f *file) change(op Op, do func() error, failed func()) error {
	return f.fs.change(op, f.path, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return do()
	}, failed)
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return 0, fs.ErrClosed
	}
	n := copy(p, f.node.data[min(int(offset), len(f.node.data)):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.change(Write, func() error {
		n = len(p)
		if over := offset + int64(n) - f.node.size() - f.fs.room(); over > 0 && f.fs.room() < int64(n) {
			n = max(n-int(over), 0)
		}
		f.node.write(p[:n], int(offset))
		if n < len(p) {
			return syscall.ENOSPC
		}
		return nil
	}, func() {
		n = len(p) / 2
		f.node.write(p[:n], int(offset))
	})
	return n, err
}

func (f *file) Truncate(size int64) error {
	return f.change(Truncate, func() error { f.node.truncate(int(size)); return nil }, nil)
}

func (f *file) Allocate(size int64) error {
	return f.change(Write, func() error {
		if size > f.fs.room() {
			return syscall.ENOSPC
		}
		f.node.allocated = size
		return nil
	}, nil)
}

// Sync, when it fails, does what Linux does: it marks the bytes as written
// though they were not, so that a second try succeeds and saves nothing.
func (f *file) Sync() error {
	n := f.node
	return f.change(Sync, func() error {
		n.synced = append(resize(n.synced, n.clean), n.data[n.clean:]...)
		n.clean = len(n.data)
		return nil
	}, func() {
		if !f.fs.halted {
			n.clean = len(n.data)
		}
	})
}

func (f *file) Size() (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return f.node.size(), nil
}

func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return fs.ErrClosed
	}
	f.closed = true
	f.fs.handles--
	return nil
}
