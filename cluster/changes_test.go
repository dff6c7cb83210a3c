package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

func TestAChangeThroughAnyNodeShowsOnAllWhenItReturns(t *testing.T) {
	w := newWorld(t)
	w.keepLeader()
	nodes := w.cluster(3)
	for i := range 30 {
		caller, name := nodes[i%3], fmt.Sprint("t", i)
		began := time.Now()
		topic := caller.create(name)
		mayHaveLeftOneBehind := time.Since(began) >= slowNodeWait
		for _, n := range nodes {
			if got := n.Catalog().Topic(name); (got == nil || got.ID != topic.ID) && (n == caller || !mayHaveLeftOneBehind) {
				t.Fatalf("%s lacks %s, which was made through %s", n.settings.Name, name, caller.settings.Name)
			}
		}
	}
	if log := w.log.String(); strings.Contains(log, "level=ERROR") || strings.Contains(log, "raft:") {
		t.Error("a healthy cluster complained")
	}
}

func TestEveryKindOfChangeWorksThroughAFollower(t *testing.T) {
	w := newWorld(t)
	w.keepLeader()
	nodes := w.cluster(3)
	_, others := w.split(nodes)
	n, ctx := others[0], t.Context()

	queue, created, err := n.PutTopic(ctx, "jobs", catalog.ConfigPatch{Type: new(catalog.TypeQueue)})
	if err != nil || !created || queue.Home != n.id {
		t.Fatalf("put: %+v, %v, %v", queue, created, err)
	}
	_, _, err = n.PutTopic(ctx, "jobs", catalog.ConfigPatch{Type: new(catalog.TypeLog)})
	if _, ok := errors.AsType[*catalog.IncompatibleError](err); !ok {
		t.Errorf("changing the type: %v", err)
	}
	if same, created, err := n.EnsureTopic(ctx, "jobs", catalog.ConfigPatch{Durable: new(true)}); err != nil || created || same.Config.Durable {
		t.Errorf("ensure: %+v, %v, %v", same, created, err)
	}
	for _, name := range []string{"r2", "r1", "r3"} {
		if r, created, err := n.PutRouter(ctx, name, route("jobs", "copy")); err != nil || !created || r.Current().Time == 0 {
			t.Fatalf("put router: %+v, %v, %v", r, created, err)
		}
	}
	if deleted, err := n.DeleteRouter(ctx, "r3"); err != nil || !deleted {
		t.Errorf("delete router: %v, %v", deleted, err)
	}
	if deleted, removed, err := n.DeleteTopic(ctx, "jobs"); err != nil || !deleted || !slices.Equal(removed, []string{"r1", "r2"}) {
		t.Errorf("delete: %v, %v, %v", deleted, removed, err)
	}
	err = n.AdoptTopics(ctx, []catalog.Topic{*queue, {ID: 7, Name: "found", Config: catalog.DefaultConfig()}})
	if err != nil || n.Catalog().Topic("jobs") != nil || n.Catalog().TopicByID(7) == nil {
		t.Errorf("adopt: %v", err)
	}
	w.settle(nodes...)
}

func TestOfTwoRacingRoutersThatWouldCloseACycleOneIsAccepted(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	for round := range 12 {
		ends := []string{fmt.Sprint("x", round), fmt.Sprint("y", round)}
		var errs [2]error
		var racers sync.WaitGroup
		for i := range errs {
			racers.Go(func() {
				for errs[i] = ErrNoQuorum; errors.Is(errs[i], ErrNoQuorum); {
					_, _, errs[i] = nodes[(round+i)%3].PutRouter(t.Context(), ends[i], route(ends[i], ends[1-i]))
				}
			})
		}
		racers.Wait()
		if _, cycle := errors.AsType[*catalog.CycleError](errors.Join(errs[:]...)); !cycle || (errs[0] == nil) == (errs[1] == nil) {
			t.Fatalf("round %d: %v", round, errs)
		}
	}
}

