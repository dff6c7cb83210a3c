// Package campaign runs a real cluster under every kind of client while its nodes
// fail, records what the clients did and saw, and holds that against the docs.
//
// The history and its judge are plain data and functions. docs/testing.md has the
// command and says what the counts mean.
package campaign

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

var (
	seed     = flag.Uint64("seed", 1, "chooses the faults and the clients' moves")
	duration = flag.Duration("duration", time.Minute, "how long the faults go on")
)

func TestMain(m *testing.M) { harness.Main(m) }

// campaign is one run. Its cluster and its nodes' processes belong to the test's
// goroutine.
type campaign struct {
	t          *testing.T
	cluster    *harness.Cluster
	nodes      []*node
	archiveURL string
	began      time.Time
	random     *rand.Rand
	events     []string // what was done to the nodes

	mu sync.Mutex
	history
	deletable []int // writes
}

func (c *campaign) now() time.Duration { return time.Since(c.began) }

// fork returns a generator for another goroutine.
func (c *campaign) fork() *rand.Rand { return rand.New(rand.NewPCG(c.random.Uint64(), 0)) }

func (c *campaign) record(change func(*history)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.history)
}

func (c *campaign) event(format string, args ...any) {
	c.events = append(c.events, fmt.Sprintf("%s %7.3fs %s", time.Now().Format("15:04:05.000"), c.now().Seconds(), fmt.Sprintf(format, args...)))
}

// crew is goroutines that are stopped together.
type crew struct {
	sync.WaitGroup
	ctx    context.Context
	cancel context.CancelFunc
}

func (c *campaign) newCrew() *crew {
	w := &crew{}
	w.ctx, w.cancel = context.WithCancel(c.t.Context())
	c.t.Cleanup(w.stop)
	return w
}

// repeat takes a step again and again, with a rest after each.
func (w *crew) repeat(rest time.Duration, step func()) {
	w.Go(func() {
		for step(); w.rest(rest); {
			step()
		}
	})
}

// rest reports whether the crew is to go on.
func (w *crew) rest(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-w.ctx.Done():
	}
	return w.ctx.Err() == nil
}

func (w *crew) stop() {
	w.cancel()
	w.Wait()
}

func TestPromisesHoldThroughFaults(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes over a minute")
	}
	c := &campaign{t: t, began: time.Now(), random: rand.New(rand.NewPCG(*seed, 0)), archiveURL: "file://" + t.TempDir()}
	defer c.keepEvidence()
	c.startCluster()
	c.createTopics()
	gauges := c.watchResources()

	writers, consumers := c.newCrew(), c.newCrew()
	senders := c.startWriters(writers)
	readers := c.startReaders(consumers)
	c.startWorkers(consumers)
	t.Logf("seed %d, %v of faults: %s", *seed, *duration, c.injectFaults())

	writers.stop()
	c.event("the writers have stopped")
	c.cluster.AwaitWhole()
	for _, s := range senders {
		s.finish()
	}
	c.awaitLegacies()
	c.awaitCatchUp(c.nodes)
	c.awaitEmptyQueue()
	consumers.stop()
	harness.AwaitOneCatalog(t, c.cluster.Clients()...)
	c.event("the consumers have stopped")
	v := c.awaitAgreement(readers)
	c.event("the nodes have been read")
	if v.clean() {
		gauges.expectNoLeak()
		c.event("the nodes are at rest")
		c.readRestoredArchive()
		v = judge(&c.history)
	}

	t.Log(c.workDone())
	t.Log("broken promises:", v.tally(broken))
	t.Log("allowed:", v.tally(allowed))
	t.Log(gauges)
	if !v.clean() {
		t.Errorf("promises were broken:\n%s\nthe wipes were %+v", v.evidence(), c.wipes)
	}
}

// workDone says what the clients got done, and fails a run in which one of them
// got nowhere, since that would have proved nothing.
func (c *campaign) workDone() string {
	records, done := map[level]int{}, map[string]int{}
	for _, w := range c.writes {
		if w.outcome == acked {
			records[w.level] += w.size
			done["writes to "+w.topic]++
		}
	}
	for _, d := range c.deletes {
		if d.outcome == acked {
			done["deletes"]++
		}
	}
	for _, l := range c.leases {
		if l.finished != 0 {
			done["jobs"]++
		}
	}
	wanted := []string{"deletes", "jobs"}
	for _, t := range c.topics {
		if t.source == "" {
			wanted = append(wanted, "writes to "+t.name)
		}
	}
	for _, what := range wanted {
		if done[what] == 0 {
			c.t.Errorf("no %s succeeded", what)
		}
	}
	if len(records) < 3 {
		c.t.Errorf("not every ack level was given: %v", records)
	}
	return fmt.Sprintf("acknowledged: %d local, %d quorum and %d archive records, %d deletes, %d jobs",
		records[local], records[quorum], records[archive], done["deletes"], done["jobs"])
}

// keepEvidence saves the faults and the nodes' logs if the test has failed.
func (c *campaign) keepEvidence() {
	if !c.t.Failed() {
		return
	}
	dir, err := os.MkdirTemp("", "topicmesh-campaign-")
	harness.Must(c.t, err)
	harness.Must(c.t, os.WriteFile(filepath.Join(dir, "faults.log"), []byte(strings.Join(c.events, "\n")+"\n"), 0o600))
	for _, n := range c.nodes {
		var log []byte
		for _, p := range n.processes {
			log = fmt.Appendf(log, "== %v\n%s", p, p.Stderr())
		}
		harness.Must(c.t, os.WriteFile(filepath.Join(dir, n.Name+".log"), log, 0o600))
	}
	c.t.Logf("the logs are in %s; for the same faults, run with -seed %d -duration %v", dir, *seed, *duration)
}
