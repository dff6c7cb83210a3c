package api

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	// ingestMostDebts is how many writes may wait for durable acks before a
	// connection's replies wait too.
	ingestMostDebts = 1 << 16
	// ingestArchivePatience is long because a store that fails one node mostly fails
	// all, and the replay on another would be of all that is unconfirmed.
	ingestArchivePatience = time.Minute
	// ingestGlance is enough to learn that a write can never be confirmed.
	ingestGlance = time.Millisecond
)

// ingestDebt is a write that has had its ok and is owed a durable ack.
type ingestDebt struct {
	name  string
	to    *ingestTopic
	write engine.Appended
	frame uint64
	seq   record.Seq // as the ok gave it
}

// promise returns the seq for the ok of a write that will be owed a durable ack.
//
// A client takes a frame for durable once a durable ack has reached the seq of its
// ok. A repeat has an old seq, which an ack for other records may have passed or be
// about to. So its ok gives the highest seq so far, and comes only when that is
// safe: the records are among those already owed for, or are durable.
func (in *ingest) promise(t *ingestTopic, write engine.Appended, frame uint64) (seq record.Seq, err error) {
	switch {
	case write.Last <= t.promisedSeq && t.promised.At(write.End.Stream) < write.End.Position:
		err = in.awaitLevel(in.waiting, in.durable, t, write, frame)
	case write.Deduped && in.durable == catalog.AckArchive:
		// Retention may have taken it since, and then it would be replayed for ever.
		ctx, cancel := context.WithTimeout(in.waiting, ingestGlance)
		defer cancel()
		if err = in.awaitArchive(ctx, t, write, frame); !errors.Is(err, engine.ErrNotDurable) {
			err = nil
		}
	}
	if err == nil {
		t.promisedSeq = max(t.promisedSeq, write.Last)
		t.promised.Advance(write.End.Stream, write.End.Position)
	}
	return t.promisedSeq, err
}

// confirm sends durable acks, each for all that was owed when the last went out.
func (in *ingest) confirm() error {
	for range in.owed.added {
		debts := in.owed.take()
		if err := in.awaitDebts(debts); err != nil {
			return err
		}
		var moved []qwp.TopicSeq
		seen := map[string]bool{}
		for _, d := range slices.Backward(debts) {
			if !seen[d.name] {
				seen[d.name], moved = true, append(moved, qwp.TopicSeq{Topic: d.name, Seq: int64(d.seq)})
			}
		}
		for topics := range slices.Chunk(moved, qwp.MaxReplyTopics) {
			if err := in.reply(&qwp.Reply{Status: qwp.StatusDurable, Topics: topics}); err != nil {
				return err
			}
		}
		in.owed.room.Release(int64(len(debts)))
	}
	return nil
}

func (in *ingest) awaitDebts(debts []ingestDebt) error {
	ctx, patience := in.waiting, ingestPatience
	if in.durable == catalog.AckArchive {
		patience = ingestArchivePatience
	}
	if in.first.IsSet() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	type stream struct {
		to *ingestTopic
		id record.StreamID
	}
	furthest := map[stream]ingestDebt{}
	for _, d := range debts {
		if s := (stream{d.to, d.write.End.Stream}); d.write.End.Position > furthest[s].write.End.Position {
			furthest[s] = d
		}
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(64)
	for _, d := range furthest {
		group.Go(func() error { return in.awaitLevel(groupCtx, in.durable, d.to, d.write, d.frame) })
	}
	err := group.Wait()
	// The archive passes over what retention took first, and says so only if asked.
	for i := 0; i < len(debts) && err == nil && in.durable == catalog.AckArchive; i++ {
		err = in.awaitArchive(ctx, debts[i].to, debts[i].write, debts[i].frame)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return noQuorum.errorf("the records did not reach the level %q within %v", in.durable, patience)
	}
	return err
}

// ingestDebts is the queue from answer to confirm.
type ingestDebts struct {
	room  *semaphore.Weighted
	added chan struct{}

	mu    sync.Mutex
	debts []ingestDebt
}

func (q *ingestDebts) init() {
	q.room, q.added = semaphore.NewWeighted(ingestMostDebts), make(chan struct{}, 1)
}

func (q *ingestDebts) add(ctx context.Context, debts []ingestDebt) error {
	for _, d := range debts {
		if err := q.room.Acquire(ctx, 1); err != nil {
			return err
		}
		q.mu.Lock()
		q.debts = append(q.debts, d)
		q.mu.Unlock()
		sleep.Wake(q.added)
	}
	return nil
}

func (q *ingestDebts) take() (debts []ingestDebt) {
	q.mu.Lock()
	defer q.mu.Unlock()
	debts, q.debts = q.debts, nil
	return debts
}

func (q *ingestDebts) close() { close(q.added) }
