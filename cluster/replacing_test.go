package cluster

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/wal/frame"
)

func TestAWipedNodeReplacesItsOldSelfAndInheritsItsRouters(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	old, others := w.split(nodes)
	mirror := route("edge", "edge")
	mirror.SourceNode = catalog.Nullable[string]{Given: true, Value: new(old.settings.Name)}
	mirror.DestNode = catalog.Nullable[string]{Given: true, Value: new(others[0].settings.Name)}
	w.succeed(func(ctx context.Context) error {
		_, _, err := old.PutRouter(ctx, "up", mirror)
		return err
	})
	old.kill()

	fresh := old.wiped().start(others[0])
	w.settle(fresh, others[0], others[1])
	state := fresh.Catalog()
	heir, _ := state.MemberByName(state.Router("up").SourceNode)
	if heir.ID != fresh.id || state.IsMember(old.id) || state.MemberName(old.id) != old.settings.Name {
		t.Errorf("members: %+v", state.Roster())
	}
	if err := old.start(others[0]).refusal(); !errors.Is(err, errRemoved) {
		t.Errorf("the old directory came back with %v", err)
	}
}

func TestAWipedFounderWithNoSeedsIsFoundByItsOldCluster(t *testing.T) {
	w := newWorld(t)
	nodes := w.pinnedCluster(1)
	nodes[0].create("orders")
	nodes[0].kill()
	w.tuning.listen = 20 * time.Second // room for a loaded machine
	fresh := nodes[0].wiped()
	fresh.settings.ClusterPort, fresh.settings.GossipPort = nodes[0].settings.ClusterPort, nodes[0].settings.GossipPort
	w.settle(fresh.start(), nodes[1], nodes[2])
}

func TestAWipedNodeAndALaggingOneLoseNothingThatWasCommitted(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	a, b, c := nodes[0], nodes[1], nodes[2]
	c.kill()
	topic := a.create("committed")
	w.eventually("b has it", func() bool { return b.Catalog().Topic("committed") != nil })
	b.kill()
	a.kill()

	a = a.wiped()
	a.settings.BootstrapExpect = 1 // as eager as can be
	a.start(c.start())
	c.mustLackQuorum()
	if a.clusterID() != "" || a.isReady() {
		t.Fatal("the wiped node entered a cluster that has no majority, or founded another")
	}
	w.settle(a, b.start(c), c)
	if a.Catalog().TopicByID(topic.ID) == nil {
		t.Error("a committed topic was lost")
	}
}

func TestAnyNodeCanBeRemovedThroughAnyOther(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(4)
	remove := func(caller, leaver *node) {
		t.Helper()
		caller.removeMember(leaver)
		if err := leaver.refusal(); !errors.Is(err, errRemoved) {
			t.Fatal(err)
		}
		leaver.stop()
	}
	_, others := w.split(nodes)
	remove(others[0], others[0])
	nodes = slices.DeleteFunc(nodes, func(n *node) bool { return n == others[0] })
	w.settle(nodes...)

	leader, nodes := w.split(nodes)
	remove(nodes[0], leader)
	w.settle(nodes...)

	leader, nodes = w.split(nodes)
	remove(leader, leader)
	last := nodes[0]
	w.settle(last)
	last.create("alone")

	if removed, err := last.RemoveMember(t.Context(), "nobody"); removed || err != nil {
		t.Errorf("a stranger: %v, %v", removed, err)
	}
	if _, err := last.RemoveMember(t.Context(), last.settings.Name); err == nil || !strings.Contains(err.Error(), "only member") {
		t.Errorf("the last member: %v", err)
	}
	// The other may have refused it before it had applied its own removal.
	knows := isGone(leader.Catalog(), leader.id)
	err := leader.tryStart()
	if err == nil && !knows {
		err = leader.refusal()
	}
	if !errors.Is(err, errRemoved) {
		t.Errorf("a removed node started with %v", err)
	}
}

func TestARemovalThatWouldLoseTheMajorityIsRefused(t *testing.T) {
	w := newWorld(t)
	leader, others := w.split(w.cluster(3))
	dead := others[0]
	dead.kill()
	w.eventually("the dead node is missed", func() bool { return !leader.Reaches(dead.id) })
	if _, err := leader.RemoveMember(t.Context(), others[1].settings.Name); !errors.Is(err, ErrNoQuorum) {
		t.Errorf("removing a live node: %v", err)
	}
	leader.removeMember(dead)
	w.settle(leader, others[1])
}

