package archiver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func TestAConfirmedWriteIsInTheStoreWithItsTopic(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, func(w *world) { w.pace.gather = time.Hour })
	w.putTopic("orders", `{"durability":"fsync","idempotency_window_ms":77000}`)
	w.nodes[0].confirm("orders", "a", "b")
	w.nodes[0].kill()
	restored := w.restored()
	restored.expect("orders", "a", "b")
	if got, want := restored.log("orders").Spec(), `fsync 1m17s`; fmt.Sprint(got.Class, " ", got.KeyWindow) != want {
		t.Fatalf("the topic came back as %+v", got)
	}
}

func TestOnePackHoldsManyTopicsAndAnIdleNodeStoresNone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, func(w *world) { w.pace.gather = time.Hour })
	n, topics := w.nodes[0], numbered("topic", 50)
	for _, topic := range topics {
		w.putTopic(topic, `{}`)
	}
	w.putTopic("scratch", `{"durability":"memory"}`)
	eventually(t, "the first pack is stored", func() bool { return len(w.objects("packs")) > 0 })
	n.confirm(topics[0], "first")
	before := n.Stats().Uploads
	for _, topic := range topics[1:] {
		n.write(topic, "in "+topic)
	}
	n.confirm(topics[0], "last")
	if made := n.Stats().Uploads - before; made != 1 {
		t.Fatalf("writes to 50 topics made %d uploads", made)
	}
	w.restored().expect(topics[49], "in "+topics[49])

	// Neither a restart, nor a peer's records, nor those of a memory topic are news.
	w.pace = quickPace
	for _, each := range w.nodes {
		each.stop()
	}
	before = uint64(w.store.Puts.Load())
	for _, each := range w.nodes {
		each.start()
	}
	w.nodes[1].pull(topics[0], n)
	n.write("scratch", "x")
	w.settle()
	for _, each := range w.nodes {
		each.sweep()
		each.stop()
	}
	if made := uint64(w.store.Puts.Load()) - before; made != 0 {
		t.Fatalf("idle nodes made %d uploads", made)
	}
}

func TestNothingIsConfirmedWhileTheStoreIsDown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	n.confirm("orders", "a")
	w.store.Down.Store(true)
	n.write("orders", "b", "c")
	last := n.write("orders", "d")
	n.unconfirmed("orders", last)
	if stats := n.Stats(); stats.LagRecords != 3 || stats.Lag <= 0 || !errors.Is(stats.Err, storetest.ErrDown) {
		t.Fatalf("while the store is down: %+v", stats)
	}
	w.store.Down.Store(false)
	must(t, n.await("orders", last, patience))
	n.settle()
	if stats := n.Stats(); stats.LagRecords != 0 || stats.Lag != 0 || stats.Err != nil {
		t.Fatalf("afterwards: %+v", stats)
	}
	w.restored().expect("orders", "a", "b", "c", "d")
}

func TestAPutWhoseReplyWasLostIsStoredOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.putTopic("orders", `{}`)
	w.settle()
	var lost atomic.Bool
	w.store.Intercept(func(call storetest.Call, run func() error) error {
		if err := run(); call.Verb != "put" || lost.Swap(true) {
			return err
		}
		return storetest.ErrDown
	})
	w.nodes[0].packWith("orders", "a")
	w.restored().expect("orders", "a")
}

func TestARepeatIsUploadedByWhoeverMustConfirmIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	origin, other := w.nodes[0], w.nodes[1]
	w.putTopic("orders", `{}`)
	origin.confirm("orders", "uploaded")
	w.settle()
	origin.cancel()
	keyed := writeOf("keyed")
	keyed.Key = "k"
	origin.write("orders", "before")
	origin.append("orders", keyed)
	other.pull("orders", origin)
	origin.kill()

	repeat := other.append("orders", keyed)
	if !repeat.Deduped {
		t.Fatal("the repeat was appended")
	}
	must(t, other.await("orders", repeat, patience))
	w.restored().expect("orders", "uploaded", "before", "keyed")
}

func TestNewWritesDoNotOvertakeTheRepeatsBeforeThem(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	origin, other := w.nodes[0], w.nodes[1]
	w.putTopic("orders", `{}`)
	w.putTopic("other", `{}`)
	w.settle()
	origin.cancel()
	keyed := writeOf("first")
	keyed.Key = "k"
	origin.append("orders", keyed)
	other.pull("orders", origin)
	origin.kill()
	var stuck atomic.Bool
	stuck.Store(true)
	w.store.Intercept(func(call storetest.Call, run func() error) error {
		if call.Verb == "list" && stuck.Load() {
			return storetest.ErrDown
		}
		return run()
	})
	repeat := other.append("orders", keyed)
	other.unconfirmed("orders", repeat)
	second := other.write("orders", "second")
	other.confirm("other", "a later pack")
	if other.inspect("orders", func(t *topic) bool { return len(t.stored) > 0 }) {
		t.Fatal("the new write is in the store without the one before it")
	}
	stuck.Store(false)
	must(t, other.await("orders", second, patience))
	w.restored().expect("orders", "first", "second")
}

