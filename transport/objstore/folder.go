package objstore

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	// stagingDir holds files until they are whole.
	stagingDir = "staging"
	// abandonedAfter is the age at which a staged file must be a dead process's.
	abandonedAfter = 24 * time.Hour
	// mostFolderCalls bounds the threads that a hung mount can hold.
	mostFolderCalls = 32
)

// folder is a directory, which several machines may share.
type folder struct {
	root string
	tidy sync.Once
}

// newFolder detaches the calls, because one on a network mount whose server is away
// cannot be interrupted.
func newFolder(root string) backend { return detach(&folder{root: root}, mostFolderCalls) }

func (f *folder) put(_ context.Context, name string, data []byte) error {
	path, staging := filepath.Join(f.root, name), filepath.Join(f.root, stagingDir)
	if err := errors.Join(makeDir(staging), makeDir(filepath.Dir(path))); err != nil {
		return err
	}
	f.tidy.Do(func() { removeAbandoned(staging) })
	staged := filepath.Join(staging, rand.Text())
	file, err := os.OpenFile(staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(staged) }()
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	// An object that is there may be from an attempt that failed before this sync.
	placed := placeNew(staged, path)
	if err := syncDir(filepath.Dir(path)); err != nil {
		return err
	}
	return placed
}

// placeNew gives a file its name, unless that is taken. A link does so atomically,
// also over NFS; a file system without links can only look first.
func placeNew(staged, path string) error {
	if os.Link(staged, path) == nil {
		return nil
	}
	if _, err := os.Lstat(path); err == nil {
		return ErrExists
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.Rename(staged, path)
}

func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(filepath.Dir(dir))
}

func syncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// removeAbandoned only gives space back, so it lets failures pass.
func removeAbandoned(staging string) {
	files, _ := os.ReadDir(staging)
	for _, file := range files {
		if info, err := file.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(staging, file.Name()))
		}
	}
}

func (f *folder) get(_ context.Context, name string, offset, length int64) ([]byte, error) {
	file, err := os.Open(filepath.Join(f.root, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	data := make([]byte, max(min(length, info.Size()-offset), 0))
	_, err = io.ReadFull(io.NewSectionReader(file, offset, length), data)
	return data, err
}

func (f *folder) list(_ context.Context, prefix string) (objects []Object, err error) {
	files, err := os.ReadDir(filepath.Join(f.root, prefix))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, file := range files {
		if info, err := file.Info(); err == nil && !info.IsDir() {
			objects = append(objects, Object{prefix + file.Name(), info.Size()})
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return objects, nil
}

func (f *folder) remove(_ context.Context, name string) error {
	if err := os.Remove(filepath.Join(f.root, name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
