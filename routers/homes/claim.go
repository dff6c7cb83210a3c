package homes

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/queue"
)

// lookEvery is how often claims that wait are looked at with no cause, which is how
// they learn that the home has lost its majority, or a line its job to a delete.
const lookEvery = time.Second

func maxDeliveries(config *catalog.Config) int64 {
	if config.DeadLetter == nil {
		return 0
	}
	return config.MaxDeliveries
}

func (d *desk) claim(ctx context.Context, r *request) (Result, error) {
	d.homes.routers.CatchUp(ctx, d.id)
	d.log.Touch()
	w := waiter{ctx: ctx, request: r}
	queued := d.begin(&w)
	d.leave()
	if queued != nil {
		d.await(queued)
		w = *queued
	}
	if w.err == nil && w.move != nil {
		d.awaitMove(&w)
	}
	return w.result, w.err
}

// begin enters the desk, and either answers a claim or returns its place in line.
func (d *desk) begin(w *waiter) *waiter {
	if w.err = d.enter(true); w.err == nil && d.counts().Ready < int64(w.max) {
		w.err = d.catchUp(w.ctx, w.have, true)
	}
	if w.err == nil {
		w.err = d.reserveNumbers(w.ctx)
	}
	// A line's jobs are released once its claim has been cancelled, so none may be
	// leased after that.
	if w.err = cmp.Or(w.err, w.ctx.Err()); w.err != nil {
		return nil
	}
	defer d.rouse()
	now, jitter := time.Now(), time.Duration(d.entry.Config.ClaimJitterMs)*time.Millisecond
	if jitter == 0 {
		if d.take(w, d.wants(w)); w.isServed() || w.waitMs == 0 {
			w.result.Counts = d.counts()
			return nil
		}
	} else if d.windowEnds.IsZero() {
		d.windowEnds = now.Add(jitter)
	}
	if !d.dispatching {
		if d.dispatching = d.homes.spawn(d.dispatch); !d.dispatching {
			w.err = errElsewhere
			return nil
		}
	}
	queued := &waiter{ctx: w.ctx, request: w.request, until: now.Add(time.Duration(w.waitMs) * time.Millisecond), answered: make(chan struct{})}
	d.waiters = append(d.waiters, queued)
	return queued
}

func (d *desk) ceiling() uint64 {
	if d.entry.IsSharedQueue() {
		return d.entry.Numbers.Ceiling
	}
	return math.MaxUint64
}

// reserveNumbers asks for more, outside the desk, when the log has outgrown them.
func (d *desk) reserveNumbers(ctx context.Context) error {
	entry, head := d.entry, d.stats.Head
	if d.base+uint64(head) <= d.ceiling() {
		return nil
	}
	d.leave()
	err := d.homes.cluster.ReserveNumbers(ctx, entry, head)
	return cmp.Or(d.enter(true), err)
}

// wants is how many jobs a claim has room for. A line's max counts those that it holds.
func (d *desk) wants(w *waiter) int { return max(w.max-d.table.Held(w.Line), 0) }

func (d *desk) take(w *waiter, most int) {
	config, hadDoomed := &d.entry.Config, d.table.HasDoomed()
	w.result.Claimed, w.err = d.table.Claim(queue.Terms{
		Holder: w.Holder, Max: most, LeaseMs: cmp.Or(w.leaseMs, config.LeaseMs), MaxDeliveries: maxDeliveries(config), Ceiling: d.ceiling(),
	})
	if d.table.HasDoomed() && (!hadDoomed || len(w.result.Claimed) == 0) {
		w.move = d.startMove()
	}
}

// waiting is the claims that wait for a job, or for others to share the jobs with.
type waiting struct {
	waiters     []*waiter // by arrival
	windowEnds  time.Time // zero unless claims are being gathered
	dispatching bool
	interrupt   context.CancelFunc // ends the dispatcher's wait
}

// waiter is one claim.
type waiter struct {
	*request
	ctx      context.Context
	until    time.Time
	answered chan struct{}

	result Result
	err    error
	move   *move // of the jobs that it has doomed
}

func (w *waiter) isServed() bool { return w.err != nil || len(w.result.Claimed) > 0 }

// rouse has the claims that wait looked at.
func (d *desk) rouse() {
	if d.interrupt != nil {
		d.interrupt()
	}
}

func (d *desk) await(w *waiter) {
	select {
	case <-w.answered:
	case <-w.ctx.Done():
		d.mu.Lock()
		d.rouse()
		d.mu.Unlock()
		<-w.answered
	}
}

// dispatch answers the claims that wait, for as long as there are any.
func (d *desk) dispatch() {
	for {
		err := d.enter(true)
		if d.homes.ctx.Err() != nil {
			err = errElsewhere
		}
		answered, again := d.round(err)
		ctx, cancel := context.WithTimeout(d.homes.ctx, again)
		head, more := d.stats.Head, len(d.waiters) > 0
		if d.interrupt = cancel; !more {
			d.waiting = waiting{}
		}
		d.leave()
		for _, w := range answered {
			close(w.answered)
		}
		if more {
			_ = d.log.Wait(ctx, head) // the next round meets the same error
		}
		if cancel(); !more {
			return
		}
	}
}

// round takes out of line the claims that can be answered, and says when the next
// round is due.
func (d *desk) round(err error) (answered []*waiter, again time.Duration) {
	now := time.Now()
	gathering := now.Before(d.windowEnds)
	for _, w := range d.waiters {
		w.err = cmp.Or(err, w.ctx.Err())
	}
	if err == nil && !gathering {
		d.windowEnds = time.Time{}
		d.share()
	}
	again = lookEvery
	d.waiters = slices.DeleteFunc(d.waiters, func(w *waiter) bool {
		if !w.isServed() && (gathering || now.Before(w.until)) {
			again = min(again, max(w.until.Sub(now), d.windowEnds.Sub(now)))
			return false
		}
		if answered = append(answered, w); w.err == nil {
			w.result.Counts = d.counts()
		}
		return true
	})
	if gathering {
		again = min(again, d.windowEnds.Sub(now))
	} else if err == nil {
		if due, ok := d.table.NextDue(); ok {
			again = min(again, time.Duration(due-d.homes.now().UnixMilli())*time.Millisecond)
		}
	}
	return answered, again
}

// share parts the ready jobs among the claims. One that takes less than its share,
// because its jobs are large, leaves the rest to those that have none.
func (d *desk) share() {
	for given := true; given && d.counts().Ready > 0; {
		wants := make([]int, len(d.waiters))
		for i, w := range d.waiters {
			if !w.isServed() {
				wants[i] = d.wants(w)
			}
		}
		given = false
		for i, share := range queue.Share(int(d.counts().Ready), wants) {
			if w := d.waiters[i]; share > 0 {
				d.take(w, share)
				given = given || w.isServed()
			}
		}
	}
}
