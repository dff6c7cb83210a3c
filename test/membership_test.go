package test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAClusterGrowsFromOneToSixAndShrinksWhileWritesGoOn(t *testing.T) {
	t.Parallel()
	first := harness.StartNode(t)
	route(first, "ledger", "audit")
	load := harness.NewLoad(t, "ledger", harness.Random(t))
	load.Start(first.Client, 4)
	load.AwaitAcks(500)
	first.Stop()
	load.Stop()

	c := harness.NewCluster(t, 0)
	c.Adopt(first)
	first.Start()
	load.Pause = writePause
	load.Start(first.Client, 2)
	for _, size := range []int{3, 6} {
		old := len(c.Nodes)
		for len(c.Nodes) < size {
			c.Add().Launch()
		}
		for _, n := range c.Nodes[old:] {
			n.Await(n.Ready)
			load.Start(n.Client, 1)
		}
		c.AwaitWhole()
		load.AwaitAcks(30)
	}
	load.AwaitEverywhere(c.Clients()...)

	// The node that began it all goes, and the one without a vote gets its.
	c.Nodes = c.Without(first)
	for _, n := range c.Nodes {
		load.Start(n.Client, 1)
	}
	harness.Eventually(t, func() error { return c.Nodes[0].Call("DELETE /v0/cluster/nodes/"+first.Name, nil, nil) })
	first.Exits(1, "removed")
	c.AwaitWhole()
	load.AwaitAcks(30)
	load.AwaitEverywhere(c.Clients()...)
	originals := c.Nodes[0].ReadAll("ledger", harness.Query{}).Data()
	for _, n := range c.Nodes {
		harness.Must(t, load.CheckCopies("audit on "+n.Name, n.AwaitData("audit", originals...)))
	}
	first.Launch().Exits(1, "removed")
}

func stopAll(c *harness.Cluster) {
	for _, n := range c.Nodes {
		n.Signal(syscall.SIGTERM)
	}
	for _, n := range c.Nodes {
		n.Exits(0)
	}
}

func TestAClusterReformsOnNewAndOnSwappedAddresses(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	id, holds := c.Nodes[0].View().ClusterID, fence(c.Nodes, "ledger")
	swap := func() {
		first := c.Nodes[0].Port
		c.Nodes[0].TakeAddress(c.Nodes[1].Port)
		c.Nodes[1].TakeAddress(c.Nodes[2].Port)
		c.Nodes[2].TakeAddress(first)
	}
	move := func() {
		for _, n := range c.Nodes {
			n.Move()
		}
	}
	for i, change := range []func(){move, swap} {
		stopAll(c)
		change()
		c.Start()
		c.AwaitWhole()
		c.Nodes[i].Create(fmt.Sprint("topics/after", i), "")
		holds = fence(c.Nodes, "ledger", holds...)
		harness.Eventually(t, func() error {
			view := c.Nodes[0].View()
			for _, n := range c.Nodes {
				if view.ClusterID != id || !slices.ContainsFunc(view.Nodes, func(m harness.Member) bool { return m.Name == n.Name && m.URL == n.URL }) {
					return fmt.Errorf("%s is at %s in the cluster %s, but the view is %+v", n.Name, n.URL, id, view)
				}
			}
			return nil
		})
	}
}

func TestANodeRestartedAloneServesItsTopics(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	route(c.Nodes[0], "orders", "audit")
	awaitCatalog(t, c.Nodes)
	holds := fence(c.Nodes, "orders")
	for _, n := range c.Nodes {
		n.Kill()
	}
	alone := c.Nodes[2]
	alone.Start()
	alone.Write("orders", "", "alone")
	alone.AwaitData("orders", append(holds, "alone")...)
	if copies := alone.ReadAll("audit", harness.Query{}).Data(); !slices.Contains(copies, "alone") {
		t.Errorf("the router's dest holds %q", copies)
	}
	alone.Do("PUT /v0/topics/new", "").Fails(503, "no_quorum")
	alone.Do("POST /v0/topics/new", `{"records":[{"data":1}]}`).Fails(503, "no_quorum")

	c.Nodes[0].Start()
	c.Nodes[1].Start()
	for _, n := range c.Nodes {
		n.AwaitData("orders", append(holds, "alone")...)
		n.AwaitData("audit", append(holds, "alone")...)
	}
}

func TestRacingColdStartsFormOneCluster(t *testing.T) {
	t.Parallel()
	for _, size := range []int{3, 3, 5} { // more may start than are expected
		c := harness.NewCluster(t, 0)
		for range size {
			c.Add("--bootstrap-expect", "3")
		}
		c.Start()
		c.AwaitWhole()
		fence(c.Nodes, "ledger")
		stopAll(c)
	}
}

