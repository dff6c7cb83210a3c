package archiver

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func TestRestoredRecordsKeepTheirIdentityAndTimeAndOrder(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.putTopic("orders", `{}`)
	want := numbered("r", 12)
	for i, data := range want {
		w.skew.Store(int64(i-len(want)) * 60_000)
		w.nodes[i%3].write("orders", data)
	}
	w.settle()
	restored := w.restored()
	restored.expect("orders", want...)
	page, err := restored.log("orders").Read(engine.Query{})
	must(t, err)
	for i, got := range page.Records {
		original, err := w.nodes[i%3].log("orders").Read(engine.Query{})
		must(t, err)
		if was := original.Records[i/3]; got.Stream != was.Stream || got.Position != was.Position || got.Time != was.Time || got.Origin != was.Origin {
			t.Errorf("%+v came back as %+v", was, got)
		}
	}
}

func TestASenderThatMovedStaysInOrderWhateverTheClocksSay(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.putTopic("orders", `{}`)
	w.nodes[0].write("orders", "first")
	w.skew.Store(-60_000)
	w.nodes[1].pull("orders", w.nodes[0])
	moved := writeOf("second")
	moved.Ordered = true
	w.nodes[1].append("orders", moved)
	w.settle()
	w.restored().expect("orders", "first", "second")
}

func TestARejoiningNodeHoldsBackWhatFollowsRecordsThatTheArchiveLacks(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	n.confirm("orders", "archived")
	unarchived := record.Batch{Stream: 5, Origin: 9, Position: 1, Records: writeOf("only on the peers").Records}
	must(t, n.log("orders").Accept(t.Context(), []record.Batch{unarchived}, engine.FromPeer))
	moved := writeOf("moved")
	moved.Ordered = true
	must(t, n.await("orders", n.append("orders", moved), time.Minute))
	w.restored().expect("orders", "archived", "moved")

	rejoined, restored, err := w.tryRestore(RestoreOptions{Rejoin: true})
	must(t, err)
	if rejoined.look().expect("orders", "archived"); restored.Records != 2 {
		t.Errorf("%d records were restored, the one that is held back included", restored.Records)
	}
}

func TestTwinsShowOnceAndKeysAndMarksAreRemembered(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.putTopic("orders", `{}`)
	keyed, marked, doomed := writeOf("keyed"), writeOf("marked"), writeOf("doomed")
	keyed.Key, doomed.Key, marked.Mark = "k", "d", record.SenderMark{Run: [16]byte{1}, Frame: 7}
	for _, n := range w.nodes {
		for _, write := range []engine.Write{keyed, marked, doomed} {
			n.append("orders", write)
		}
	}
	w.nodes[1].remove("orders", "doomed")
	w.settle()
	restored := w.restored()
	restored.expectInAnyOrder("orders", "keyed", "marked")
	if !restored.append("orders", keyed).Deduped || !restored.append("orders", marked).Deduped {
		t.Fatal("a repeat was appended after the restore")
	}
}

func TestATopicMadeAgainHasNoneOfTheOldRecords(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	old := n.packWith("orders", "old")
	w.deleteTopic("orders")
	w.putTopic("orders", `{}`)
	n.confirm("orders", "new")
	w.restored().expect("orders", "new")
	if n.sweep(); w.has(old) {
		t.Fatal("the deleted topic's pack stays")
	}
	w.restored().expect("orders", "new")
}

