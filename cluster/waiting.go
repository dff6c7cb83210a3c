package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// signal wakes everyone who waits for some state to change. A waiter takes the
// channel first and looks at the state second, and so misses nothing.
type signal struct {
	mu   sync.Mutex
	wake chan struct{}
}

func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.wake == nil {
		s.wake = make(chan struct{})
	}
	return s.wake
}

func (s *signal) raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.wake != nil {
		close(s.wake)
		s.wake = nil
	}
}

// until reports whether the condition came to hold before ctx ended.
func (s *signal) until(ctx context.Context, condition func() bool) bool {
	for {
		changed := s.next()
		if condition() {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// within is until with a time limit.
func (s *signal) within(ctx context.Context, limit time.Duration, condition func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return s.until(ctx, condition)
}

// await runs a call to Raft and waits for its result until ctx ends. Raft's
// futures cannot be cancelled, and one that is queued at shutdown never resolves,
// so the goroutine is left to itself; it touches nothing of ours afterwards.
func await(ctx context.Context, call func() raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- call().Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
