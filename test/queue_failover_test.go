package test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// queueConfig has leases that outlast any test.
const queueConfig = `{"type":"queue","lease_ms":3600000}`

// firstNumbers is how many job numbers a queue's first home has at first.
const firstNumbers = 10_000_000_000

type queueJob struct {
	Seq     uint64 `json:"$seq"`
	Data    string
	LeaseID string `json:"lease_id"`
}

func queueClaim(c *harness.Client, worker string, most, waitMs int) ([]queueJob, error) {
	var reply struct{ Claimed []queueJob }
	err := c.Call("POST /v0/topics/q/claim", map[string]any{"node": worker, "max": most, "wait_ms": waitMs}, &reply)
	return reply.Claimed, err
}

// queueSettle makes an ack, a nack or an extend, and returns how many jobs it skipped.
func queueSettle(c *harness.Client, verb, worker string, jobs []queueJob) (skipped int, err error) {
	seqs, leases := []uint64{}, []string{}
	for _, job := range jobs {
		seqs, leases = append(seqs, job.Seq), append(leases, job.LeaseID)
	}
	var reply struct{ Skipped []uint64 }
	err = c.Call("POST /v0/topics/q/"+verb, map[string]any{"node": worker, "seqs": seqs, "lease_ids": leases, "lease_ms": 3_600_000}, &reply)
	return len(reply.Skipped), err
}

// queueAwaitJobs claims, through any failover, until it has so many jobs.
func queueAwaitJobs(t *testing.T, c *harness.Client, worker string, count int) (jobs []queueJob) {
	t.Helper()
	harness.Eventually(t, func() error {
		more, err := queueClaim(c, worker, count-len(jobs), 100)
		if jobs = append(jobs, more...); len(jobs) < count {
			return errors.Join(fmt.Errorf("got %d jobs of %d", len(jobs), count), err)
		}
		return nil
	})
	return jobs
}

func queueMustSkip(t *testing.T, c *harness.Client, worker string, jobs []queueJob, want int) {
	t.Helper()
	var skipped int
	harness.Eventually(t, func() (err error) {
		skipped, err = queueSettle(c, "ack", worker, jobs)
		return err
	})
	if skipped != want {
		t.Fatalf("the ack of %+v on %s skipped %d, want %d", jobs, c.URL, skipped, want)
	}
}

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

func TestAHomeThatIsCutOffFinishesNothingOnceItsSuccessorLeases(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	home := c.Leader()
	other := c.Without(home)[0]
	home.Create("topics/q", queueConfig)
	home.Create("topics/own", `{"type":"queue","mirror":"none"}`)
	awaitCatalog(t, c.Nodes)
	other.Write("q", "", "a", "b", "c")
	old := queueAwaitJobs(t, home.Client, "w", 2)
	work := other.Session().Work("/v0/topics/q/work?node=stream")
	work.Next("job", `{"data":"c"}`)

	c.Isolate(home)
	cut := time.Now()
	first := work.Next("job", `{"data":"a","deliveries":1}`).Number("$seq")
	t.Logf("the successor leased %v after the cut", time.Since(cut))
	if first <= firstNumbers {
		t.Errorf("the successor's first number is %v", first)
	}
	refused := []func() *contract.Reply{
		home.Session().Start("POST /v0/topics/q/claim", `{"node":"w"}`),
		home.Session().Start("POST /v0/topics/q/ack", fmt.Sprintf(`{"node":"w","seqs":[%d]}`, old[0].Seq)),
		home.Session().Start("POST /v0/topics/q/extend", fmt.Sprintf(`{"node":"w","seqs":[%d],"lease_ms":1000}`, old[0].Seq)),
	}
	for _, reply := range refused {
		reply().Fails(503, "no_quorum")
	}
	home.Do("GET /v0/topics/q", "").Is(200, `{"count":3}`)
	home.Write("q", "", "d")

	// A queue that is not mirrored is each node's own, and needs no majority.
	for _, n := range []*harness.Node{home, other} {
		n.Write("own", "", n.Name)
		n.Do("POST /v0/topics/own/claim", `{"node":"w","max":9}`).Is(200, `{"claimed":[{"$seq":1,"data":"`+n.Name+`"}]}`)
		n.Do("GET /v0/topics/own", "").Is(200, `{"queue":{"in_flight":1,"home":"`+n.Name+`"}}`)
	}

	// The same worker holds the same job again, and its old word for it counts for nothing.
	c.Heal()
	fresh := queueAwaitJobs(t, other.Client, "w", 3)
	for _, n := range []*harness.Node{other, home} {
		queueMustSkip(t, n.Client, "w", old, len(old))
		n.Do("POST /v0/topics/q/ack", `{"node":"w","seqs":[1,2,3,4]}`).Is(200, `{"acked":0,"in_flight":4}`)
	}
	queueMustSkip(t, home.Client, "w", fresh, 0)
	home.AwaitReply("GET /v0/topics/q", `{"count":1}`)
}

