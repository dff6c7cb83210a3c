package body

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// A request that holds more than smallShare may fill only three quarters of
	// the budget, so that a few huge bodies cannot shut out everyday ones.
	smallShare = 1 << 20

	// retryInterval is how often a waiting request looks for room.
	retryInterval = 20 * time.Millisecond
)

// budget is the memory that all bodies share.
//
// Requests that wait for room already hold some, so they could wait for each
// other for ever. To rule that out, one of them at a time may overdraw. Memory
// is therefore bounded by size plus one request.
type budget struct {
	size      int64 // 0: no bound
	used      atomic.Int64
	overdraft chan struct{} // holds a token while a request is overdrawn
	closing   <-chan struct{}
}

// share is one request's part of a budget.
type share struct {
	budget    *budget
	held      int64
	overdrawn bool
}

// take adds n bytes to the share if there is room. A request that is alone
// always has room, or one within the limits might never be served.
func (s *share) take(n int64) bool {
	b := s.budget
	room := b.size
	if s.held+n > smallShare {
		room -= room / 4
	}
	for {
		used := b.used.Load()
		if used+n > room && used > s.held && b.size > 0 && !s.overdrawn {
			return false
		}
		if b.used.CompareAndSwap(used, used+n) {
			s.held += n
			return true
		}
	}
}

// await is take, but waits for room.
func (s *share) await(ctx context.Context, n int64) error {
	retry := time.NewTicker(retryInterval)
	defer retry.Stop()
	for !s.take(n) {
		select {
		case s.budget.overdraft <- struct{}{}:
			s.overdrawn = true
		case <-retry.C:
		case <-s.budget.closing:
			return ErrClosing
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (s *share) give(n int64) {
	s.held -= n
	s.budget.used.Add(-n)
}

func (s *share) close() {
	if s.held != 0 {
		s.give(s.held)
	}
	if s.overdrawn {
		s.overdrawn = false
		<-s.budget.overdraft
	}
}
