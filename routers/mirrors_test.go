package routers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// mirror makes a mirror router for each pair of names, such as "12" for n1 to n2.
func (w *world) mirror(topic, fields string, pairs ...string) {
	for _, p := range pairs {
		w.putRouter(topic+p, topic, topic, fmt.Sprintf(`"source_node":"n%c","dest_node":"n%c"%s`, p[0], p[1], fields))
	}
}

func TestARecordCrossesTheNetworkOnceForEachReceiver(t *testing.T) {
	inWorld(t, 4, func(w *world) {
		w.putTopic("all", "")
		w.mirror("ring", `,"allow_cycle":true`, "12", "23", "34", "41")
		w.mirror("diamond", "", "12", "13", "24", "34")
		large := strings.Repeat("x", 100_000)
		for _, topic := range []string{"all", "ring", "diamond"} {
			settle()
			w.traffic()
			w.nodes[0].append(topic, large)
			settle()
			if w.expectEverywhere(topic, large); string(w.nodes[3].read(topic).items[0].Node) != "n1" {
				w.Errorf("%s has lost the label", topic)
			}
			if crossings := w.traffic() / len(large); crossings != 3 {
				w.Errorf("in %s a record crossed %d times", topic, crossings)
			}
		}
	})
}

func TestIdleTopicsCostNoTrafficAndNoConnections(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		settle()
		dialled := w.dialled
		for _, topic := range series("t", 200) {
			w.putTopic(topic, "")
			w.nodes[0].append(topic, "a")
		}
		settle()
		w.traffic()
		settle()
		const heartbeats = 12 * 4 * 5
		if traffic := w.traffic(); traffic > heartbeats || w.dialled != dialled {
			w.Errorf("%d bytes, and %d new connections", traffic, w.dialled-dialled)
		}
	})
}

func TestRecordsGoAroundABrokenLinkAndOutliveTheirOrigin(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("all", "")
		w.mirror("paths", "", "12", "13", "23")
		w.sever("n1", "n3")
		w.nodes[0].append("all", "around")
		w.nodes[0].append("paths", "around")
		settle()
		w.expectEverywhere("all", "around")
		w.expectEverywhere("paths", "around")
		mirrors := w.nodes[1].Mirrors(w.ctx, w.catalog.Load().Topic("all"))
		if len(mirrors) != 6 || mirrors[1].DestNode != "n3" || mirrors[1].State != stateDisconnected || !mirrors[1].Relayed || mirrors[0].Relayed {
			w.Errorf("the mirrors are %+v", mirrors)
		}

		w.nodes[2].stop()
		w.nodes[0].append("all", "orphan")
		pass(time.Second)
		w.nodes[0].kill()
		w.nodes[2].start()
		settle()
		w.expectEverywhere("all", "around", "orphan")
	})
}

func TestMirrorHopsAreCountedOnTheShortestPath(t *testing.T) {
	inWorld(t, 5, func(w *world) {
		w.mirror("t", `,"max_hops":2`, "12", "23", "13", "34", "45")
		w.sever("n1", "n3") // the record takes the long way, and still has the hops of the short one
		w.nodes[0].append("t", "a")
		settle()
		w.nodes[3].expect("t", "a")
		w.nodes[4].expect("t")
		if status := w.nodes[3].status("t45"); status.HopCapped != 1 {
			w.Errorf("the status is %+v", status)
		}
	})
}

func TestRetentionThatPassesAPeerLeavesItATombstone(t *testing.T) {
	for _, config := range []string{`"cap_records":2`, `"ttl_ms":20000`} {
		inWorld(t, 2, func(w *world) {
			w.putTopic("t", config)
			w.nodes[1].stop()
			w.nodes[0].append("t", "1", "2", "3")
			pass(21 * time.Second)
			w.nodes[0].append("t", "4", "5")
			if records, _ := w.nodes[0].PeerLag(w.nodes[1].id); records != 5 {
				w.Errorf("the peer is %d records behind", records)
			}
			w.nodes[1].start()
			pass(2 * time.Second)
			if got := w.nodes[1].read("t"); !slices.Equal(got.texts(), []string{"4", "5"}) || !slices.Equal(got.reasons(), []record.Reason{record.SourceTrim}) {
				w.Errorf("with %s the peer has %q and %v", config, got.texts(), got.tombstones)
			}
		})
	}
}

func TestHigherPriorityGoesFirstAndNoneStarves(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("low", `"priority":-100`)
		w.putTopic("high", `"priority":100`)
		w.nodes[1].stop()
		for range 200 {
			w.nodes[0].append("low", strings.Repeat("l", 100_000))
			w.nodes[0].append("high", strings.Repeat("h", 100_000))
		}
		w.pace = 100 * time.Microsecond
		w.nodes[1].start()
		count := func(topic string) int { return len(w.nodes[1].read(topic).items) }
		for count("high") < 200 {
			pass(50 * time.Millisecond)
		}
		if low := count("low"); low == 0 || low > 100 {
			w.Errorf("the other topic had %d records of 200 by then", low)
		}
	})
}