func TestAQueueOutlivesAHomeThatIsWipedOrRemoved(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	home, other := c.Nodes[0], c.Nodes[1]
	home.Create("topics/q", queueConfig)
	home.Write("q", "", "a", "b")
	for _, n := range c.Nodes {
		n.AwaitData("q", "a", "b")
	}
	old := queueAwaitJobs(t, other.Client, "w", 2)
	home.Kill()
	other.Do("GET /v0/topics/q", "").Is(200, `{"count":2,"queue":{"ready":2,"in_flight":0}}`)
	home.Wipe()
	home.Start()
	second := queueAwaitJobs(t, home.Client, "w", 2)
	queueMustSkip(t, home.Client, "w", old, 2)

	name := home.Do("GET /v0/topics/q", "").String("queue.home")
	survivor := c.Nodes[0]
	if survivor.Name == name {
		survivor = other
	}
	harness.Eventually(t, func() error { return survivor.Call("DELETE /v0/cluster/nodes/"+name, nil, nil) })
	third := queueAwaitJobs(t, survivor.Client, "w", 2)
	if second[0].Seq <= firstNumbers || third[0].Seq <= second[1].Seq {
		t.Errorf("the homes gave %+v, %+v and %+v", old, second, third)
	}
	queueMustSkip(t, survivor.Client, "w", second, 2)
	queueMustSkip(t, survivor.Client, "w", third, 0)
}

func TestAnEphemeralQueueMovesToANodeThatStillHasItsJobs(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	home := c.Nodes[0]
	home.Create("topics/q", `{"type":"queue","durability":"ephemeral"}`)
	home.Write("q", "", "a", "b")
	for _, n := range c.Nodes {
		n.AwaitData("q", "a", "b")
	}
	home.Stop()
	home.Start()
	queueMustSkip(t, home.Client, "w", queueAwaitJobs(t, home.Client, "w", 2), 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":0}`)
	}
}

func TestARepairedHomeHandsOutEveryUnfinishedJobUnderNumbersOfItsOwn(t *testing.T) {
	t.Parallel()
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	home := c.Nodes[0]
	home.Create("topics/q", `{"type":"queue","lease_ms":3600000,"leases_durable":true}`)
	var written []string
	for range 40 {
		written = append(written, noise(random, 8000))
		home.Write("q", "", written[len(written)-1])
	}
	old := queueAwaitJobs(t, home.Client, "w", 30)
	queueMustSkip(t, home.Client, "w", old[:2], 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":38}`)
	}
	home.Stop()
	flipBit(t, home.Files("records/segments/*.seg")[0], middle)
	home.Offline("repair").Exits(0)
	home.Start()

	jobs := queueAwaitJobs(t, home.Client, "w", 38)
	for i, job := range jobs {
		if job.Data != written[2+i] || job.Seq <= 40 {
			t.Fatalf("job %d has the number %d, or is not the one that was written", i, job.Seq)
		}
	}
	queueMustSkip(t, home.Client, "w", old, len(old))
	queueMustSkip(t, home.Client, "w", jobs, 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":0}`)
	}
}
