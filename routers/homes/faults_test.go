package homes

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func (n *node) leaseFiles() []string {
	return slices.DeleteFunc(n.disk.Paths(), func(path string) bool { return !strings.HasPrefix(path, "/leases") })
}

func TestACrashAtAnyPointOfADeadLetterMoveLosesAndRepeatsNothing(t *testing.T) {
	for _, powerLost := range []bool{false, true} {
		t.Run(fmt.Sprint("power lost ", powerLost), func(t *testing.T) {
			t.Parallel()
			n := startLone(t)
			for at, crashed := int64(1), true; crashed; at++ {
				// The queue's deletes are synced at once, and the dead letters only if the move sees to it.
				dead := n.put(fmt.Sprint("dead", at), `{"durability":"disk"}`)
				q := n.put(fmt.Sprint("q", at), fmt.Sprintf(`{"type":"queue","durable":true,"max_deliveries":1,"dead_letter":"dead%d"}`, at))
				n.append(q, 3)
				n.claim(q, 3)
				n.expireLeases()
				var calls atomic.Int64
				n.disk.SetHook(func(faultfs.Op, string) error {
					if calls.Add(1) == at {
						return faultfs.ErrHalted
					}
					return nil
				})
				n.claim(q, 3)
				eventually(t, "the move has ended", func() bool { return n.disk.Halted() || n.records(q) == 0 })
				crashed = n.disk.Halted()
				n.crash(powerLost)
				if n.records(q) < 3 && n.records(dead) < 3 {
					t.Fatalf("after a crash at call %d the queue has %d jobs and the dead-letter topic %d", at, n.records(q), n.records(dead))
				}
				eventually(t, "the queue is empty", func() bool {
					n.claim(q, 3)
					n.expireLeases()
					return n.records(q) == 0
				})
				if got := n.records(dead); got != 3 {
					t.Fatalf("after a crash at call %d there are %d dead letters", at, got)
				}
			}
		})
	}
}

func TestAJobLeavesOnlyOnceItsDeadLetterIsOnAMajority(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	home := nodes[0]
	dead, q := home.put("dead", `{}`), home.put("q", `{"type":"queue","max_deliveries":1,"dead_letter":"dead"}`)
	nodes[1].append(q, 1)
	nodes[2].append(q, 1)
	eventually(t, "the home has both jobs", func() bool { return home.records(q) == 2 })
	home.claim(q, 2)
	home.expireLeases()

	stalled := make(chan struct{})
	resume := sync.OnceFunc(func() { close(stalled) })
	defer resume()
	for _, n := range nodes[1:] {
		n.disk.SetHook(func(op faultfs.Op, _ string) error {
			if op == faultfs.Sync {
				<-stalled
			}
			return nil
		})
	}
	home.claim(q, 2) // waits for the move as long as a claim will
	eventually(t, "the home has the dead letters", func() bool { return home.records(dead) == 2 })
	if got := home.records(q); got != 2 {
		t.Fatalf("the queue has %d jobs while no other node has synced their dead letters", got)
	}
	resume()
	for _, n := range nodes {
		eventually(t, "the jobs have moved", func() bool { return n.records(q) == 0 && n.records(dead) == 2 })
	}
}

func TestAnAckThatCannotBeStoredKeepsTheLease(t *testing.T) {
	n := startLone(t)
	q := n.put("q", `{"type":"queue","durable":true}`)
	n.append(q, 2)
	refs := refsOf(n.claim(q, 2))
	n.disk.SetHook(func(faultfs.Op, string) error { return syscall.EIO })
	if _, err := n.Ack(t.Context(), q, "w", refs); !errors.Is(err, engine.ErrStorageFailed) {
		t.Fatalf("the ack gave %v", err)
	}
	n.wantCounts(q, queue.Counts{InFlight: 2})
	n.expireLeases()
	if jobs := n.claim(q, 2); len(jobs) != 2 {
		t.Errorf("%d jobs went out again", len(jobs))
	}
}