func TestARestartedEphemeralTopicTakesOnlyWhatIsWrittenAfterwards(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("t", `"durability":"ephemeral"`)
		n := w.nodes[2]
		w.nodes[0].append("t", "old")
		n.append("t", "own")
		pass(time.Second)
		n.stop()
		w.nodes[1].append("t", "meanwhile")
		pass(time.Second)
		n.start()
		pass(time.Second)
		w.nodes[0].append("t", "new")
		n.append("t", "own new")
		settle()
		if got := n.read("t"); !slices.Equal(sorted(got.texts()), []string{"new", "own new"}) || len(got.tombstones) == 0 {
			w.Errorf("got %q and %v", got.texts(), got.tombstones)
		}
		if got := w.nodes[0].read("t"); len(got.items) != 5 || len(got.tombstones) > 0 {
			w.Errorf("a node that stayed up has %q and %v", got.texts(), got.tombstones)
		}
	})
}

func TestACursorStaysShort(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("kept", "")
		w.putTopic("capped", `"cap_records":1`)
		var reader seen
		for round := range 100 {
			for _, n := range w.nodes {
				if n.stop(); round%10 == 0 {
					n.start()
					n.kill()
				}
				n.start()
				n.append("kept", "x")
			}
		}
		settle()
		if got := w.nodes[0].read("kept"); len(got.items) != 300 || len(got.cursor.String()) >= 200 {
			w.Errorf("%d records and the cursor %s", len(got.items), got.cursor)
		}
		for range 30 { // each of these ends a stream
			w.nodes[0].losePower(nil)
			w.nodes[0].start()
			w.nodes[0].append("capped", "x")
			pass(100 * time.Millisecond)
			reader = w.nodes[1].readOn("capped", engine.Query{Cursor: reader.cursor})
		}
		settle()
		for _, n := range w.nodes[1:] {
			if reader = n.readOn("capped", engine.Query{Cursor: reader.cursor}); len(reader.cursor.String()) > 100 || len(reader.items)+len(reader.tombstones) > 0 {
				w.Errorf("on %s the reader gets %+v, with the cursor %s", n.name, reader, reader.cursor)
			}
		}
	})
}

func TestAQuorumNeedsAMajorityThatHasSynced(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		n := w.nodes[0]
		w.putTopic("t", "")
		await := func(text string) error {
			ctx, cancel := context.WithTimeout(w.ctx, 10*time.Second)
			defer cancel()
			return n.AwaitQuorum(ctx, n.topic("t").ID(), n.append("t", text).End)
		}
		w.nodes[2].kill()
		w.must(await("deleted#x"))
		w.must(await("safe"))
		n.delete("t", tagged("x"))
		w.must(n.AwaitDeletes(w.ctx, n.topic("t").ID()))
		w.nodes[1].losePower(nil)
		if err := await("alone"); !errors.Is(err, context.DeadlineExceeded) || n.HasMajority(w.ctx) {
			w.Errorf("with no majority the wait gave %v", err)
		}
		n.wipe()
		for _, n := range w.nodes {
			n.start()
		}
		settle()
		w.expectEverywhere("t", "safe")
	})
}

func TestASenderThatMovesStaysInOrderOnAThirdNode(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("t", "")
		pass(time.Second)
		send := func(n *node, frames ...uint64) {
			w.must(n.Converge(w.ctx, n.topic("t").ID(), Witnesses{Majority: true}))
			for i, frame := range frames {
				n.write("t", engine.Write{Records: recordsOf("", fmt.Sprint(frame)), Mark: record.SenderMark{Run: [16]byte{1}, Frame: frame}, Ordered: i == 0})
			}
		}
		send(w.nodes[0], 0)
		w.sever("n1", "n3")
		send(w.nodes[0], 1, 2)
		send(w.nodes[1], 3, 2, 4)
		settle()
		for _, n := range w.nodes {
			n.expect("t", "0", "1", "2", "3", "4")
		}
	})
}

func TestAMemberIsDrainedOnceOthersHaveItsRecords(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("t", "")
		w.isolate(w.nodes[2])
		w.nodes[2].append("t", "a")
		if err := w.nodes[0].CheckDrained(w.ctx, w.nodes[2].id); !errors.Is(err, ErrNotDrained) {
			w.Errorf("got %v", err)
		}
		w.heal()
		settle()
		w.must(w.nodes[0].CheckDrained(w.ctx, w.nodes[2].id))
	})
}