func TestTheArchiveFollowsAChangeOfClass(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{"durability":"memory"}`)
	n.write("orders", "a", "b")
	w.settle()
	w.restored().expect("orders")

	w.putTopic("orders", `{"durability":"disk"}`)
	w.settle()
	eventually(t, "the earlier records are uploaded", func() bool { return n.inspect("orders", func(t *topic) bool { return len(t.stored) > 0 }) })
	w.restored().expect("orders", "a", "b")

	w.putTopic("orders", `{"durability":"memory"}`)
	n.write("orders", "c")
	n.remove("orders", "a")
	w.settle()
	w.restored().expect("orders", "b")

	w.putTopic("orders", `{"durability":"ephemeral"}`)
	w.settle()
	w.restored().expect("orders")
}

func TestWhatACapTookStaysGone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("deleted", `{"cap_records":3}`)
	w.putTopic("widened", `{"cap_records":3}`)
	w.settle()
	for _, topic := range []string{"deleted", "widened"} {
		n.confirm(topic, "a", "b", "c", "d", "e")
	}
	w.restored().expect("widened", gap, "c", "d", "e")
	n.remove("deleted", "e")
	w.putTopic("widened", `{"cap_records":0}`)
	eventually(t, "the evictions are reported", func() bool { return n.inspect("widened", func(t *topic) bool { return len(t.evicted) > 0 }) })
	w.settle()
	restored := w.restored()
	restored.expect("deleted", gap, "c", "d")
	restored.expect("widened", gap, "c", "d", "e")
}

func TestUnmirroredTopicsComeBackTogetherOrNodeByNode(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	edge, hub := w.nodes[0], w.nodes[1]
	w.putTopic("readings", `{"mirror":"none"}`)
	edge.write("readings", "forwarded", "dropped everywhere")
	hub.pull("readings", edge)
	edge.remove("readings", "forwarded")
	edge.remove("readings", "dropped")
	hub.remove("readings", "dropped")
	edge.write("readings", "only on the edge")
	hub.write("readings", "only on the hub")
	w.settle()
	edge.sweep()
	w.restored().expectInAnyOrder("readings", "forwarded", "only on the edge", "only on the hub")
	for name, want := range map[string][]string{"n1": {"only on the edge"}, "n2": {"forwarded", "only on the hub"}, "": nil} {
		n, restored, err := w.tryRestore(RestoreOptions{Rejoin: true, Name: name})
		must(t, err)
		if n.look().expectInAnyOrder("readings", want...); name == "" != slices.Equal(restored.PassedOver, []string{"n1", "n2"}) {
			t.Errorf("as %q, it passed over %v", name, restored.PassedOver)
		}
	}
	if _, _, err := w.tryRestore(RestoreOptions{Rejoin: true, Name: "n9"}); err == nil || !strings.Contains(err.Error(), "n1, n2") {
		t.Errorf("an unknown name gives %v", err)
	}
}

// spoil flips a byte of an object, counted from its end if offset is negative.
func (w *world) spoil(name string, offset int) {
	path := filepath.Join(w.store.Dir, name)
	data, err := os.ReadFile(path)
	must(w.t, err)
	data[(offset+len(data))%len(data)] ^= 1
	must(w.t, os.WriteFile(path, data, 0o600))
}

func TestABadObjectIsNamedAndCostsOnlyItsOwnRecords(t *testing.T) {
	t.Parallel()
	for harm, do := range map[string]func(w *world, name string){
		"missing":            func(w *world, name string) { must(w.t, w.store.Delete(w.t.Context(), name)) },
		"header":             func(w *world, name string) { w.spoil(name, 3) },
		"directory":          func(w *world, name string) { w.spoil(name, 40) },
		"records":            func(w *world, name string) { w.spoil(name, -2) },
		"cut short":          func(w *world, name string) { must(w.t, os.Truncate(filepath.Join(w.store.Dir, name), 10)) },
		"under another name": func(w *world, name string) { w.swap(name) },
	} {
		for _, when := range []string{"before a sweep", "after one"} {
			t.Run(harm+" "+when, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t, 1)
				n := w.nodes[0]
				w.putTopic("orders", `{}`)
				n.confirm("orders", "a")
				n.packWith("orders", "doomed")
				n.remove("orders", "doomed")
				bad := n.packWith("orders", "b", "c")
				if n.confirm("orders", "d"); when == "after one" {
					n.sweep()
				}
				do(w, bad)

				_, _, err := w.tryRestore(RestoreOptions{})
				if incomplete, ok := errors.AsType[*IncompleteError](err); !ok || len(incomplete.Problems) != 1 || !strings.Contains(err.Error(), w.store.String()+"/"+bad) {
					t.Fatalf("%s is bad, and the restore gives %v", bad, err)
				}
				partial, restored, err := w.tryRestore(RestoreOptions{AllowMissing: true})
				must(t, err)
				if partial.look().expect("orders", "a", gap, "d"); len(restored.Problems) != 1 || restored.Problems[0].Object != bad {
					t.Fatalf("it reports %v", restored.Problems)
				}
			})
		}
	}
}

// swap puts another sound object in the place of one.
func (w *world) swap(name string) {
	data, err := os.ReadFile(filepath.Join(w.store.Dir, w.objects("claims")[0]))
	must(w.t, err)
	must(w.t, os.WriteFile(filepath.Join(w.store.Dir, name), data, 0o600))
}

func TestTheLastPackOfANodeThatStoppedIsMissedToo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	last := n.packWith("orders", "a")
	close(n.closing)
	<-n.flushed
	must(t, w.store.Delete(t.Context(), last))
	if _, _, err := w.tryRestore(RestoreOptions{}); err == nil || !strings.Contains(err.Error(), last+" is missing") {
		t.Fatal(err)
	}
}

func TestEitherCopyOfALedgerWillDo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n := w.nodes[0]
	w.putTopic("orders", `{}`)
	n.confirm("orders", "kept", "kept too", "gone")
	n.packWith("orders", "gone as well")
	n.remove("orders", "gone")
	w.settle()
	n.sweep()
	for _, harm := range []func(string){
		func(name string) { must(t, w.store.Delete(t.Context(), name)) },
		func(name string) { w.spoil(name, 40) },
		func(name string) { w.spoil(name, -2) },
	} {
		bad := w.objects("ledgers")[0]
		harm(bad)
		node, restored, err := w.tryRestore(RestoreOptions{})
		must(t, err)
		if node.look().expect("orders", "kept", "kept too"); len(restored.Problems) != 1 || restored.Problems[0].Object != bad {
			t.Fatalf("%s is bad, and the restore reports %v", bad, restored.Problems)
		}
		if n.sweep(); len(w.objects("ledgers")) != 2 || slices.Contains(w.objects("ledgers"), bad) {
			t.Fatalf("a sweep leaves the ledgers %v", w.objects("ledgers"))
		}
	}
	for _, name := range w.objects("ledgers") {
		must(t, w.store.Delete(t.Context(), name))
	}
	if _, _, err := w.tryRestore(RestoreOptions{}); !errors.As(err, new(*IncompleteError)) {
		t.Fatalf("with no ledger, the restore gives %v", err)
	}
}

func TestARestoreRidesOutAFlakyStoreAndASweep(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n, want := w.nodes[0], numbered("r", 20)
	w.putTopic("orders", `{}`)
	w.settle()
	for _, data := range want {
		n.confirm("orders", data)
	}
	packs := w.objects("packs")
	// The second read of a pack is for its records. By then a sweep has merged it away.
	var reads, listings atomic.Int64
	w.store.Intercept(func(call storetest.Call, run func() error) error {
		if call.Verb == "list" && listings.Add(1) <= 2 {
			return storetest.ErrDown
		}
		if call.Name == packs[len(packs)-1] && reads.Add(1) == 2 {
			if err := n.trySweep(); err != nil {
				t.Error(err)
			}
		}
		return run()
	})
	if w.restored().expect("orders", want...); w.has(packs[len(packs)-1]) {
		t.Fatal("no sweep came between")
	}
}

func TestAnEmptyLocationIsNotAnEmptyCluster(t *testing.T) {
	t.Parallel()
	_, err := Restore(t.Context(), RestoreOptions{Store: storetest.NewFaulty(t), Dir: t.TempDir(), retry: time.Millisecond})
	if err == nil || !strings.Contains(err.Error(), "there is no archive at file://") {
		t.Fatal(err)
	}
}
