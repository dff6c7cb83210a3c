package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/gofrs/flock"

	"github.com/topicmesh/topicmesh/api/client"
)

// cursorFile is a JSON object of topics and their cursors. With no path it keeps nothing.
type cursorFile struct {
	path   string
	places map[string]client.Cursor
	lock   *flock.Flock // on a file of its own, since the other is replaced
}

// open fails now, and not after records have been printed, if the file cannot be kept.
func (f *cursorFile) open() error {
	if f.path == "" {
		return nil
	}
	if info, err := os.Stat(f.path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("--cursor-file: %s is not a regular file", f.path)
	}
	f.lock = flock.New(f.path + ".lock")
	if locked, err := f.lock.TryLock(); err != nil {
		return fmt.Errorf("--cursor-file: %w", err)
	} else if !locked {
		return fmt.Errorf("another tail is using %s; give each its own --cursor-file", f.path)
	}
	text, err := os.ReadFile(f.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("--cursor-file: %w", err)
	}
	if len(bytes.TrimSpace(text)) > 0 && json.Unmarshal(text, &f.places) != nil {
		return f.damaged("it is not a JSON object of topics and cursors")
	}
	if f.places == nil {
		f.places = map[string]client.Cursor{}
	}
	return nil
}

func (f *cursorFile) close() {
	if f.lock != nil {
		_ = f.lock.Close() // it dies with the process anyway
	}
}

func (f *cursorFile) damaged(problem string) error {
	return fmt.Errorf("--cursor-file %s: %s\nName another file, or remove this one, to read from the start", f.path, problem)
}

// save replaces the file, so that it is whole after any crash.
func (f *cursorFile) save(topic string, cursor client.Cursor) error {
	if f.path == "" || cursor == "" || f.places[topic] == cursor {
		return nil
	}
	f.places[topic] = cursor
	// If the records went to a file, lost power must not leave the cursor ahead of it.
	_ = os.Stdout.Sync() // a pipe or a terminal has nothing to sync
	next, err := os.Create(f.path + ".new")
	if err == nil {
		err = errors.Join(json.NewEncoder(next).Encode(f.places), next.Sync(), next.Close())
	}
	if err == nil {
		err = os.Rename(next.Name(), f.path)
	}
	if err != nil {
		return fmt.Errorf("the last records were printed, but their cursor was not saved: %w", err)
	}
	return nil
}
