package cluster

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

func (n *node) statusOfPeer(name string) string {
	nodes := n.Status().Nodes
	return nodes[slices.IndexFunc(nodes, func(s NodeStatus) bool { return s.Name == name })].Status
}

func (n *node) mustLackQuorum() {
	t := n.world.t
	t.Helper()
	began := time.Now()
	_, _, err := n.PutTopic(t.Context(), "refused", catalog.ConfigPatch{})
	// The bound tells giving up from waiting for a busy leader, even on a loaded machine.
	if took := time.Since(began); !errors.Is(err, ErrNoQuorum) || took > busyPatience/3 {
		t.Errorf("%s answered %v after %v", n.settings.Name, err, took)
	}
}

// sparePorts returns two ports that stay free while their node is down: they lie
// below those that the system hands out and those of the whole-binary tests, and
// the test listens on the port before them, which keeps other tests out.
func sparePorts(t *testing.T) (cluster, gossip int) {
	const first, blocks = 12_000, 2000
	for _, block := range rand.Perm(blocks) {
		port := first + 3*block
		if claim, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			t.Cleanup(func() { _ = claim.Close() })
			return port + 1, port + 2
		}
	}
	t.Fatal("no port is free")
	return 0, 0
}

// pinnedCluster is a cluster of three whose nodes keep their ports.
func (w *world) pinnedCluster(expect int) (nodes []*node) {
	for i, name := range []string{"a", "b", "c"} {
		clusterPort, gossipPort := sparePorts(w.t) // first, so that they are given up after the node has stopped
		n := w.node(name, expect)
		if expect == 1 && i > 0 {
			n.settings.BootstrapExpect = 0
		}
		n.settings.ClusterPort, n.settings.GossipPort = clusterPort, gossipPort
		nodes = append(nodes, n.start(nodes...))
	}
	w.settle(nodes...)
	return nodes
}

func TestANodeRestartedAloneServesItsCatalogAndRefusesChanges(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	a := nodes[0]
	old := a.create("orders")
	a.deleteTopic("orders")
	topic := a.create("orders")
	for _, n := range nodes {
		n.kill()
	}

	if !a.start().isReady() {
		t.Fatal("a restarted node should be ready at once")
	}
	if got, _, err := a.EnsureTopic(t.Context(), "orders", catalog.ConfigPatch{}); err != nil || got.ID != topic.ID || !a.Catalog().Deleted(old.ID) {
		t.Fatalf("alone: %+v, %v", got, err)
	}
	if _, stale := a.Position(); !stale {
		t.Error("a node with no leader should call its catalog stale")
	}
	a.mustLackQuorum()

	w.settle(a, nodes[1].start(a), nodes[2].start(a))
	a.create("after")
	if drops := a.follower.drops(); len(drops) > 0 || a.Catalog().Topic("refused") != nil {
		t.Errorf("replaying the log dropped %v, or the refused change came about", drops)
	}
}

func TestACutOffLeaderRefusesChangesAndALongPartitionHeals(t *testing.T) {
	w := newWorld(t)
	w.snapshotOften()
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	doomed := leader.create("doomed")
	w.wires.cut(leader, others...)
	leader.mustLackQuorum()
	if _, stale := leader.Position(); !stale || leader.Catalog().Topic("doomed") == nil {
		t.Error("a cut-off node should keep its catalog and call it stale")
	}

	others[0].deleteTopic("doomed")
	others[0].createMany("t", 80)
	w.eventually("each side has given the other up, and the log has moved on", func() bool {
		return !slices.ContainsFunc(others, func(o *node) bool {
			first, _ := o.store.Log.FirstIndex()
			return first <= leader.raft.Load().LastIndex()+1 ||
				o.statusOfPeer(leader.settings.Name) != StatusDead || leader.statusOfPeer(o.settings.Name) != StatusDead
		})
	})
	w.wires.heal()
	w.settle(nodes...)
	w.eventually("gossip has healed too", func() bool { return len(leader.network.Load().pool.Live()) == 2 })
	if !slices.Equal(leader.follower.drops(), []record.TopicID{doomed.ID}) {
		t.Errorf("the snapshot dropped %v", leader.follower.drops())
	}

	leader.create("after")
	want := leader.Catalog().TopicCount()
	leader.kill()
	if got := leader.start().Catalog().TopicCount(); got != want {
		t.Errorf("%d of %d topics outlived a restart after a snapshot", got, want)
	}
}

func TestALeaderThatStopsHandsOnAndIsMissed(t *testing.T) {
	w := newWorld(t)
	w.tuning.election = 2 * patience // no timeout will do the electing
	leader, others := w.split(w.cluster(3))
	leader.stop()
	others[0].create("t")
	// On a busy machine the goodbye may not get out in time, and then a ping finds the node gone.
	w.eventually("the stopped node is missed", func() bool { return others[0].statusOfPeer(leader.settings.Name) != StatusAlive })
	w.settle(others[0], others[1], leader.start(others[0]))
}

func TestTheClusterReformsOnNewAddresses(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	nodes[0].create("before")
	for _, n := range nodes {
		n.kill()
	}
	w.settle(nodes[0].start(), nodes[1].start(nodes[0]), nodes[2].start(nodes[1]))
	nodes[2].create("after")
}

func TestTheClusterReformsOnSwappedAddressesWithNoSeeds(t *testing.T) {
	w := newWorld(t)
	nodes := w.pinnedCluster(3)
	var old []Config
	for _, n := range nodes {
		n.kill()
		old = append(old, n.settings)
	}
	for i, n := range nodes {
		n.settings.ClusterPort, n.settings.GossipPort = old[(i+1)%3].ClusterPort, old[(i+1)%3].GossipPort
		n.start()
	}
	w.settle(nodes...)
	nodes[0].create("after")
}

func TestAnotherClusterOnADepartedNodesAddressDoesNotMerge(t *testing.T) {
	w := newWorld(t)
	nodes := w.pinnedCluster(3)
	stranger := w.node("c", 1).start().ready()
	stranger.create("theirs")
	stranger.stop()
	nodes[2].kill()

	stranger.settings.ClusterPort, stranger.settings.GossipPort = nodes[2].settings.ClusterPort, nodes[2].settings.GossipPort
	stranger.start()
	w.eventually("the two clusters have met", func() bool { return strings.Contains(w.log.String(), "ignoring a node of another cluster") })
	nodes[0].create("ours")
	nodes[2].settings.ClusterPort, nodes[2].settings.GossipPort = 0, 0
	nodes[2].start(stranger, nodes[0]) // one of its seeds is the stranger now
	w.settle(nodes...)
	w.settle(stranger)
	if stranger.Catalog().Topic("ours") != nil || nodes[2].Catalog().Topic("theirs") != nil {
		t.Error("the catalogs mixed")
	}
	for _, n := range append(nodes, stranger) {
		if err := context.Cause(n.failure); err != nil {
			t.Errorf("%s failed: %v", n.settings.Name, err)
		}
	}
}

func TestWithNoLeaderAChangeFailsWithinThreeSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := Open(Config{Dir: t.TempDir(), Name: "a"})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = c.Close() }()
		began := time.Now()
		if _, _, err := c.PutTopic(t.Context(), "t", catalog.ConfigPatch{}); !errors.Is(err, ErrNoQuorum) || time.Since(began) >= 3*time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}
