package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

func newQueue(t *testing.T, jobs int) (context.Context, *client.Client, string) {
	t.Parallel()
	ctx, c, queue := begin(t)
	create(ctx, t, c, queue, client.TopicPatch{Type: client.TypeQueue, Lease: new(time.Hour)})
	write(ctx, t, c, queue, numbers(0, jobs)...)
	return ctx, c, queue
}

func counts(ctx context.Context, t *testing.T, c *client.Client, queue string) [3]int64 {
	t.Helper()
	topic, err := c.Topic(ctx, queue)
	must(t, err)
	return [3]int64{topic.Count, topic.Queue.Ready, topic.Queue.InFlight}
}

func TestLeasesAreClaimedExtendedAndSettled(t *testing.T) {
	ctx, c, queue := newQueue(t, 4)
	claimed, err := c.Claim(ctx, queue, "w", client.ClaimOptions{Max: 3, WithOrigin: true})
	must(t, err)
	jobs := claimed.Jobs
	equal(t, []any{len(jobs), claimed.Ready, string(jobs[2].Record.Data), jobs[2].Deliveries, jobs[2].Record.Origin.Node}, []any{3, int64(1), "2", 1, "solo"})
	extended, err := c.Extend(ctx, queue, jobs[:1], 5*time.Hour)
	must(t, err)
	equal(t, extended.Deadlines[1].Sub(jobs[0].Deadline).Round(time.Hour), 4*time.Hour)

	_, err = c.Nack(ctx, queue, jobs[:1], 0)
	must(t, err)
	_, err = c.Nack(ctx, queue, jobs[1:2], time.Hour)
	must(t, err)
	claimed, err = c.Claim(ctx, queue, "w", client.ClaimOptions{})
	must(t, err)
	equal(t, claimed.Jobs[0].Deliveries, 2)
	settled, err := c.Ack(ctx, queue, jobs) // the first is the same worker's again, under another lease
	must(t, err)
	equal(t, settled, client.Settled{Skipped: []uint64{1, 2}, Ready: 1, InFlight: 1})
}

func TestWorkFinishesEachJobAndRetriesThoseThatFail(t *testing.T) {
	const jobs, concurrency = 200, 8
	ctx, c, queue := newQueue(t, jobs)
	working, stop := context.WithCancel(ctx)
	defer stop()
	var (
		mu             sync.Mutex
		done           []string
		running, fault atomic.Int64
	)
	err := c.Work(working, queue, client.WorkOptions{
		Concurrency: concurrency, RetryDelay: func(client.Job, error) time.Duration { return time.Millisecond },
		OnError: func(client.Job, error) { fault.Add(1) },
	}, func(_ context.Context, job client.Job) error {
		if now := running.Add(1); now > concurrency {
			t.Errorf("%d handlers run at once", now)
		}
		defer running.Add(-1)
		if job.Record.Seq%10 == 0 && job.Deliveries == 1 {
			return errors.New("not yet")
		}
		mu.Lock()
		defer mu.Unlock()
		if done = append(done, string(job.Record.Data)); len(done) == jobs {
			stop()
		}
		return nil
	})
	is(t, err, context.Canceled)
	equal(t, slices.Sorted(slices.Values(done)), slices.Sorted(slices.Values(numbers(0, jobs))))
	equal(t, fault.Load(), jobs/10)
	equal(t, counts(ctx, t, c, queue), [3]int64{})
}

func TestWorkKeepsALeaseForAsLongAsItsHandlerTakes(t *testing.T) {
	ctx, c, queue := newQueue(t, 1)
	working, stop := context.WithCancel(ctx)
	defer stop()
	const lease = 4 * time.Second
	err := c.Work(working, queue, client.WorkOptions{Lease: lease}, func(handling context.Context, _ client.Job) error {
		defer stop()
		rival, err := c.Claim(ctx, queue, "rival", client.ClaimOptions{Wait: lease + time.Second})
		if err != nil || len(rival.Jobs) > 0 || handling.Err() != nil {
			t.Errorf("a rival got %+v, %v, and the handler's context has %v", rival, err, context.Cause(handling))
		}
		return nil
	})
	is(t, err, context.Canceled)
	equal(t, counts(ctx, t, c, queue), [3]int64{})
}

func TestAWorkerThatIsCutOffStopsItsHandlerAndCarriesOnLater(t *testing.T) {
	ctx, _, queue := newQueue(t, 1)
	working, stop := context.WithCancel(ctx)
	defer stop()
	l, told := newLink(t, sound), make(chan error, 100)
	options := client.WorkOptions{Lease: 500 * time.Millisecond, OnError: func(_ client.Job, err error) { told <- err }}
	err := connect(t, client.Config{URLs: []string{l.URL}, RetryFor: patience}).Work(working, queue, options, func(handling context.Context, job client.Job) error {
		if job.Deliveries > 1 {
			stop()
			return nil
		}
		l.turn(broken)
		<-handling.Done()
		l.turn(sound)
		return handling.Err()
	})
	is(t, err, context.Canceled)
	is(t, <-told, client.ErrLeaseLost)
}

func TestWorkGivesUnfinishedJobsBackWhenItEnds(t *testing.T) {
	ctx, c, queue := newQueue(t, 5)
	working, stop := context.WithCancel(ctx)
	defer stop()
	var begun atomic.Int64
	options := client.WorkOptions{Concurrency: 3, OnError: func(_ client.Job, err error) { t.Error(err) }}
	is(t, c.Work(working, queue, options, func(handling context.Context, _ client.Job) error {
		if begun.Add(1) == 3 {
			stop()
		}
		<-handling.Done()
		return fmt.Errorf("interrupted: %w", handling.Err())
	}), context.Canceled)
	equal(t, counts(ctx, t, c, queue), [3]int64{5, 5, 0})
}

func TestWorkEndsWhenThereIsNoSuchQueue(t *testing.T) {
	ctx, c, queue := newQueue(t, 1)
	options := client.WorkOptions{OnError: func(client.Job, error) {}}
	is(t, c.Work(ctx, queue, options, func(ctx context.Context, _ client.Job) error {
		_, err := c.DeleteTopic(ctx, queue, client.DeleteTopicOptions{})
		return err
	}), client.ErrTopicNotFound)
	write(ctx, t, c, queue, "1")
	is(t, c.Work(ctx, queue, options, nil), client.ErrNotAQueue)
}
