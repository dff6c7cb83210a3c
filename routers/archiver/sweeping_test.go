package archiver

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func TestAPackGoesOnlyWhenItsLastRecordIsDead(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	gone, survivor := w.nodes[0], w.nodes[1]
	w.putTopic("orders", `{}`)
	dead, live := gone.packWith("orders", "dead1", "dead2"), gone.packWith("orders", "dead3", "live1", "live2")
	survivor.pull("orders", gone)
	gone.kill()
	w.run(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: "n1"}})
	survivor.remove("orders", "dead")
	w.settle()
	w.leads.Store(true)
	survivor.stop()
	withReviews(w)
	survivor.start()
	eventually(t, "the dead pack is removed", func() bool { return !w.has(dead) && survivor.Stats().Removed > 0 })
	if !w.has(live) {
		t.Fatal("a pack with live records was removed")
	}
	w.restored().expect("orders", "live1", "live2")
}

func TestExpiredPacksGoAndLeaveATombstone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{"ttl_ms":3600000}`)
	w.skew.Store(-2 * time.Hour.Milliseconds())
	expired := n.packWith("orders", "old")
	w.skew.Store(0)
	fresh := n.packWith("orders", "new")
	w.restored().expect("orders", gap, "new")
	if n.sweep(); w.has(expired) || !w.has(fresh) {
		t.Fatalf("left: %v", w.objects("packs"))
	}
	w.putTopic("orders", `{"ttl_ms":0}`)
	w.settle()
	w.restored().expect("orders", gap, "new")
}

func TestACapRemovesOnlyWhatEveryMemberHasEvicted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	a, b := w.nodes[0], w.nodes[1]
	w.putTopic("orders", `{"cap_records":2}`)
	sweep := func() {
		for _, n := range w.nodes {
			(&surveyor{Archiver: n.Archiver}).reportEvictions()
		}
		w.settle()
		a.sweep()
	}
	packs := []string{a.packWith("orders", "a1", "a2"), b.packWith("orders", "b1", "b2")}
	a.pull("orders", b)
	b.pull("orders", a)
	a.expect("orders", gap, "b1", "b2")
	b.expect("orders", gap, "a1", "a2")
	if sweep(); !w.has(packs[0]) || !w.has(packs[1]) {
		t.Fatal("records that one node still shows were removed")
	}
	a.write("orders", "a3", "a4")
	b.pull("orders", a)
	if sweep(); w.has(packs[0]) || w.has(packs[1]) {
		t.Fatalf("left: %v", w.objects("packs"))
	}
	w.restored().expect("orders", gap, "a3", "a4")
}

func TestSmallPacksAreMergedAndHalfDeadOnesRewrittenOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n, want := w.nodes[0], numbered("live", 30)
	w.putTopic("orders", `{}`)
	for _, data := range want {
		n.confirm("orders", "dead", data, "dead")
	}
	n.settle()
	n.sweep()
	merged := w.objects("packs")
	n.remove("orders", "dead")
	n.settle()
	n.sweep()
	rewritten, puts := w.objects("packs"), w.store.Puts.Load()
	if n.sweep(); len(merged) != 1 || len(rewritten) != 1 || merged[0] == rewritten[0] || w.store.Puts.Load() != puts {
		t.Fatalf("merged into %v, rewritten as %v, and then %d more uploads", merged, rewritten, w.store.Puts.Load()-puts)
	}
	w.restored().expect("orders", want...)
}

func TestASweepReportsABadPackAndKeepsIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	bad := n.packWith("orders", "a")
	for _, data := range numbered("r", 10) {
		n.confirm("orders", data)
	}
	w.spoil(bad, -2)
	s := sweeper{Archiver: n.Archiver}
	must(t, s.sweep())
	must(t, s.sweep())
	if packs := w.objects("packs"); n.Stats().BadObjects != 1 || len(packs) != 2 || !w.has(bad) {
		t.Fatalf("%+v, with the packs %v", n.Stats(), packs)
	}
	w.spoil(bad, -2)
	w.restored().expect("orders", append([]string{"a"}, numbered("r", 10)...)...)
}

func TestASweepMayStopAtAnyCall(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	var want []string
	for allowed, finished := int64(0), false; !finished; allowed++ {
		for len(w.objects("packs")) < 12 {
			want = append(want, fmt.Sprint("live", len(want)))
			n.confirm("orders", want[len(want)-1], "dead")
		}
		n.remove("orders", "dead")
		n.settle()
		var changes atomic.Int64
		w.store.Intercept(func(call storetest.Call, run func() error) error {
			if (call.Verb == "put" || call.Verb == "delete") && changes.Add(1) > allowed {
				return storetest.ErrDown
			}
			return run()
		})
		finished = n.trySweep() == nil && allowed > 6
		w.store.Intercept(nil)
		w.restored().expect("orders", want...)
	}
}

// Three nodes write, mirror, delete, restart and all sweep at once, on a store that
// fails one call in twenty, before or after the call has taken effect.
func TestRandomHistoriesRestoreExactly(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, 3, withReviews)
			w.leads.Store(true)
			random, faults := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, 1))
			var mu sync.Mutex
			w.store.Intercept(func(call storetest.Call, run func() error) error {
				mu.Lock()
				roll := faults.IntN(40)
				mu.Unlock()
				if roll == 0 && call.Verb != "get" {
					return storetest.ErrDown
				} else if err := run(); roll != 1 || call.Verb == "get" {
					return err
				}
				return storetest.ErrDown
			})
			topics := map[string]string{"one": `{}`, "two": `{"durability":"fsync"}`, "local": `{"mirror":"none"}`}
			names := slices.Sorted(maps.Keys(topics))
			for _, name := range names {
				w.putTopic(name, topics[name])
			}
			for i := range 300 {
				n, topic := w.nodes[random.IntN(3)], names[random.IntN(3)]
				switch roll := random.IntN(100); {
				case roll < 30:
					n.write(topic, numbered(fmt.Sprint(i%7, "-", i, "-"), 1+random.IntN(5))...)
				case roll < 55:
					n.confirm(topic, fmt.Sprint(i%7, "-", i))
				case roll < 80:
					n.pull(topic, w.nodes[random.IntN(3)])
				case roll < 94:
					n.remove(topic, fmt.Sprint(random.IntN(7), "-"))
				case roll < 99:
					n.kill()
					n.start()
				default:
					w.deleteTopic(topic)
					w.putTopic(topic, topics[topic])
				}
			}
			want := map[string][]string{}
			for _, topic := range names {
				for i := 0; i < 6 && topic != "local"; i++ {
					w.nodes[(i+1)%3].pull(topic, w.nodes[i%3])
				}
				for _, n := range w.nodes {
					want[topic] = append(want[topic], n.read(topic)...)
				}
			}
			w.settle()
			eventually(t, "a sweep has been made", func() bool { return len(w.objects("ledgers")) > 0 })
			w.leads.Store(false)
			restored := w.restored()
			for _, topic := range names {
				restored.expectInAnyOrder(topic, slices.Compact(slices.Sorted(slices.Values(want[topic])))...)
			}
		})
	}
}
