package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	firstPause   = 50 * time.Millisecond
	longestPause = 2 * time.Second
)

// retrier decides where and when one call is attempted.
type retrier struct {
	client *Client
	// endless is for a loop that has once had an answer: it outlasts any outage.
	endless bool

	at     int       // the index of the URL to try
	latest []error   // for each URL; nil until something has failed
	since  time.Time // the first failure
	tried  int       // URLs, since the last pause
	pause  time.Duration
}

func (c *Client) newRetrier(endless bool) retrier {
	return retrier{client: c, endless: endless, at: int(c.current.Load()), pause: firstPause}
}

func (r *retrier) url() string { return r.client.config.URLs[r.at] }

// failed readies the next attempt, and waits for its time. If there is to be none it
// returns the call's error.
func (r *retrier) failed(ctx context.Context, err error) error {
	config, action := &r.client.config, remedyFor(err)
	switch {
	case ctx.Err() != nil:
		return r.cancelled(ctx)
	case action == giveUp:
		return err
	case r.latest == nil:
		r.latest, r.since = make([]error, len(config.URLs)), time.Now()
	}
	r.latest[r.at] = err
	if action != stay {
		r.leave()
	}

	var wait time.Duration
	if action == stay || r.tried == len(config.URLs) {
		wait = r.pause/2 + rand.N(r.pause/2)
		if e, ok := errors.AsType[*Error](err); ok && action == stay {
			wait = max(wait, e.RetryAfter)
		}
		r.tried, r.pause = 0, min(2*r.pause, longestPause)
		hopeful := slices.ContainsFunc(r.latest, func(err error) bool { return remedyFor(err) >= moveOn })
		if !r.endless && (!hopeful || time.Since(r.since)+wait > config.RetryFor) {
			return r.outcome()
		}
	}
	if config.OnRetry != nil {
		config.OnRetry(err)
	}
	if !sleep.For(ctx, wait) {
		return r.cancelled(ctx)
	}
	return nil
}

// leave moves on to the next URL, and takes the client's later calls along, unless
// another call has already moved them.
func (r *retrier) leave() {
	next := (r.at + 1) % len(r.client.config.URLs)
	r.client.current.CompareAndSwap(int64(r.at), int64(next))
	r.at, r.tried = next, r.tried+1
}

// forget treats the next failure as the first.
func (r *retrier) forget() { r.latest, r.tried, r.pause = nil, 0, firstPause }

func (r *retrier) outcome() error {
	all := slices.DeleteFunc(slices.Clone(r.latest), func(err error) bool { return err == nil })
	if len(all) == 1 {
		return all[0]
	}
	return failures(all)
}

func (r *retrier) cancelled(ctx context.Context) error {
	if r.latest == nil {
		return ctx.Err()
	}
	return fmt.Errorf("%w, after: %w", ctx.Err(), r.outcome())
}
