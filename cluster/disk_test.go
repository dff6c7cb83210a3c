package cluster

import (
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

func (n *node) mustBeFull(name string) {
	n.world.t.Helper()
	if _, _, err := n.PutTopic(n.world.t.Context(), name, catalog.ConfigPatch{}); !errors.Is(err, ErrDiskFull) || !vfs.IsFull(err) {
		n.world.t.Fatalf("on a full disk: %v", err)
	}
}

func (n *node) makeRoom() {
	n.diskFull.Store(false)
	n.world.eventually("the catalog can be written", func() bool { return n.store.Trouble() == nil })
}

func TestALoneNodeOnAFullDiskRefusesChangesRestartsAndRecovers(t *testing.T) {
	w := newWorld(t)
	n := w.lone("solo")
	n.create("before")
	for range 2 {
		n.diskFull.Store(true)
		n.mustBeFull("refused")
		n.mustBeFull("refused")
		n.stop()
		if !n.start().isReady() || n.Catalog().Topic("before") == nil {
			t.Fatal("the node should start on a full disk")
		}
		n.mustBeFull("refused")
		n.makeRoom()
		n.create("after")
	}
	if n.Catalog().Topic("refused") != nil {
		t.Error("a refused change came about")
	}
}

func TestOneFullDiskDoesNotStopTheOthers(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	leader.diskFull.Store(true)
	w.eventually("a change gets past the full leader", func() bool {
		_, _, err := others[0].PutTopic(t.Context(), "past-the-leader", catalog.ConfigPatch{})
		return err == nil
	})
	others[1].createMany("past-a-follower", 5)
	leader.mustBeFull("refused")
	leader.makeRoom()
	leader.create("after")
	w.settle(nodes...)
}

func TestAChangeThatCannotBeMarkedAppliedIsNotShownAndComesAgain(t *testing.T) {
	w := newWorld(t)
	n := w.lone("solo")
	n.create("before")
	index, _ := n.Position()
	var putting sync.WaitGroup
	defer putting.Wait()
	release := n.follower.stall()
	defer release()
	putting.Go(func() { _, _, _ = n.PutTopic(t.Context(), "logged", catalog.ConfigPatch{}) })
	w.eventually("the change is committed", func() bool { return n.raft.Load().CommitIndex() > index })
	n.diskFull.Store(true)
	release()
	w.eventually("the disk has refused", func() bool { return n.store.Trouble() != nil })
	n.stop()
	putting.Wait()
	if n.Catalog().Topic("logged") != nil {
		t.Fatal("a change was shown before it was durable")
	}
	n.diskFull.Store(false)
	n.start()
	w.eventually("the change is applied", func() bool { return n.Catalog().Topic("logged") != nil })
	n.follower.check()
}

func TestACommandOfANewerReleaseStopsTheNodeAndIsNotSkipped(t *testing.T) {
	w := newWorld(t)
	n := w.lone("solo")
	n.create("before")
	index, _ := n.Position()
	if err := n.raft.Load().Apply([]byte("\x02{}"), 0).Error(); err != nil {
		t.Fatal(err)
	}
	if err := n.refusal(); !strings.Contains(err.Error(), "newer") || n.Catalog().Index() != index {
		t.Errorf("at index %d: %v", n.Catalog().Index(), err)
	}
}
