package archiver

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func (n *node) expectRefusal(words string) {
	t := n.world.t
	t.Helper()
	n.unconfirmed("orders", n.write("orders", "refused"))
	if err := n.Stats().Err; err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("the node reports %v, want %q", err, words)
	}
}

func TestASecondClusterStoresNothingInALocation(t *testing.T) {
	t.Parallel()
	first := newWorld(t, 1)
	first.putTopic("orders", `{}`)
	first.nodes[0].confirm("orders", "a")
	first.settle()
	puts := first.store.Puts.Load()
	second := newWorld(t, 1, func(w *world) { w.store = first.store })
	second.putTopic("orders", `{}`)
	second.nodes[0].expectRefusal("a location of its own")
	if !errors.Is(second.nodes[0].Stats().Err, archive.ErrForeign) || first.store.Puts.Load() != puts {
		t.Fatalf("it made %d uploads", first.store.Puts.Load()-puts)
	}

	// Objects whose claim is lost are nobody's to add to.
	must(t, first.store.Delete(t.Context(), first.objects("claims")[0]))
	third := newWorld(t, 1, func(w *world) { w.store = first.store })
	third.putTopic("orders", `{}`)
	third.nodes[0].expectRefusal("no sound claim")
}

func TestARestoredClusterCarriesOnAndTheOldOneIsShutOut(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.putTopic("orders", `{}`)
	w.putTopic("local", `{"mirror":"none"}`)
	w.nodes[0].confirm("orders", "a", "b")
	inherited := w.nodes[1].packWith("local", "x", "y")
	w.settle()
	w.nodes[1].kill()

	heir := w.carryOn()
	heir.confirm("orders", "c")
	heir.remove("orders", "a")
	heir.remove("local", "x")
	heir.settle()
	if heir.sweep(); w.has(inherited) {
		t.Error("the lost node's own log stays, although its heir has stored it")
	}
	restored := w.restored()
	restored.expect("orders", "b", "c")
	restored.expect("local", "y")

	w.nodes[0].expectRefusal("has taken it over")
	w.nodes[1].start()
	w.nodes[1].expectRefusal("has taken it over")
}

func TestARestoredClusterDoesNotTakeALocationThatIsInUse(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.putTopic("orders", `{}`)
	w.nodes[0].confirm("orders", "a")
	w.settle()
	drill, _, err := w.tryRestore(RestoreOptions{})
	must(t, err)
	w.nodes[0].confirm("orders", "b")
	drill.start()
	drill.expectRefusal("since this node was restored")
	w.nodes[0].confirm("orders", "c")
	w.restored().expect("orders", "a", "b", "c")
}

func TestANewLocationGetsAllThatTheNodesHave(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.putTopic("orders", `{}`)
	w.nodes[0].confirm("orders", "a", "b")
	w.nodes[1].confirm("orders", "c")
	w.nodes[0].remove("orders", "a")
	w.settle()
	heir, _, err := w.tryRestore(RestoreOptions{})
	must(t, err)
	heir.world.store = storetest.NewFaulty(t)
	heir.start()
	eventually(t, "the old nodes' streams are uploaded", func() bool { return heir.inspect("orders", func(t *topic) bool { return len(t.stored) == 2 }) })
	heir.world.restored().expectInAnyOrder("orders", "b", "c")
}

func TestNothingIsConfirmedIntoAFolderThatWasUnmounted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	n, away := w.nodes[0], w.store.Dir+"-away"
	w.putTopic("orders", `{}`)
	n.confirm("orders", "a")
	w.settle()
	must(t, os.Rename(w.store.Dir, away))
	n.expectRefusal("has lost its claim")
	must(t, errors.Join(os.RemoveAll(w.store.Dir), os.Rename(away, w.store.Dir)))
	n.confirm("orders", "b")
	w.restored().expect("orders", "a", "refused", "b")
}
