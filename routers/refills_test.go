package routers

import (
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

func TestASalvagedBatchWaitsForWhatItNeedsIfAPeerHasThat(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("orders", "")
		n, peer := w.nodes[0], w.nodes[1]
		w.nodes[2].kill()
		w.isolate(n)
		earlier := peer.append("orders", "earlier").End
		w.must(n.store.Define(engine.Spec{ID: 1, Name: "orders", Class: record.Disk, Salvages: n.topic("orders").ID()}))
		w.must(n.store.Topic(1).Accept(w.Context(), []record.Batch{
			{Stream: 5, Origin: 9, Position: 1, Needs: record.Vector{earlier}, Records: recordsOf("", "later")},
			{Stream: 5, Origin: 9, Position: 2, Needs: record.Vector{{Stream: 6, Position: 1}}, Records: recordsOf("", "after what nobody has")},
		}, engine.FromPeer))
		n.stop()
		n.start()
		settle()
		w.heal()
		settle()
		if got := n.read("orders").texts(); !slices.Equal(got, []string{"earlier", "later", "after what nobody has"}) {
			w.Errorf("the log has %q", got)
		}
	})
}

func TestAWipedNodeTakesASendersEarlierFramesBeforeItsFirst(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("orders", "")
		w.nodes[1].append("orders", "earlier")
		settle()
		n := w.nodes[0]
		n.wipe()
		n.start()
		w.must(n.Converge(w.Context(), n.topic("orders").ID(), Witnesses{}))
		if got := n.read("orders").texts(); !slices.Equal(got, []string{"earlier"}) {
			w.Errorf("the log has %q", got)
		}
	})
}