func TestARecoveredSurvivorKeepsItsCatalogAndGrowsAgain(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	survivor := nodes[1]
	topic := survivor.create("orders")
	if err := Recover(survivor.settings.Dir); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("recovering a running node: %v", err)
	}
	for _, n := range nodes {
		n.kill()
	}
	if err := Recover(survivor.settings.Dir); err != nil {
		t.Fatal(err)
	}
	w.settle(survivor.start())
	survivor.create("after")
	survivor.stop()

	nodes[0].start()
	nodes[2].start(nodes[0], survivor.start())
	for _, old := range []*node{nodes[0], nodes[2]} {
		if err := old.refusal(); !errors.Is(err, errRemoved) {
			t.Error(err)
		}
		old.stop()
	}
	a, d := nodes[0].wiped().start(survivor), w.node("d", 3).start(survivor)
	w.settle(survivor, a, d)
	if d.Catalog().TopicByID(topic.ID) == nil || d.Catalog().Topic("after") == nil {
		t.Error("a new node lacks the survivor's topics")
	}
	if err := Recover(t.TempDir()); err == nil {
		t.Error("an empty directory was recovered")
	}
}

func (n *node) loseFile(name string) {
	t := n.world.t
	t.Helper()
	if err := os.RemoveAll(filepath.Join(n.settings.Dir, name)); err != nil {
		t.Fatal(err)
	}
	err := n.tryStart()
	if _, damaged := errors.AsType[*frame.DamageError](err); !damaged || !strings.Contains(err.Error(), "topicmesh repair") {
		t.Fatalf("without %s the node started with %v", name, err)
	}
	if problems := Check(n.settings.Dir); len(problems) != 1 || !problems[0].Damage {
		t.Fatalf("check found %+v", problems)
	}
	if err := ResetCatalog(n.settings.Dir); err != nil {
		t.Fatal(err)
	}
	n.settings.Name = ""
}

func TestAMemberWhoseCatalogIsResetRejoinsUnderItsName(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	c, oldID := nodes[2], nodes[2].id
	c.create("orders")
	c.stop()
	c.loseFile("catalog/raft.db")
	w.settle(nodes[0], nodes[1], c.start(nodes[0]))
	if self := c.Self(); self.Name != "c" || self.ID == oldID {
		t.Errorf("it came back as %+v", self)
	}
}

func TestALoneNodeWhoseCatalogIsResetAdoptsItsTopicsAtHigherIndexes(t *testing.T) {
	w := newWorld(t)
	n := w.lone("solo")
	n.createMany("t", 5)
	topic := n.create("orders")
	n.stop()
	n.loseFile("catalog")
	if err := n.start().AdoptTopics(t.Context(), []catalog.Topic{*topic}); err != nil {
		t.Fatal(err)
	}
	if got := n.Catalog().TopicByID(topic.ID); got == nil || got.CreatedIndex <= topic.CreatedIndex || n.Self().Name != "solo" {
		t.Errorf("adopted as %+v", got)
	}
}

func TestARestoredNodeFoundsANewClusterWithTheOldCatalog(t *testing.T) {
	w := newWorld(t)
	old := w.lone("old")
	topic, queue := old.create("t"), old.createQueue("q", catalog.MirrorAll)
	from := old.Catalog()

	n := w.node("renamed", 0)
	n.settings.Secret = ""
	id, err := Restore(n.settings.Dir, "old", from)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Restore(n.settings.Dir, "old", from); err == nil {
		t.Error("a node's directory was restored over")
	}
	later := n.start().ready().create("later")
	w.eventually("it is the queue's home", func() bool { return n.isHomeOf("q") })
	state := n.Catalog()
	if n.id != id || state.ClusterID() == from.ClusterID() || state.Topic("t").ID != topic.ID || later.CreatedIndex <= from.Index() {
		t.Errorf("member %s of cluster %s has %+v and %+v", n.id, state.ClusterID(), state.Topic("t"), later)
	}
	if state.IsMember(old.id) || state.MemberName(old.id) != "old" || state.Topic("q").Numbers.Base != queue.Numbers.Ceiling {
		t.Errorf("the roster is %+v and the queue %+v", state.Roster(), state.Topic("q"))
	}
}
