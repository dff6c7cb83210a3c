package routers

import (
	"context"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

func TestKeysAreKeptUntilALostMembersLegacyIsIn(t *testing.T) {
	for _, size := range []int{2, 3} {
		inWorld(t, size, func(w *world) {
			w.putTopic("t", `"idempotency_window_ms":1000`)
			settle()
			lost := w.nodes[size-1]
			w.isolate(lost)
			for _, n := range []*node{lost, w.nodes[0]} {
				n.write("t", engine.Write{Records: recordsOf("", "pay"), Key: "k"})
			}
			lost.append("t", "only archived")
			archived, err := lost.topic("t").Follow(engine.Demand{MaxBytes: stepBytes})
			w.must(err)
			lost.kill()
			for _, n := range w.running() {
				n.inherits = func(ctx context.Context, wanted func(record.TopicID, record.MemberID) bool) error {
					if !sleep.For(ctx, time.Minute) { // the store is slow
						return ctx.Err()
					}
					topic := n.topic("t")
					if wanted(topic.ID(), w.nodes[0].id) {
						w.Error("the records of a member are wanted")
					}
					for _, e := range archived.Entries {
						if wanted(topic.ID(), e.Origin) {
							w.must(topic.Accept(ctx, []record.Batch{e.Batch}, engine.FromPeer))
						}
					}
					return nil
				}
				n.stop()
				n.start()
			}
			w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: lost.name}})
			pass(2 * time.Minute)
			for _, n := range w.running() {
				n.expect("t", "pay", "only archived")
			}
			w.expectOnePayment("t")
		})
	}
}
