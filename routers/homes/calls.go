package homes

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Why a call can fail, beside the engine's refusals and the caller's context.
var (
	ErrNoMajority = errors.New("this node reaches neither a majority nor a home of the queue that does, so no lease can be given or ended; try another node, or again later")
	ErrNoHome     = errors.New("the queue's home does not answer, and no other node has taken over yet; try again shortly")
)

// errElsewhere says that the node which was asked does not serve the queue just now,
// or did not answer.
var errElsewhere = errors.New("the node does not serve the queue")

const (
	retryPause = 20 * time.Millisecond
	// A call looks for the home for majorityPatience on a node with no majority, and
	// else for homePatience, which outlasts a failover.
	majorityPatience = 2 * time.Second
	homePatience     = 12 * time.Second
	// A claim that was out for heldAfter, which no dial takes, was waiting at a home.
	heldAfter = dialLimit + time.Second
	// asideLimit bounds a call that is tried once, because its caller can do without.
	asideLimit = 3 * time.Second
	// idleEvery is how often a worker's line is told that there is nothing.
	idleEvery = 15 * time.Second
)

// operation is what a request asks. The numbers go between nodes.
type operation uint8

const (
	opClaim operation = iota + 1
	opAck
	opNack
	opExtend
	opRelease
	opCount
	opForget
	opCheckStorage // of the node, not of a queue
)

type request struct {
	op    operation
	topic record.TopicID
	queue.Holder

	max                      int
	leaseMs, delayMs, waitMs int64
	refs                     []queue.Ref
	deleted                  record.Set

	// have is the log of the node that passed the call on.
	have   record.Vector
	passed bool
}

// Result is the outcome of a call, with the queue's figures after it.
type Result struct {
	queue.Counts
	Claimed           []queue.Delivery
	Extended, Skipped []uint64
	Deadline          int64 // of the extended leases

	effect
}

// effect is what a call has done to the logs, for the node that passed it on.
type effect struct {
	removed record.Set
	// deadLetters are in that topic up to these positions.
	deadLetterTopic record.TopicID
	deadLetters     record.Vector
}

// Claim is a worker's request for jobs.
type Claim struct {
	Worker  string
	Max     int
	LeaseMs int64 // zero: the queue's own
	WaitMs  int64 // for a job, if there is none
}

func (c Claim) request(topic record.TopicID) *request {
	return &request{op: opClaim, topic: topic, Holder: queue.Holder{Worker: c.Worker}, max: c.Max, leaseMs: c.LeaseMs, waitMs: c.WaitMs}
}

// Claim leases jobs. Like the other calls on leases, it waits through a failover.
func (h *Homes) Claim(ctx context.Context, topic record.TopicID, c Claim) (Result, error) {
	return h.call(ctx, c.request(topic))
}

// Ack deletes the jobs that the worker holds, as durably as an append. If the home is
// lost before it has answered, they are skipped although they may have been deleted.
func (h *Homes) Ack(ctx context.Context, topic record.TopicID, worker string, refs []queue.Ref) (Result, error) {
	return h.call(ctx, &request{op: opAck, topic: topic, Holder: queue.Holder{Worker: worker}, refs: refs})
}

// Nack gives back the jobs that the worker holds.
func (h *Homes) Nack(ctx context.Context, topic record.TopicID, worker string, refs []queue.Ref, delayMs int64) (Result, error) {
	return h.call(ctx, &request{op: opNack, topic: topic, Holder: queue.Holder{Worker: worker}, refs: refs, delayMs: delayMs})
}

// Extend has the leases that the worker holds end leaseMs from now.
func (h *Homes) Extend(ctx context.Context, topic record.TopicID, worker string, refs []queue.Ref, leaseMs int64) (Result, error) {
	return h.call(ctx, &request{op: opExtend, topic: topic, Holder: queue.Holder{Worker: worker}, refs: refs, leaseMs: leaseMs})
}

// Work keeps up to c.Max jobs leased to one caller, and releases them when it returns:
// when ctx ends, deliver fails, or the queue does. While there are no jobs, or no
// home, deliver is called with none now and then.
func (h *Homes) Work(ctx context.Context, topic record.TopicID, c Claim, deliver func([]queue.Delivery) error) error {
	holder := queue.Holder{Worker: c.Worker, Line: queue.LineID(rand.Uint64() | 1)}
	// Failing that, the home releases them when it loses its link to this node.
	defer func() { _, _ = h.aside(h.ctx, &request{op: opRelease, topic: topic, Holder: holder}) }()
	for {
		r := c.request(topic)
		r.Holder, r.waitMs = holder, idleEvery.Milliseconds()
		result, err := h.call(ctx, r)
		if err == nil || errors.Is(err, ErrNoMajority) || errors.Is(err, ErrNoHome) {
			err = deliver(result.Claimed)
		}
		if err != nil {
			return err
		}
	}
}

