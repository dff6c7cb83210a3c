package archiver

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func (n *node) inheritFrom(lost *node) {
	n.world.t.Helper()
	must(n.world.t, n.Inherit(n.world.t.Context(), func(_ record.TopicID, origin record.MemberID) bool { return origin == lost.id }))
}

func TestAnHeirTakesOnlyTheLostMembersMirroredRecordsAndEachOnce(t *testing.T) {
	w := newWorld(t, 3)
	w.putTopic("shared", `{}`)
	w.putTopic("own", `{"mirror":"none"}`)
	n, peer, lost := w.nodes[0], w.nodes[1], w.nodes[2]
	lost.confirm("shared", "mirrored", "refunded")
	n.pull("shared", lost)
	lost.confirm("shared", "unmirrored", "withdrawn")
	lost.confirm("own", "private")
	peer.confirm("shared", "on its way")
	lost.remove("shared", "refunded")
	lost.remove("shared", "withdrawn")
	w.settle()
	lost.kill()
	for range 2 {
		n.inheritFrom(lost)
		n.expect("shared", "mirrored", "unmirrored")
		n.expect("own")
	}
}

func TestAnHeirOutlastsAFailingStore(t *testing.T) {
	w := newWorld(t, 2)
	w.putTopic("t", `{}`)
	n, lost := w.nodes[0], w.nodes[1]
	lost.confirm("t", "a")
	lost.confirm("t", "b")
	w.settle()
	lost.kill()
	var calls, failAt atomic.Int64
	failAt.Store(1)
	// Each failure comes one call further into an attempt than the last.
	w.store.Intercept(func(_ storetest.Call, run func() error) error {
		if calls.Add(1) == failAt.Load() && failAt.Add(1) < 12 {
			calls.Store(0)
			return errors.New("the store is down")
		}
		return run()
	})
	n.inheritFrom(lost)
	n.expect("t", "a", "b")
}

func TestAnHeirsReadersAreToldOfWhatABadObjectHeld(t *testing.T) {
	w := newWorld(t, 2)
	w.putTopic("t", `{}`)
	n, lost := w.nodes[0], w.nodes[1]
	bad := lost.packWith("t", "a")
	lost.confirm("t", "b")
	lost.kill()
	must(t, w.store.Delete(t.Context(), bad))
	n.inheritFrom(lost)
	n.expect("t", gap, "b")
}

func TestAnHeirRevivesNothingThatHasExpired(t *testing.T) {
	w := newWorld(t, 2)
	w.putTopic("t", `{}`)
	n, lost := w.nodes[0], w.nodes[1]
	w.skew.Store(-2 * time.Hour.Milliseconds())
	lost.confirm("t", "old")
	w.skew.Store(0)
	fresh := numbered("new", 20)
	for _, data := range fresh {
		lost.confirm("t", data)
	}
	w.settle()
	lost.kill()
	n.sweep() // into one chunk, which is not expired as a whole
	w.putTopic("t", `{"ttl_ms":3600000}`)
	n.inheritFrom(lost)
	n.expect("t", append([]string{gap}, fresh...)...)
}

func TestAnHeirTakesCopiesBeforeTheirSources(t *testing.T) {
	w := newWorld(t, 2)
	n, lost := w.nodes[0], w.nodes[1]
	topics := numbered("t", 6)
	for hops, name := range topics {
		w.putTopic(name, `{}`)
		b := record.Batch{Stream: 1, Origin: lost.id, Position: 1, Records: writeOf("x").Records}
		if hops > 0 {
			b.Route = record.Route{Router: 2, Start: 3, Path: 4, Hops: hops}
		}
		must(t, lost.log(name).Accept(t.Context(), []record.Batch{b}, engine.FromRouter))
	}
	w.settle()
	lost.kill()
	var order []string
	n.engine.OnWrite(func(log *engine.Topic) { order = slices.Insert(order, 0, log.Spec().Name) })
	n.inheritFrom(lost)
	if !slices.Equal(order, topics) {
		t.Errorf("from the last to the first, it took %v", order)
	}
}
