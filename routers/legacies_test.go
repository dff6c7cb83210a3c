package routers

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// loseToArchive kills a node and removes it. The others are restarted with an archive that
// has its topics, and that takes a minute to give each, without the deleted records.
func (w *world) loseToArchive(lost *node, topics ...string) {
	batches, deletes := map[string][]record.Batch{}, map[string]record.Set{}
	for _, name := range topics {
		feed, err := lost.topic(name).Follow(engine.Demand{MaxBytes: stepBytes})
		w.must(err)
		deletes[name], _ = lost.topic(name).Deletes(0)
		for _, e := range feed.Entries {
			if !deletes[name][e.Stream].Has(e.Position) {
				batches[name] = append(batches[name], e.Batch)
			}
		}
	}
	lost.kill()
	for _, n := range w.running() {
		n.inherits = func(ctx context.Context, wanted func(record.TopicID, record.MemberID) bool) error {
			for _, name := range topics {
				if !sleep.For(ctx, time.Minute) {
					return ctx.Err()
				}
				t := n.topic(name)
				if wanted(t.ID(), n.id) {
					w.Error("the records of a member are wanted")
				}
				if wanted(t.ID(), lost.id) {
					_, err := t.Remove(deletes[name])
					w.must(errors.Join(err, t.Accept(ctx, batches[name], engine.FromPeer)))
				}
			}
			return nil
		}
		n.stop()
		n.start()
	}
	w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: lost.name}})
}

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
			w.loseToArchive(lost, "t")
			pass(30 * time.Second)
			if !w.nodes[0].AwaitsLegacy() {
				w.Error("the node awaits nothing, though the archive has not answered")
			}
			pass(2 * time.Minute)
			for _, n := range w.running() {
				if n.expect("t", "pay", "only archived"); n.AwaitsLegacy() {
					w.Errorf("%s still awaits the legacy", n.name)
				}
			}
			w.expectOnePayment("t")
		})
	}
}

func TestARouterWaitsForTheArchivedCopiesOfWhatALostMemberDeleted(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("in", "")
		w.putTopic("out", "")
		w.putRouter("r", "in", "out", "")
		settle()
		lost := w.nodes[2]
		w.isolate(lost)
		lost.append("in", "deleted")
		settle()
		lost.delete("in", engine.Selection{Before: 2})
		lost.append("in", "kept")
		settle()
		w.loseToArchive(lost, "in", "out")
		pass(3 * time.Minute)
		w.expectEverywhere("out", "deleted", "kept")
	})
}

func TestATopicThatCatchesUpLateGetsItsLegacyThen(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("t", "")
		settle()
		holder, behind, lost := w.nodes[0], w.nodes[1], w.nodes[2]
		w.isolate(behind)
		lost.append("t", "mirrored to one")
		settle()
		w.isolate(lost)
		lost.append("t", "only archived")
		w.must(holder.store.Checkpoint())
		holder.unreadable = new(atomic.Bool)
		w.loseToArchive(lost, "t")
		holder.inherits = nil
		holder.stop()
		holder.start()
		holder.unreadable.Store(true)
		w.heal()
		pass(3 * time.Minute)
		behind.expect("t")
		holder.unreadable.Store(false)
		pass(2 * time.Minute)
		w.expectEverywhere("t", "mirrored to one", "only archived")
	})
}