// Counts asks a queue's home for its figures, and reports whether it answered. It
// does not wait for one that is known to be out of reach.
func (h *Homes) Counts(ctx context.Context, topic record.TopicID) (counts queue.Counts, known bool) {
	result, err := h.aside(ctx, &request{op: opCount, topic: topic})
	return result.Counts, err == nil
}

// LocalCounts returns the figures of a queue, and false if it does not live here.
func (h *Homes) LocalCounts(entry *catalog.Topic) (queue.Counts, bool) {
	if !h.serves(entry) {
		return queue.Counts{}, false
	}
	h.mu.RLock()
	d := h.desks[entry.ID]
	h.mu.RUnlock()
	if d != nil {
		result, err := d.count(h.ctx, nil)
		return result.Counts, err == nil
	}
	log := h.engine.Topic(entry.ID)
	if log == nil {
		return queue.Counts{}, false
	}
	stats, err := log.Stats()
	return queue.Counts{Ready: stats.Count}, err == nil
}

// Deleted tells a queue's home of this node's deletes ahead of the mirror, so that
// the next claim through this node gets none of those jobs.
func (h *Homes) Deleted(ctx context.Context, topic record.TopicID) {
	if log := h.engine.Topic(topic); log != nil {
		deleted, _ := log.Deletes(0)
		_, _ = h.aside(ctx, &request{op: opForget, topic: topic, deleted: deleted}) // or else the mirror does
	}
}

func (h *Homes) aside(ctx context.Context, r *request) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, asideLimit)
	defer cancel()
	return h.try(ctx, r)
}

// call tries until a home has answered. Any call may be made twice: the jobs of a
// claim whose answer was lost come again when their leases end.
func (h *Homes) call(ctx context.Context, r *request) (Result, error) {
	var lost time.Time
	for began, waitMs := time.Now(), r.waitMs; ; r.waitMs = max(waitMs-time.Since(began).Milliseconds(), 0) {
		tried := time.Now()
		result, err := h.try(ctx, r)
		if !errors.Is(err, errElsewhere) {
			return result, err
		}
		// Each loss of a home gets the whole patience, but only until the claim's own
		// wait is over: a home that takes calls and then goes silent looks the same.
		if lost.IsZero() || r.waitMs > 0 && time.Since(tried) > heldAfter {
			lost = time.Now()
		}
		switch _, stands := h.cluster.Standing(); {
		case h.ctx.Err() != nil:
			return Result{}, engine.ErrClosed
		case !stands && time.Since(lost) > majorityPatience:
			return Result{}, ErrNoMajority
		case time.Since(lost) > homePatience:
			return Result{}, ErrNoHome
		case !sleep.For(ctx, retryPause):
			return Result{}, ctx.Err()
		}
	}
}

func (h *Homes) try(ctx context.Context, r *request) (Result, error) {
	entry, log := h.cluster.Catalog().TopicByID(r.topic), h.engine.Topic(r.topic)
	switch {
	case entry == nil || log == nil:
		return Result{}, engine.ErrDropped
	case h.serves(entry):
		r.have, r.passed = nil, false
		return h.serve(ctx, r)
	case !h.cluster.Reaches(entry.Home):
		return Result{}, errElsewhere
	}
	if r.op == opClaim || r.op == opCount {
		h.routers.CatchUp(ctx, r.topic)
		r.have = log.Vector()
	}
	result, err := h.pass(ctx, entry.Home, r)
	if err == nil {
		h.show(ctx, log, result.effect)
	}
	return result, err
}

// show has this node's logs show what the home has done, ahead of the mirror.
func (h *Homes) show(ctx context.Context, log *engine.Topic, done effect) {
	if letters := h.engine.Topic(done.deadLetterTopic); letters != nil {
		awaitRecords(ctx, letters, done.deadLetters)
	}
	_, _ = log.Remove(done.removed) // or else the mirror does
}

// serve answers a call on a queue that lives here.
func (h *Homes) serve(ctx context.Context, r *request) (Result, error) {
	if !h.started.Load() {
		return Result{}, errElsewhere
	}
	if r.op == opCheckStorage {
		return Result{}, h.storageFailure()
	}
	d, err := h.desk(r.topic)
	if err != nil {
		return Result{}, err
	}
	switch r.op {
	case opClaim:
		return d.claim(ctx, r)
	case opAck, opNack, opExtend:
		return d.settle(r)
	case opRelease:
		return Result{}, d.release(r.Line)
	case opCount:
		h.routers.CatchUp(ctx, d.id)
		return d.count(ctx, r.have)
	case opForget:
		return Result{}, d.forget(r.deleted)
	}
	return Result{}, errors.New("the queue's home runs a release that does not know this call")
}
