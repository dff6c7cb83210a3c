// Package vfs is a part of the topicmesh server. It is the one way by which the
// WAL and the engine reach the disk, so that tests can put a failing disk in
// its place.
//
// Nothing is durable until it is synced: a file's bytes by File.Sync, and a
// creation, rename or removal by FS.SyncDir.
package vfs

import (
	"errors"
	"io"
	"path/filepath"
	"syscall"
)

// FS is a file system.
type FS interface {
	// Create makes an empty file, or empties the one that is there.
	Create(path string) (File, error)
	// Open opens an existing file for reading and writing.
	Open(path string) (File, error)
	Remove(path string) error
	Rename(from, to string) error
	// List returns the files in dir, sorted by name.
	List(dir string) ([]Info, error)
	// MakeDir durably creates dir and its parents, if they are missing.
	MakeDir(dir string) error
	SyncDir(dir string) error
	// Free is the number of bytes that can still be written under dir.
	Free(dir string) (int64, error)
	// Identity tells a file from its copies. It is zero if that cannot be done.
	Identity(path string) uint64
}

// File is an open file. Its methods may be called concurrently.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	// Allocate grows an empty file to size and claims its blocks.
	Allocate(size int64) error
	Sync() error
}

// Info describes a file in a listing.
type Info struct {
	Name string
	Size int64
}

// IsFull reports whether err says that the disk, or the quota, is used up.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// IsOutOfFiles reports whether err says that no descriptor was free. The call has
// then not reached the disk, and may be made again.
func IsOutOfFiles(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// ReadFrom returns a file's bytes from offset to its end.
func ReadFrom(fsys FS, path string, offset int64) ([]byte, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	size, err := f.Size()
	if err != nil || size <= offset {
		return nil, err
	}
	data := make([]byte, size-offset)
	_, err = f.ReadAt(data, offset)
	return data, err
}

// Sync syncs the file at path.
func Sync(fsys FS, path string) error {
	f, err := fsys.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// TempSuffix ends the name of a file that Replace has not finished.
const TempSuffix = ".tmp"

// UntouchedError is a failure of Replace after which the file is sure to be the old.
type UntouchedError struct{ Cause error }

func (e UntouchedError) Error() string { return e.Cause.Error() }
func (e UntouchedError) Unwrap() error { return e.Cause }

// Replace durably puts data at path. After a crash the file is whole, old or new.
func Replace(fsys FS, path string, data []byte) error {
	temp := path + TempSuffix
	f, err := fsys.Create(temp)
	if err != nil {
		return UntouchedError{err}
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fsys.Rename(temp, path)
	} else {
		err = UntouchedError{err}
	}
	if err != nil {
		_ = fsys.Remove(temp) // only to give the space back
		return err
	}
	return fsys.SyncDir(filepath.Dir(path))
}