func TestAHomeWhoseStorageFailsGivesItsQueuesToANodeThatCanFinishJobs(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	home, sound := nodes[0], nodes[2]
	q := home.put("q", `{"type":"queue","durable":true}`)
	sound.append(q, 2)
	for _, n := range []*node{nodes[1], home} {
		eventually(t, "the node has the jobs", func() bool { return n.engine.Topic(q) != nil && n.records(q) == 2 })
		n.disk.SetHook(func(op faultfs.Op, _ string) error {
			if op == faultfs.Sync {
				return syscall.EIO
			}
			return nil
		})
		var records record.Records
		records.Add(record.Record{Data: []byte("0")})
		if _, err := n.engine.Topic(q).Append(t.Context(), engine.Write{Records: records}); !errors.Is(err, engine.ErrStorageFailed) {
			t.Fatalf("the append gave %v", err)
		}
	}
	eventually(t, "the queue has moved", func() bool { return sound.members.Catalog().TopicByID(q).Home == sound.self })

	sound.append(q, 1)
	jobs := sound.claim(q, 9)
	result, err := sound.Ack(t.Context(), q, "w", refsOf(jobs))
	if len(jobs) != 3 || err != nil || len(result.Skipped) > 0 || sound.records(q) != 0 {
		t.Fatalf("got %d jobs; the ack gave %+v, %v and left %d", len(jobs), result, err, sound.records(q))
	}
}

func TestLeasesThatCannotBeSavedAreGivenAndSavedLater(t *testing.T) {
	n := startLone(t)
	q := n.put("q", `{"type":"queue","durable":true,"leases_durable":true}`)
	n.append(q, 4)
	n.claim(q, 1)
	n.disk.SetHook(func(_ faultfs.Op, path string) error {
		if strings.HasPrefix(path, "/leases") {
			return syscall.ENOSPC
		}
		return nil
	})
	if got := len(n.claim(q, 1)) + len(n.claim(q, 1)); got != 2 {
		t.Fatalf("got %d jobs", got)
	}
	n.disk.SetHook(nil)
	n.ahead.Add(int64(savePause))
	n.wantCounts(q, queue.Counts{Ready: 1, InFlight: 3})
	n.claim(q, 1)
	n.crash(true)
	n.wantCounts(q, queue.Counts{InFlight: 4})
}

func TestALeaseFileFollowsItsQueuesSettings(t *testing.T) {
	n := startLone(t)
	q := n.put("q", `{"type":"queue"}`)
	n.append(q, 2)
	n.claim(q, 1)
	files := func(want int) {
		t.Helper()
		eventually(t, fmt.Sprint("there are ", want, " lease files"), func() bool {
			return len(n.leaseFiles()) == want && !strings.HasSuffix(strings.Join(n.leaseFiles(), ""), vfs.TempSuffix)
		})
	}
	n.put("q", `{"leases_durable":true}`)
	files(1)
	n.crash(false)
	n.wantCounts(q, queue.Counts{Ready: 1, InFlight: 1})

	n.disk.FlipBit(n.leaseFiles()[0], frame.HeaderSize+frame.Overhead)
	n.crash(false)
	n.wantCounts(q, queue.Counts{Ready: 2})

	n.crash(false)
	n.put("q", `{"leases_durable":false}`)
	files(0)
	n.put("q", `{"leases_durable":true}`)
	files(1)
	n.crash(false)
	_, _, err := n.members.DeleteTopic(t.Context(), "q")
	must(t, err)
	files(0)
}

func TestALeaseFileOfANewerReleaseStopsTheStart(t *testing.T) {
	n := startLone(t)
	newer := frame.Format{Magic: queue.Format.Magic, Version: queue.Format.Version + 1}
	must(t, vfs.Replace(n.disk, "/leases/0000000000000007.leases", newer.AppendHeader(nil)))
	_, err := New(Options{Dir: "/leases", Engine: n.engine, Cluster: n.members, Routers: n.mesh, FS: n.disk})
	if _, ok := errors.AsType[*frame.VersionError](err); !ok || len(n.leaseFiles()) != 1 {
		t.Errorf("got %v, and the files %v", err, n.leaseFiles())
	}
}