func TestAQuorumIsOfTheMembersThatThereAreWhenItIsReached(t *testing.T) {
	inWorld(t, 5, func(w *world) {
		n := w.nodes[0]
		w.putTopic("t", "")
		for _, dead := range w.nodes[2:] {
			dead.kill()
		}
		id, end, reached := n.topic("t").ID(), n.append("t", "a").End, make(chan error, 1)
		go func() { reached <- n.AwaitQuorum(w.ctx, id, end) }()
		pass(time.Second)
		w.nodes[1].wipe() // and with it goes the only other copy
		w.nodes[2].start()
		if settle(); len(reached) > 0 {
			w.Fatalf("the wait gave %v with the record on two members of five", <-reached)
		}
		w.nodes[1].start()
		if settle(); len(reached) == 0 {
			w.Fatal("a member that joined during the wait was not counted")
		}
		w.must(<-reached)
	})
}

func TestAMirrorRouterDoesNotBringBackWhatItsSourceHadDeleted(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		edge, hub := w.nodes[0], w.nodes[1]
		w.putTopic("t", `"mirror":"none"`)
		edge.append("t", "1", "2#secret", "3", "4", "5", "6", "7", "8#secret")
		edge.delete("t", tagged("secret"))
		w.mirror("t", "", "12")
		settle()
		hub.expect("t", "1", "3", "4", "5", "6", "7")
		w.must(hub.CheckDrained(w.ctx, edge.id))

		edge.append("t", "9#brief")
		edge.delete("t", tagged("brief"))
		settle()
		hub.expect("t", "1", "3", "4", "5", "6", "7", "9")
	})
}

func TestAMemberIsNotDrainedWhileARouterHasYetToTakeItsRecordsToOthers(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		hub, edge := w.nodes[0], w.nodes[2]
		refused := func(router string) {
			w.Helper()
			settle()
			for _, n := range w.nodes[1:] {
				if err := n.CheckDrained(w.ctx, edge.id); !errors.Is(err, ErrNotDrained) || !strings.Contains(err.Error(), router) {
					w.Fatalf("%s gives %v, want it to name %s", n.name, err, router)
				}
			}
		}
		const full = `"cap_records":1,"discard":"reject"`
		w.putTopic("in", `"mirror":"none"`)
		w.putTopic("stays", `"mirror":"none",`+full)
		w.putTopic("between", `"mirror":"none",`+full)
		w.putRouter("local", "in", "stays", "")
		w.putRouter("first", "in", "between", "")
		w.putRouter("second", "between", "out", "")
		edge.append("in", "1", "2")
		refused("first")
		w.putTopic("between", `"cap_records":0`)

		w.mirror("readings", "", "31")
		hub.stop()
		edge.append("readings", "3")
		refused("readings31")
		hub.start()
		settle()
		w.must(hub.CheckDrained(w.ctx, edge.id))
	})
}

func TestALinkPassesOverWhatALaterReleaseAdds(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", "")
		settle()
		dialled, n := w.dialled, w.nodes[0].neighbour(w.nodes[1].id)
		const laterKind = 200
		w.must(n.in.Load().link.Send(laterKind, []byte("to the sender")))
		w.must(n.out.Load().link.Send(laterKind, []byte("to the receiver")))
		if _, err := n.ask(w.ctx, question{}); err == nil || !strings.Contains(err.Error(), "does not know this question") {
			w.Errorf("a question that the peer cannot read gave %v", err)
		}
		w.appendOnEach("t", "")
		settle()
		if w.expectEverywhere("t", "n1", "n2"); w.dialled != dialled {
			w.Errorf("%d links were made anew", w.dialled-dialled)
		}
	})
}

func TestAPeerThatHangsSlowsNoWriteAndIsSentOnlyAWindow(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", "")
		settle()
		n, began := w.nodes[0], time.Now()
		w.sever("n1", "n2")
		for range 100 {
			n.append("t", "x")
			synctest.Wait()
		}
		out := n.neighbour(w.nodes[1].id).out.Load()
		out.mu.Lock()
		parcels := out.parcels
		out.mu.Unlock()
		if waited := time.Since(began); waited > 0 || parcels == 0 || parcels > topicWindow {
			w.Errorf("the writes waited %v, and %d parcels are under way", waited, parcels)
		}
		w.heal()
		settle()
		w.nodes[1].expect("t", slices.Repeat([]string{"x"}, 100)...)
	})
}

func TestADeleteThatRetentionHasPassedIsKeptForAPeerThatIsAway(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", `"cap_records":2`)
		n, away := w.nodes[0], w.nodes[1]
		churn := func() {
			for range 4 {
				n.append("t", "evicted", "evicted", "last#x")
				n.delete("t", engine.Selection{Before: n.append("t", "last#x").Last + 1})
				pass(6 * time.Second)
			}
		}
		secret := n.append("t", "secret#s").End
		settle()
		away.stop()
		n.delete("t", tagged("s"))
		churn()
		away.start()
		settle()
		w.expectEverywhere("t")

		churn()
		if deleted, _ := n.topic("t").Deletes(0); deleted[secret.Stream].Has(secret.Position) {
			w.Error("the delete is still kept although every member has it")
		}
	})
}
