package routers

import (
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// flakyDisk fails the reads of opened files while it is told to.
type flakyDisk struct {
	vfs.FS
	failing *atomic.Bool
}

type flakyFile struct {
	vfs.File
	failing *atomic.Bool
}

func (d flakyDisk) Open(path string) (vfs.File, error) {
	file, err := d.FS.Open(path)
	if err != nil {
		return nil, err
	}
	return flakyFile{file, d.failing}, nil
}

func (f flakyFile) ReadAt(p []byte, offset int64) (int, error) {
	if f.failing.Load() {
		return 0, syscall.EIO
	}
	return f.File.ReadAt(p, offset)
}

func TestAMirrorGoesOnOnceItsLogCanBeReadAgain(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", "")
		sender, receiver := w.nodes[0], w.nodes[1]
		receiver.stop()
		texts := series(strings.Repeat("x", 1<<20), 9) // enough to seal a segment
		for _, text := range texts {
			sender.append("t", text)
		}
		w.must(sender.store.Checkpoint())
		sender.stop()
		sender.unreadable = new(atomic.Bool)
		sender.start()
		sender.unreadable.Store(true)
		receiver.start()
		settle()
		if got := receiver.read("t"); len(got.items)+len(got.tombstones) > 0 {
			w.Fatalf("got %d records and %v from a disk that cannot be read", len(got.items), got.tombstones)
		}
		sender.unreadable.Store(false)
		settle()
		receiver.expect("t", texts...)
	})
}

func TestAMirrorRouterCarriesWhatAnEarlierLayoutBrought(t *testing.T) {
	inWorld(t, 4, func(w *world) {
		w.mirror("t", "", "12")
		w.nodes[0].append("t", "old")
		w.nodes[1].append("t", "own")
		settle()
		w.commit(catalog.Command{DeleteRouter: &catalog.DeleteRouter{Name: "t12"}})
		w.nodes[0].append("t", "new")
		w.mirror("t", "", "23")
		w.mirror("t", `,"max_hops":1`, "24")
		settle()
		if got := w.nodes[2].read("t").texts(); !slices.Equal(sorted(got), []string{"old", "own"}) {
			w.Errorf("got %q", got)
		}
		w.nodes[3].expect("t", "own")
	})
}

func TestCopiesThatWereHeldForLongerThanTheDestsTTLAreMirrored(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("out", `"cap_records":1,"discard":"reject","ttl_ms":20000`)
		w.putRouter("r", "in", "out", "")
		w.nodes[0].append("in", "1", "2")
		pass(30 * time.Second)
		w.expectEverywhere("out", "2")
	})
}

func TestWaitingForADeadNodesCopiesCostsARouterNoneOfItsOwn(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("in", `"cap_records":10,"durability":"ephemeral"`)
		w.putTopic("out", `"cap_records":1,"discard":"reject"`)
		w.putRouter("r", "in", "out", "")
		pass(time.Second)
		w.nodes[0].append("in", "1", "2")
		pass(time.Second)
		w.nodes[0].kill()
		w.putTopic("out", `"cap_records":0`)
		settle()
		n := w.nodes[1]
		r := n.router(n.Catalog().Router("r").ID)
		r.turn <- struct{}{} // the router is a moment late
		for _, text := range series("", 100) {
			n.append("in", text+strings.Repeat(" ", 10_000))
		}
		pass(2 * time.Second)
		<-r.turn
		if got := n.read("out"); len(got.items) != 101 || len(got.tombstones) > 0 {
			w.Errorf("got %d copies and %v", len(got.items), got.tombstones)
		}
	})
}

func TestAnHeirStopsWaitingForCopiesThatLeftWithAnotherMember(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("out", `"cap_records":1,"discard":"reject"`)
		w.putRouter("r", "in", "out", "")
		w.nodes[0].append("in", "1", "2", "3")
		settle()
		last := w.nodes[2]
		w.isolate(last)
		w.putTopic("out", `"cap_records":0`)
		settle()
		w.nodes[0].kill()
		w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: "n1"}})
		for w.heal(); !last.hearsFrom(w.nodes[1].id); {
			pass(latency)
		}
		pass(2 * retryEvery) // it hears of the copies, which have yet to be relayed
		w.nodes[1].kill()
		last.expect("out", "1")
		w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: "n2"}})
		settle()
		last.expect("out", "1", "2", "3")
	})
}