func TestAWipedVoterCannotHelpToLoseACommittedChange(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	a := c.Leader()
	b, behind := c.Without(a)[0], c.Without(a)[1]
	id := a.View().ClusterID
	behind.Kill()
	a.Create("topics/committed", "")
	b.Kill()
	a.Kill()
	a.Wipe()

	// These two would be a majority that knows nothing of the topic.
	behind.Start()
	a.Launch()
	for range 2 { // each of which leaves time for an election
		behind.Do("PUT /v0/topics/usurper", "").Fails(503, "no_quorum")
	}
	if a.Ready() == nil {
		t.Fatalf("the wiped node is ready in %+v", a.View())
	}

	b.Start()
	a.Await(a.Ready)
	c.AwaitWhole()
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/committed", `{"topic":"committed"}`)
		n.Do("GET /v0/cluster", "").Is(200, `{"cluster_id":"`+id+`"}`)
	}
}

func TestASecondNodeOfOneNameIsRefused(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	members := c.Clients()
	double := c.Add()
	double.Name = "n2"
	double.Launch().Exits(1, `"n2"`, "--name")
	harness.AwaitWhole(t, members...)
}

func TestANodeOfAnotherClusterAtADepartedAddressIsNotMergedIn(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.StartCluster(t, 3), harness.StartCluster(t, 2)
	if ours.Secret != theirs.Secret {
		t.Fatal("different secrets would keep the clusters apart by themselves")
	}
	ours.Nodes[0].Write("ledger", "", "ours")
	theirs.Nodes[0].Write("ledger", "", "theirs")
	ourData, theirData := fence(ours.Nodes, "ledger", "ours"), fence(theirs.Nodes, "ledger", "theirs")
	ourID, theirID := ours.Nodes[0].View().ClusterID, theirs.Nodes[0].View().ClusterID

	departed, stranger := ours.Nodes[1], theirs.Nodes[1] // which have the same name too
	departed.Kill()
	stranger.Stop()
	stranger.TakeAddress(departed.Port)
	stranger.Start()
	remaining := ours.Without(departed)
	harness.Eventually(t, func() error {
		if logs := remaining[0].Stderr() + remaining[1].Stderr() + stranger.Stderr(); !strings.Contains(logs, "another cluster") {
			return errors.New("the clusters have not met")
		}
		return nil
	})

	theirs.AwaitWhole()
	fence(theirs.Nodes, "ledger", theirData...)
	fence(remaining, "ledger", ourData...)
	for _, n := range remaining {
		n.AwaitReply("GET /v0/cluster", `{"cluster_id":"`+ourID+`","nodes":[{"status":"alive"},{"status":"dead"},{"status":"alive"}]}`)
	}
	stranger.Do("GET /v0/cluster", "").Is(200, `{"cluster_id":"`+theirID+`"}`).Counts("nodes", 2)
}

func TestASurvivorIsRecoveredAndGrowsAgain(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	route(c.Nodes[0], "ledger", "audit")
	awaitCatalog(t, c.Nodes)
	holds := fence(c.Nodes, "ledger")
	survivor := c.Followers()[0]
	lost := c.Without(survivor)
	for _, n := range lost {
		n.Kill()
	}
	survivor.Stop()
	survivor.Offline("cluster", "recover").Exits(0)
	survivor.Start()
	harness.AwaitWhole(t, survivor.Client)
	survivor.Create("topics/after", "")

	lost[0].Launch().Exits(1, "removed")
	for _, n := range lost {
		n.Wipe()
		n.Start()
	}
	c.AwaitWhole()
	holds = fence(c.Nodes, "ledger", holds...)
	for _, n := range c.Nodes {
		n.AwaitData("audit", holds...)
	}
}

func TestANodeIsRemovedOnlyOnceItIsDrainedOrByForce(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	n, drained, dead := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	drained.Write("t", "", "kept")
	n.AwaitData("t", "kept")

	dead.Kill()
	n.Write("t", "", "unseen")
	n.AwaitReply("GET /v0/cluster", `{"nodes":[{"mirror_lag_records":0},{"mirror_lag_records":0},{"name":"n3","status":"dead"}]}`)
	if lag := n.Do("GET /v0/cluster", ""); lag.Number("nodes.2.mirror_lag_records") < 1 || lag.Number("nodes.2.mirror_lag_ms") < 1 {
		t.Errorf("a dead node shows no lag: %s", lag.Text)
	}
	n.Do("DELETE /v0/cluster/nodes/n3", "").Fails(409, "node_not_drained", "out of reach", "force").Detail(`{"node":"n3"}`)
	c.LeaderAmong(c.Without(dead))
	n.Change("DELETE /v0/cluster/nodes/n3?force=true", "").Is(200, `{"node":"n3","deleted":true}`)
	n.Change("DELETE /v0/cluster/nodes/n3", "").Is(200, `{"deleted":false}`)

	n.Change("DELETE /v0/cluster/nodes/n2", "").Is(200, `{"deleted":true}`)
	drained.Exits(1, "removed")
	n.AwaitReply("GET /v0/cluster", `{"leader":"n1","nodes":[{"name":"n1"}]}`)
	n.Do("DELETE /v0/cluster/nodes/n1", "").Invalid("only member")
	n.AwaitData("t", "kept", "unseen")
}