func TestConcurrentCreatesKeepTheCapAndCreateEachTopicOnce(t *testing.T) {
	w := newWorld(t)
	n := w.node("solo", 0)
	n.settings.Secret, n.settings.MaxTopics = "", 200
	n.start().ready()
	var mu sync.Mutex
	made := map[string]int{}
	var callers sync.WaitGroup
	for i := range 600 {
		callers.Go(func() {
			name := fmt.Sprint("t", i/2)
			_, created, err := n.EnsureTopic(t.Context(), name, catalog.ConfigPatch{})
			if _, capped := errors.AsType[*catalog.LimitError](err); err != nil && !capped {
				t.Error(err)
			}
			mu.Lock()
			defer mu.Unlock()
			if created {
				made[name]++
			}
		})
	}
	callers.Wait()
	if len(made) != 200 || n.Catalog().TopicCount() != 200 || slices.Max(slices.Collect(maps.Values(made))) != 1 {
		t.Errorf("%d topics were reported as created and %d exist", len(made), n.Catalog().TopicCount())
	}
}

func TestAForwardWhoseReplyIsLostIsAppliedOnceAndGivesItsFirstOutcome(t *testing.T) {
	w := newWorld(t)
	w.keepLeader()
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	caller := others[0]
	old := caller.create("orders")

	// The leader cannot reply until it has applied the delete. By then nobody hears it.
	release := leader.follower.stall()
	defer release()
	outcome := make(chan error, 1)
	go func() {
		deleted, _, err := caller.DeleteTopic(t.Context(), "orders")
		if err == nil && !deleted {
			err = errors.New("the retry did not report the delete")
		}
		outcome <- err
	}()
	w.eventually("the delete is committed", func() bool { return others[1].Catalog().Deleted(old.ID) })
	w.wires.deaf.Store(caller)
	release()
	fresh := others[1].create("orders")
	w.wires.deaf.Store(nil)

	if err := <-outcome; err != nil {
		t.Fatal(err)
	}
	w.settle(nodes...)
	if got := leader.Catalog().Topic("orders"); got == nil || got.ID != fresh.ID {
		t.Errorf("the retried delete took the new topic: %+v", got)
	}
}

func TestASlowNodeDelaysNoChangeForGoodButItsOwn(t *testing.T) {
	w := newWorld(t)
	w.keepLeader()
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	slow := others[0]
	release := slow.follower.stall()
	defer release()

	own := make(chan *catalog.Topic, 1)
	go func() {
		_, _, _ = slow.PutTopic(t.Context(), "own", catalog.ConfigPatch{})
		own <- slow.Catalog().Topic("own")
	}()
	leader.create("other")
	w.eventually("the slow node knows that it is behind", func() bool { _, stale := slow.Position(); return stale })
	release()
	if <-own == nil {
		t.Error("a change returned before the calling node had applied it")
	}
	w.eventually("no node is stale", func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool { _, stale := n.Position(); return stale })
	})
}

func TestAChangeEndsWithItsContextOrWithTheNode(t *testing.T) {
	w := newWorld(t)
	waiting := w.node("a", 3).start()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := waiting.PutTopic(ctx, "t", catalog.ConfigPatch{}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	_, _, err := waiting.PutTopic(t.Context(), "t", catalog.ConfigPatch{Durability: new(record.Class(9))})
	if _, ok := errors.AsType[*catalog.InvalidError](err); !ok {
		t.Errorf("a bad setting should be refused without a quorum: %v", err)
	}
	waiting.stop()
	if _, _, err := waiting.PutTopic(t.Context(), "t", catalog.ConfigPatch{}); !errors.Is(err, ErrClosed) {
		t.Errorf("closed: %v", err)
	}
}

// It runs before the parallel tests, whose changes it would see.
func TestAChangeLeavesNoGoroutineBehind(t *testing.T) {
	c, err := Open(Config{Dir: t.TempDir(), Name: "a"})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	stacks := make([]byte, 1<<20)
	for range 20 {
		_, _, err := c.PutTopic(ctx, "t", catalog.ConfigPatch{})
		if running := string(stacks[:runtime.Stack(stacks, true)]); strings.Contains(running, "withPatience.func") {
			t.Fatalf("after a change gave %v, these run:\n%s", err, running)
		}
	}
}

func BenchmarkCreateTopics(b *testing.B) {
	c, err := Open(Config{Dir: b.TempDir(), Name: "solo"})
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	if err := c.Start(nobody{}); err != nil {
		b.Fatal(err)
	}
	b.SetParallelism(128)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, _, err := c.PutTopic(b.Context(), record.NewID[record.TopicID]().String(), catalog.ConfigPatch{}); err != nil {
				b.Error(err)
			}
		}
	})
}

type nobody struct{}

func (nobody) Prepare(catalog.Change) {}
func (nobody) Apply(catalog.Change)   {}