func TestNoNodeWaitsForCopiesThatTheirMakerHasPassedOver(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("out", `"durability":"ephemeral","cap_records":1,"discard":"reject"`)
		w.putRouter("r", "in", "out", "")
		w.nodes[0].append("in", "1", "2", "3")
		settle()
		w.nodes[0].stop()
		w.nodes[0].start() // an ephemeral dest takes nothing from before
		settle()
		for _, n := range w.nodes {
			if status := n.status("r"); status.Lag != 0 {
				w.Errorf("on %s the status is %+v", n.name, status)
			}
		}
	})
}

func TestCopiesThatDieWithAnEphemeralSourceLeaveATombstone(t *testing.T) {
	for name, end := range endings {
		inWorld(t, 2, func(w *world) {
			w.putTopic("in", `"durability":"ephemeral"`)
			w.putTopic("out", `"cap_records":1,"discard":"reject"`)
			w.putRouter("r", "in", "out", "")
			settle()
			w.nodes[0].append("in", "1", "2", "3")
			pass(100 * time.Millisecond)
			end(w.nodes[0])
			w.putTopic("out", `"cap_records":0`)
			w.nodes[0].start()
			settle()
			if got := w.nodes[1].read("out"); !slices.Equal(got.reasons(), []record.Reason{record.SourceTrim}) {
				w.Errorf("after a %s the dest has %q and %v", name, got.texts(), got.tombstones)
			}
		})
	}
}

func TestAMirrorRouterCarriesRecordsOfAnOriginThatTheCatalogHasForgotten(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", `"mirror":"none"`)
		old := record.Batch{Stream: 5, Origin: 99, Position: 1, Records: recordsOf("", "old")}
		w.must(w.nodes[0].topic("t").Accept(w.ctx, []record.Batch{old}, engine.FromPeer))
		w.mirror("t", `,"max_hops":1`, "12")
		settle()
		w.nodes[1].expect("t", "old")
	})
}

func TestAFilteredRouterTellsOfAnEphemeralSourcesCrashOnlyIfItCostACopy(t *testing.T) {
	for last, want := range map[string][]record.Reason{"3#x": {record.SourceTrim}, "3": nil} {
		inWorld(t, 2, func(w *world) {
			w.putTopic("in", `"durability":"ephemeral"`)
			w.putTopic("out", `"cap_records":1,"discard":"reject"`)
			w.putRouter("r", "in", "out", `"filter":"x"`)
			settle()
			w.nodes[0].append("in", "1#x", "2", last)
			pass(100 * time.Millisecond)
			w.nodes[0].kill()
			w.putTopic("out", `"cap_records":0`)
			w.nodes[0].start()
			settle()
			for _, n := range w.nodes {
				if got := n.read("out"); !slices.Equal(got.reasons(), want) {
					w.Errorf("with %q last, the dest on %s has %q and %v", last, n.name, got.texts(), got.tombstones)
				}
			}
		})
	}
}

// A router asks its peers during its turn, and theirs may be doing the same.
func TestARouterAnswersPeersDuringItsTurn(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("out", `"cap_records":1,"discard":"reject"`)
		w.putRouter("r", "in", "out", "")
		w.nodes[0].append("in", "1", "2")
		settle()
		asker, asked := w.nodes[0], w.nodes[1]
		id := asked.Catalog().Router("r").ID
		asked.router(id).withTurn(func() {
			answers, _ := asker.askAll(w.ctx, question{Router: id}, false)
			if got := answers[asked.id].Router; got == nil || len(got.Awaited) != 1 || got.Awaited[0].Position != 2 {
				w.Errorf("the answer is %+v, want a wait for the second copy", got)
			}
		})
	})
}
