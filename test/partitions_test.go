package test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// Two minutes is long after gossip has given a node up and forgotten it.
func TestAPartitionOfTwoMinutesHealsUnaided(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes two minutes")
	}
	c := harness.StartSplitCluster(t, 3)
	c.Nodes[0].Create("topics/ledger", "")
	awaitCatalog(t, c.Nodes)
	alone := c.Leader()
	c.Isolate(alone)
	over := time.After(2 * time.Minute)
	load := harness.NewLoad(t, "ledger", harness.Random(t))
	load.Pause = time.Second
	for _, n := range c.Nodes {
		load.Start(n.Client, 1)
	}
	t.Parallel() // only now, so that the wait for a turn counts towards the two minutes

	c.LeaderAmong(c.Without(alone)).Create("topics/made-meanwhile", "")
	<-over
	alone.Do("PUT /v0/topics/refused", "").Fails(503, "no_quorum")
	for _, m := range alone.View().Nodes {
		if m.Name != alone.Name && m.Status != "dead" {
			t.Errorf("the node that is cut off still takes %s for %s", m.Name, m.Status)
		}
	}
	c.Heal()
	c.AwaitWhole()
	load.AwaitEverywhere(c.Clients()...)
	alone.AwaitReply("GET /v0/topics/made-meanwhile", `{"count":0}`)
	alone.Create("topics/healed", "")
}

func TestRecordsGoRoundALinkThatWorksOneWayOnly(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	c.Nodes[0].Create("topics/ledger", "")
	awaitCatalog(t, c.Nodes)
	load := harness.NewLoad(t, "ledger", harness.Random(t))
	load.Pause = writePause
	for _, n := range c.Nodes {
		load.Start(n.Client, 1)
	}
	load.AwaitAcks(20)
	c.CutOneWay(c.Nodes[0], c.Nodes[1])
	load.AwaitAcks(50)
	load.AwaitEverywhere(c.Clients()...)

	for _, n := range c.Nodes {
		load.Start(n.Client, 1)
	}
	c.Heal()
	c.AwaitWhole()
	load.AwaitEverywhere(c.Clients()...)
}

// catalogWriters create topics through every node, and note which were acknowledged.
type catalogWriters struct {
	made  sync.Map
	count atomic.Int64
	stop  func()
}

func startCatalogWriters(t *testing.T, nodes []*harness.Client) *catalogWriters {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	w := &catalogWriters{stop: func() { cancel(); running.Wait() }}
	t.Cleanup(w.stop)
	for i, n := range nodes {
		running.Go(func() {
			// A name is tried until it is made, which keeps the catalog to one page.
			for number := 0; ctx.Err() == nil; <-time.After(5 * writePause) {
				name := fmt.Sprint("w", i, "-", number%200)
				err := n.Call("PUT /v0/topics/"+name, map[string]int{"cap_records": number + 1}, nil)
				if refusal, refused := errors.AsType[*harness.Refusal](err); refused && refusal.Status != 503 {
					t.Error(err)
				} else if err == nil {
					w.made.Store(name, number+1)
					w.count.Add(1)
					number++
				}
			}
		})
	}
	return w
}

func (w *catalogWriters) awaitMore(t *testing.T) {
	t.Helper()
	goal := w.count.Load() + 5
	harness.Eventually(t, func() error {
		if w.count.Load() < goal {
			return errors.New("the catalog takes no changes")
		}
		return nil
	})
}

func TestCatalogsAgreeAfterLeadersAreCutOffAgainAndAgain(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	writers := startCatalogWriters(t, c.Clients())
	for round := range 5 {
		writers.awaitMore(t)
		leader := c.Leader()
		if round%2 == 1 { // a clean stop hands leadership on
			leader.Restart()
			leader = c.Leader()
		}
		c.Isolate(leader)
		successor := c.LeaderAmong(c.Without(leader))
		writers.awaitMore(t)
		if round == 2 { // so many changes that the old leader can only be sent a snapshot
			inParallel(t, 128, 8500, func(i int) error {
				return successor.Insist(fmt.Sprint("PUT /v0/topics/bulk", i%128), map[string]int{"ttl_ms": i + 1}, nil)
			})
			awaitSnapshot(t, successor)
		}
		c.Heal()
	}
	c.AwaitWhole()
	writers.awaitMore(t)
	writers.stop()

	for _, n := range c.Nodes {
		n.Create("topics/last-through-"+n.Name, "")
	}
	awaitCatalog(t, c.Nodes)
	writers.made.Range(func(name, acked any) bool {
		if got := c.Nodes[0].Do(fmt.Sprint("GET /v0/topics/", name), "").Is(200, "").Number("config.cap_records"); int(got) < acked.(int) {
			t.Errorf("%s has lost a change that was acknowledged", name)
		}
		return true
	})
}

func awaitSnapshot(t *testing.T, n *harness.Node) {
	t.Helper()
	harness.Eventually(t, func() error {
		if found, _ := filepath.Glob(filepath.Join(n.Dir, "catalog/snapshot-*[0-9]")); len(found) == 0 {
			return fmt.Errorf("%s has taken no snapshot", n.Name)
		}
		return nil
	})
}
