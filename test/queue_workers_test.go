package test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// queueLedger is what all workers together have seen.
type queueLedger struct {
	t *testing.T

	mu      sync.Mutex
	holders map[uint64]string // by number, and so for each home apart
	data    map[uint64]string
	done    map[string]bool
}

func (l *queueLedger) take(worker string, jobs []queueJob) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, job := range jobs {
		if other := l.holders[job.Seq]; other != "" {
			l.t.Errorf("%s was given job %d, which %s holds or has finished", worker, job.Seq, other)
		}
		if data, known := l.data[job.Seq]; known && data != job.Data {
			l.t.Errorf("the number %d names both %s and %s", job.Seq, data, job.Data)
		}
		l.holders[job.Seq], l.data[job.Seq] = worker, job.Data
	}
}

func (l *queueLedger) settle(finished, givenBack []queueJob) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, job := range finished {
		l.done[job.Data] = true
	}
	for _, job := range givenBack {
		delete(l.holders, job.Seq)
	}
}

func (l *queueLedger) finished() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.done)
}

// work finishes most jobs and gives some back. It turns to the next node when one fails.
func (l *queueLedger) work(ctx context.Context, name string, nodes []*harness.Client, at int, random *rand.Rand, claimed func()) {
	insist := func(call func(*harness.Client) error) {
		for ctx.Err() == nil && call(nodes[at%len(nodes)]) != nil {
			at++
		}
	}
	for ctx.Err() == nil {
		var jobs []queueJob
		insist(func(c *harness.Client) (err error) {
			jobs, err = queueClaim(c, name, 1+random.IntN(30), 100)
			return err
		})
		if l.take(name, jobs); len(jobs) == 0 {
			continue
		}
		claimed()
		back := max(random.IntN(5)-3, 0)
		l.settle(jobs[back:], jobs[:back])
		for verb, jobs := range map[string][]queueJob{"ack": jobs[back:], "nack": jobs[:back]} {
			insist(func(c *harness.Client) (err error) {
				if len(jobs) > 0 {
					_, err = queueSettle(c, verb, name, jobs)
				}
				return err
			})
		}
	}
}

func TestWorkersFinishEveryJobWhileTheHomeIsKilled(t *testing.T) {
	t.Parallel()
	const total, workers = 10_000, 20
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	home := c.Nodes[random.IntN(3)]
	home.Create("topics/q", queueConfig)
	for batch := range total / 100 {
		data := make([]string, 100)
		for i := range data {
			data[i] = fmt.Sprint("job", batch*100+i)
		}
		c.Nodes[batch%3].Write("q", "", data...)
	}

	ledger := &queueLedger{t: t, holders: map[uint64]string{}, data: map[uint64]string{}, done: map[string]bool{}}
	ctx, stop := context.WithCancel(t.Context())
	var working sync.WaitGroup
	defer working.Wait()
	defer stop()
	// The first worker past a third of the jobs kills the home, while it holds some.
	var killed atomic.Pointer[time.Time]
	kill := sync.OnceFunc(func() {
		home.Kill()
		killed.Store(new(time.Now()))
	})
	for i := range workers {
		random := rand.New(rand.NewPCG(random.Uint64(), 0))
		working.Go(func() {
			ledger.work(ctx, fmt.Sprint("w", i), c.Clients(), i, random, func() {
				if ledger.finished() > total/3 {
					kill()
				}
			})
		})
	}
	harness.Eventually(t, func() error {
		if done := ledger.finished(); killed.Load() == nil || done < 2*total/3 {
			return fmt.Errorf("%d jobs are done", done)
		}
		return nil
	})
	t.Logf("two thirds were done %v after the kill", time.Since(*killed.Load()))

	home.Start()
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":0,"queue":{"ready":0,"in_flight":0,"estimated":"<absent>"}}`)
	}
	if done := ledger.finished(); done != total {
		t.Errorf("the queue is empty, and workers have had %d jobs of %d", done, total)
	}
}