func TestARepeatThatIsInTheStoreIsNotUploadedAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.putTopic("orders", `{}`)
	keyed := writeOf("keyed")
	keyed.Key = "k"
	w.settle()
	w.nodes[0].append("orders", keyed)
	w.nodes[1].pull("orders", w.nodes[0])
	w.settle()
	before := w.store.Puts.Load()
	must(t, w.nodes[1].await("orders", w.nodes[1].append("orders", keyed), patience))
	if w.settle(); w.store.Puts.Load() != before {
		t.Fatal("it was uploaded again")
	}
}

func TestPeersUploadWhatALostNodeHadNot(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"down", "removed"} {
		w := newWorld(t, 3, withReviews)
		lost := w.nodes[0]
		w.putTopic("orders", `{}`)
		lost.cancel()
		write := lost.write("orders", "a", "b")
		w.nodes[2].pull("orders", lost)
		if lost.kill(); fate == "removed" {
			w.run(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: "n1"}})
		}
		heir := w.nodes[2]
		eventually(t, "a peer has uploaded them", func() bool {
			heir.mu.Lock()
			defer heir.mu.Unlock()
			return heir.topic(heir.log("orders")).stored[write.End.Stream].Has(write.End.Position)
		})
		w.restored().expect("orders", "a", "b")
	}
}

func TestACapTakesNothingFromAnUploadThatIsAwaited(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, func(w *world) { w.pace.pin = 0 })
	n := w.nodes[0]
	w.putTopic("orders", `{"cap_records":2}`)
	w.putTopic("other", `{}`)
	w.settle()
	n.stall("other")
	first, outcome := n.write("orders", "a"), make(chan error, 1)
	go func() { outcome <- n.await("orders", first, patience) }()
	eventually(t, "the waiter holds the records", func() bool { return n.inspect("orders", func(t *topic) bool { return t.waiters > 0 && !t.released }) })
	n.flood("orders")
	w.store.Down.Store(false)
	must(t, <-outcome)
	if n.settle(); n.Stats().Skipped != 0 {
		t.Fatalf("records were skipped: %+v", n.Stats())
	}
}

func TestAWaiterCannotFillTheDiskWithWhatACapHasEvicted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{"cap_records":2}`)
	w.putTopic("other", `{}`)
	w.settle()
	disk := n.fs.(*faultfs.FS)
	disk.SetFree(100 << 30)
	n.stall("other")
	first, outcome := n.write("orders", "a"), make(chan error, 1)
	go func() { outcome <- n.await("orders", first, patience) }()
	eventually(t, "it waits", func() bool { return n.inspect("orders", func(t *topic) bool { return t.waiters > 0 }) })
	for _, free := range []int64{100, 60, 40} {
		disk.SetFree(free << 30)
		n.reviewPins()
		if released := n.inspect("orders", func(t *topic) bool { return t.released }); released != (free < 50) {
			t.Fatalf("with %d of 100 GiB left, released is %v", free, released)
		}
	}
	n.flood("orders")
	w.store.Down.Store(false)
	if err := <-outcome; !errors.Is(err, engine.ErrNotDurable) {
		t.Fatalf("the waiter got %v", err)
	}
}

func TestAClientThatGaveUpCanComeBackForItsAck(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{"cap_records":2}`)
	w.putTopic("other", `{}`)
	w.settle()
	n.stall("other")
	first := n.write("orders", "a")
	n.unconfirmed("orders", first)
	n.inspect("orders", func(t *topic) bool {
		t.queuedAt = t.queuedAt.Add(-2 * w.pace.pin)
		return true
	})
	n.reviewPins()
	n.flood("orders")
	w.store.Down.Store(false)
	must(t, n.await("orders", first, patience))
}

func TestRetentionGoesOnInALongOutageAndWhatItTookIsNeverConfirmed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, func(w *world) { w.pace.pin = 0 })
	n := w.nodes[0]
	w.putTopic("orders", `{"cap_records":2}`)
	w.putTopic("other", `{}`)
	n.confirm("orders", "old")
	w.settle()
	n.stall("other")
	first := n.write("orders", "a")
	eventually(t, "the records are let go", func() bool { return n.inspect("orders", func(t *topic) bool { return t.released }) })
	n.flood("orders")
	last := n.write("orders", "y", "z")
	w.store.Down.Store(false)
	must(t, n.await("orders", last, patience))
	if err := n.await("orders", first, patience); !errors.Is(err, engine.ErrNotDurable) || n.Stats().Skipped == 0 {
		t.Fatalf("an evicted write gives %v, with %+v", err, n.Stats())
	}
	w.restored().expect("orders", gap, "y", "z")

	n.stop()
	puts := w.store.Puts.Load()
	n.start()
	if n.settle(); w.store.Puts.Load() != puts {
		t.Fatal("the gap was news again after a restart")
	}
}

func TestDeletesOutlastAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	n.confirm("orders", numbered("gone", 100)...)
	n.settle()
	w.store.Down.Store(true)
	n.remove("orders", "gone")
	n.write("orders", "kept")
	must(t, n.engine.Checkpoint())
	n.stop()
	n.start()
	must(t, n.engine.Checkpoint())
	w.store.Down.Store(false)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, n.AwaitDeletes(ctx, n.log("orders")))
	w.restored().expect("orders", "kept")
}

func TestAWaitEndsWithItsTopicItsClassOrItsNode(t *testing.T) {
	t.Parallel()
	for want, change := range map[error]func(*world){
		engine.ErrDropped:    func(w *world) { w.deleteTopic("orders") },
		engine.ErrNotDurable: func(w *world) { w.putTopic("orders", `{"durability":"memory"}`) },
		engine.ErrClosed:     func(w *world) { w.nodes[0].Close() },
	} {
		w := newWorld(t, 1)
		n := w.nodes[0]
		w.putTopic("orders", `{}`)
		w.settle()
		w.store.Down.Store(true)
		write, log, outcome := n.write("orders", "a"), n.log("orders"), make(chan error, 1)
		go func() { outcome <- n.Await(t.Context(), log, write) }()
		eventually(t, "it waits", func() bool { return n.inspect("orders", func(t *topic) bool { return t.waiters > 0 }) })
		change(w)
		if err := <-outcome; !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestAConfirmedWriteOutlivesThePowerOnItsNodeToo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	var want []string
	for seed := range uint64(5) {
		want = append(want, fmt.Sprint("r", seed))
		n.confirm("orders", want[seed])
		after := n.fs.(*faultfs.FS).PowerLoss(rand.New(rand.NewPCG(seed, 0)))
		n.kill()
		n.fs, n.boot = after, n.boot+1
		n.start()
	}
	if got := slices.DeleteFunc(n.read("orders"), func(data string) bool { return data == gap }); !slices.Equal(got, want) {
		t.Fatalf("the node has %v", got)
	}
	w.restored().expect("orders", want...)
}

func TestANodeRolledBackToAnOldCopyReusesNoPositionOfTheArchive(t *testing.T) {
	t.Parallel()
	for _, down := range []bool{false, true} {
		w := newWorld(t, 1)
		n := w.nodes[0]
		w.putTopic("orders", `{}`)
		n.confirm("orders", "a")
		n.stop()
		old := n.fs.(*faultfs.FS).Backup()
		n.start()
		n.confirm("orders", "b")
		n.stop()
		n.fs = old
		w.store.Down.Store(down)
		n.start()
		write := n.write("orders", "c")
		w.store.Down.Store(false)
		must(t, n.await("orders", write, patience))
		w.restored().expectInAnyOrder("orders", "a", "b", "c")
	}
}

func TestStoppingUploadsWhatIsLeft(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, func(w *world) { w.pace.gather = time.Hour })
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	n.confirm("orders", "a")
	n.write("orders", "b")
	// Close itself gives up after a moment, which a busy machine may not allow for.
	close(n.closing)
	<-n.flushed
	w.restored().expect("orders", "a", "b")
}

func TestABacklogGoesUpInPacksOfBoundedSize(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n, random := w.nodes[0], rand.NewChaCha8([32]byte{})
	w.putTopic("orders", `{}`)
	n.stop()
	w.store.Down.Store(true)
	n.start()
	var want []string
	for range 40 {
		noise := make([]byte, 512<<10)
		_, _ = random.Read(noise)
		want = append(want, string(noise))
		n.write("orders", string(noise))
	}
	w.store.Down.Store(false)
	n.settle()
	packs, err := w.store.List(t.Context(), "packs")
	must(t, err)
	for _, pack := range packs {
		if pack.Size > packBytes+2*turnBytes {
			t.Errorf("%s has %d bytes", pack.Name, pack.Size)
		}
	}
	w.restored().expect("orders", want...)
}

func (n *node) inspect(name string, holds func(*topic) bool) bool {
	t := n.topic(n.log(name))
	n.mu.Lock()
	defer n.mu.Unlock()
	return holds(t)
}

// stall takes the store down, and returns once the uploader is stuck on a pack of
// another topic.
func (n *node) stall(other string) {
	n.world.store.Down.Store(true)
	n.write(other, "stuck")
	eventually(n.world.t, "the uploader is stuck", func() bool { return n.Stats().Err != nil })
}

// flood writes enough for a capped topic to give up the bytes of its earlier records.
func (n *node) flood(topic string) {
	for range 3 {
		for range 4 {
			n.write(topic, strings.Repeat("x", 100<<10))
		}
		_, err := n.log(topic).Stats()
		must(n.world.t, errors.Join(err, n.engine.Checkpoint()))
	}
}
