package store

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// RetryPause is the time between tries of a write that the disk refuses.
const RetryPause = 100 * time.Millisecond

var errAbandoned = errors.New("the catalog's files are being closed")

// WriteError is a write that the disk refused.
type WriteError struct{ cause error }

func (e *WriteError) Error() string { return e.cause.Error() }
func (e *WriteError) Unwrap() error { return e.cause }

// trouble holds the error of one file's latest write, or nil if it succeeded.
type trouble = atomic.Pointer[error]

// Trouble returns why the catalog cannot be written at present, or nil. A full
// disk satisfies vfs.IsFull.
func (s *Store) Trouble() error {
	for _, t := range [...]*trouble{&s.logTrouble, &s.markTrouble} {
		if err := t.Load(); err != nil {
			return *err
		}
	}
	return nil
}

// Interrupt makes the writes that are waiting for the disk give up.
func (s *Store) Interrupt() { s.interrupt() }

// attempt runs a write once and keeps t up to date.
func (s *Store) attempt(t *trouble, write func() error) error {
	if s.abandoned.Load() {
		return errAbandoned
	}
	err := s.options.guarded(write)
	if err == nil {
		if t.Swap(nil) != nil {
			s.options.Logger.Info("the catalog can be written again")
		}
		return nil
	}
	// bbolt keeps only the text of an error that it met while growing its file.
	for _, full := range [...]syscall.Errno{syscall.ENOSPC, syscall.EDQUOT} {
		if !errors.Is(err, full) && strings.Contains(err.Error(), full.Error()) {
			err = fmt.Errorf("grow %s: %w", logFile, full)
		}
	}
	err = &WriteError{err}
	if t.Swap(&err) == nil {
		s.options.Logger.Error("the catalog cannot be written; changes to it fail until it can", "error", err)
	}
	return err
}

// insist repeats a write until it succeeds. Each try writes all its bytes anew,
// so a sync that failed is never taken for one that worked. Once a write is given
// up, every later one fails, because the files no longer match what Raft believes.
func (s *Store) insist(t *trouble, write func() error) error {
	for {
		if err := s.attempt(t, write); err == nil || errors.Is(err, errAbandoned) {
			return err
		}
		select {
		case <-time.After(RetryPause):
		case <-s.interrupted.Done():
			s.abandoned.Store(true)
		}
	}
}

func (o *Options) guarded(write func() error) error {
	if o.Fault != nil {
		if err := o.Fault(); err != nil {
			return err
		}
	}
	return write()
}
