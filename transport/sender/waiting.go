package sender

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

// whileFull repeats an attempt that has found the spool full.
func (s *Sender) whileFull(ctx context.Context, attempt func() error) (err error) {
	s.stalls.Add(1)
	var deadline <-chan time.Time
	if !s.config.posts {
		deadline = time.After(s.config.appendDeadline)
	}
	gaveUp := s.await(ctx, deadline, func() bool {
		err = attempt()
		return !errors.Is(err, spool.ErrFull)
	})
	if gaveUp != nil {
		return gaveUp
	}
	return err
}

func (s *Sender) awaitAcks(ctx context.Context) error {
	end := s.spool.End()
	return s.await(ctx, nil, func() bool { return s.spool.Passed(end) })
}

// await waits for something that frames' leaving the spool will bring about.
func (s *Sender) await(ctx context.Context, deadline <-chan time.Time, done func() bool) error {
	attempt, over := s.courier.urge()
	defer over()
	for {
		changed := s.spool.Changed()
		if done() {
			return nil
		}
		select {
		case <-changed:
		case <-deadline:
			return s.courier.hindrance()
		case <-attempt.Done():
			if done() { // what failed came later
				return nil
			}
			return context.Cause(attempt)
		case <-s.running.Done():
			if done() {
				return nil
			}
			return ErrClosed
		case <-ctx.Done():
			if cause := s.courier.hindrance().Err; cause != nil {
				return fmt.Errorf("%w while waiting for the server: %w", ctx.Err(), cause)
			}
			return ctx.Err()
		}
	}
}
