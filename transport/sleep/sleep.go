// Package sleep is a part of the topicmesh server. It has the two halves of a loop that
// rests: a pause that a context cuts short, and a call that wakes it. The libraries use
// it too, so it depends on nothing.
package sleep

import (
	"context"
	"time"
)

// For waits for d or until ctx ends, and reports whether ctx is still live.
func For(ctx context.Context, d time.Duration) bool { return Until(ctx, d, nil) }

// Until is For that also ends when it can receive from wake.
func Until(ctx context.Context, longest time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(longest)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Wake never blocks. Give the channel room for one, so that a call which comes while
// the loop is busy is kept for it.
func Wake(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
