package cluster

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/store"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	// quorumPatience is how long a change waits for a leader. It outlasts an
	// election and leaves room to answer within three seconds.
	quorumPatience = 2500 * time.Millisecond
	// busyPatience is how long a change waits for a leader that is there but slow.
	busyPatience = 30 * time.Second
	retryPause   = 25 * time.Millisecond
)

// requests numbers this run's commands and knows which still wait for an answer.
type requests struct {
	session uint64

	mu          sync.Mutex
	next, floor uint64
	finished    map[uint64]bool // those above the floor
}

func (r *requests) open() catalog.Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.next++
	return catalog.Request{Session: r.session, Number: r.next - 1, Floor: r.floor}
}

func (r *requests) finish(request catalog.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.finished == nil {
		r.finished = map[uint64]bool{}
	}
	for r.finished[request.Number] = true; r.finished[r.floor]; r.floor++ {
		delete(r.finished, r.floor)
	}
}

// change offers a command to whoever leads until one has committed it. The
// outcome is read from this node's own catalog, which is thus sure to show it.
func (c *Cluster) change(ctx context.Context, cmd catalog.Command) (catalog.Outcome, error) {
	if err := cmd.Check(); err != nil {
		return catalog.Outcome{}, err
	}
	if c.store.Trouble() != nil {
		sleep.For(ctx, 2*store.RetryPause) // room may have been made since the last try
	}
	if err := c.store.Trouble(); err != nil {
		return catalog.Outcome{}, storageError(err)
	}
	cmd.From, cmd.MaxTopics, cmd.MaxRouters = c.id, c.config.MaxTopics, c.config.MaxRouters
	cmd.Request = c.requests.open()
	defer c.requests.finish(cmd.Request)

	var leaderFull atomic.Bool
	ctx, cancel := c.withPatience(ctx, &leaderFull)
	defer cancel(nil)
	for ctx.Err() == nil {
		leader := c.leader.Load()
		err := c.offer(ctx, leader, cmd)
		if err == nil {
			c.applied.until(ctx, func() bool { return c.Catalog().Receipt(cmd.Request) != nil })
			break
		}
		if leader.id == c.id && (errors.Is(err, ErrDiskFull) || errors.Is(err, ErrStorageFailed)) {
			cancel(err)
		} else if errors.Is(err, ErrDiskFull) {
			leaderFull.Store(true)
		}
		sleep.Until(ctx, retryPause, leader.ctx.Done())
	}
	if receipt := c.Catalog().Receipt(cmd.Request); receipt != nil {
		return receipt.Outcome, receipt.Err()
	}
	return catalog.Outcome{}, context.Cause(ctx)
}

// withPatience returns a context that ends, with the reason as its cause, once
// waiting for a change has become pointless. Its cancel function waits for the
// goroutine that watches for that.
func (c *Cluster) withPatience(parent context.Context, leaderFull *atomic.Bool) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	if c.ctx.Err() != nil {
		cancel(ErrClosed)
	}
	began := time.Now()
	var watching sync.WaitGroup
	watching.Go(func() {
		for wait := quorumPatience; ctx.Err() == nil; wait = retryPause {
			select {
			case <-ctx.Done():
			case <-c.ctx.Done():
				cancel(ErrClosed)
			case <-c.failure.Done():
				cancel(ErrClosed)
			case <-time.After(wait):
				if err := c.store.Trouble(); err != nil {
					cancel(storageError(err))
				} else if leaderFull.Load() {
					cancel(ErrDiskFull)
				} else if !c.hasLeader() || time.Since(began) > busyPatience {
					cancel(ErrNoQuorum)
				}
			}
		}
	})
	return ctx, func(cause error) {
		cancel(cause)
		watching.Wait()
	}
}

// hasLeader reports whether a leader can be both heard and reached.
func (c *Cluster) hasLeader() bool {
	r := c.raft.Load()
	return r != nil && (r.soleVoter() || r.hearsLeader() && c.Reaches(c.leader.Load().id))
}

// offer gives up as soon as the leadership changes, so as not to wait on a
// leader that has been cut off.
func (c *Cluster) offer(ctx context.Context, leader *leadership, cmd catalog.Command) error {
	if leader.id == c.id {
		return c.commit(ctx, cmd)
	}
	n := c.network.Load()
	if leader.id == 0 || n == nil {
		return errNotLeader
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(leader.ctx, cancel)()
	data, err := cmd.Encode()
	if err != nil {
		return err
	}
	reply, err := proposeCall.send(ctx, n, leader.id, proposal{Command: data})
	if reply.DiskFull {
		return ErrDiskFull
	}
	return err
}

type proposal struct {
	Command []byte `json:"command"`
}

type proposalReply struct {
	DiskFull bool `json:"disk_full,omitempty"` // and so not committed
}

const proposeCall = call[proposal, proposalReply]("/propose")
