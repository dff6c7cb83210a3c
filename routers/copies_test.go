package routers

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func TestEachRecordIsCopiedAsTheRouterStoodWhenItWasWritten(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		n := w.nodes[0]
		w.putTopic("in", "")
		n.append("in", "too early#a")
		w.putTopic("out", `"cap_records":1,"discard":"reject"`) // so that the router falls behind
		w.putRouter("r", "in", "out", `"filter":["tag","Glob","a*"]`)
		n.append("in", "1#a", "2#b", "3#ab", "4")
		w.putRouter("r", "in", "out", `"filter":null,"preserve_node":false,"preserve_tag":false`)
		n.append("in", "5#b")
		w.putTopic("out", `"cap_records":0`)
		var got []string
		for _, item := range n.read("out").items {
			got = append(got, fmt.Sprintf("%d %s %s %s", item.Seq, item.Data, item.Tag, item.Node))
		}
		if want := []string{"1 1 a n1", "2 3 ab n1", "3 5  "}; !slices.Equal(got, want) {
			w.Errorf("got %q, want %q", got, want)
		}
		if status := n.status("r"); status != (RouterStatus{Forwarded: 3}) {
			w.Errorf("the status is %+v", status)
		}
	})
}

func TestAnAppendIsOneFrameOnEachNodeWhateverTheFanOut(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		for _, dest := range series("out", 100) {
			w.putRouter(dest, "in", dest, "")
		}
		var before []uint64
		for _, n := range w.nodes {
			before = append(before, n.store.Metrics().WAL.Frames)
		}
		w.nodes[1].append("in", "a")
		w.nodes[1].expect("out0099", "a")
		pass(3 * time.Second)
		for _, dest := range series("out", 100) {
			w.expectEverywhere(dest, "a")
		}
		for i, n := range w.nodes {
			if frames := n.store.Metrics().WAL.Frames - before[i]; frames != 1 {
				w.Errorf("%s wrote %d frames", n.name, frames)
			}
		}
	})
}

func TestCopiesFollowTheDestsClassWhateverTheSources(t *testing.T) {
	classes := []string{"ephemeral", "memory", "disk", "fsync"}
	keeps := map[string][]string{"stop": classes[1:], "kill": classes[2:], "power loss": classes[3:]}
	for ending, end := range endings {
		for _, source := range classes {
			for _, dest := range classes {
				t.Run(fmt.Sprintf("%s to %s after a %s", source, dest, ending), func(t *testing.T) {
					inWorld(t, 1, func(w *world) {
						n := w.nodes[0]
						w.putTopic("in", `"durability":"`+source+`"`)
						w.putTopic("out", `"durability":"`+dest+`"`)
						w.putRouter("r", "in", "out", "")
						n.append("in", "a", "b")
						n.expect("out", "a", "b")
						pass(time.Millisecond)
						end(n)
						pass(time.Millisecond)
						n.start()
						n.append("in", "c")
						got := n.read("out")
						remade := dest != "ephemeral" && slices.Contains(keeps[ending], source)
						switch all := slices.Equal(got.texts(), []string{"a", "b", "c"}); {
						case slices.Contains(keeps[ending], dest):
							n.expect("out", "a", "b", "c")
						case remade && !all, dest == "ephemeral" && all, !all && !slices.Equal(got.texts(), []string{"c"}):
							w.Errorf("the dest has %q", got.texts())
						case dest != "memory" && (len(got.tombstones) == 0 || got.items[0].Seq <= 2):
							w.Errorf("seqs were lost, and the dest has %+v", got)
						}
					})
				})
			}
		}
	}
}

func TestNoCopyIsLostOrDoubledByACrashAtAnyPoint(t *testing.T) {
	for seed := range runs() / 4 {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			inWorld(t, 1, func(w *world) {
				n, random := w.nodes[0], rand.New(rand.NewPCG(seed, 2))
				w.putTopic("in", `"durability":"fsync"`)
				w.putTopic("mid", `"durability":"`+[]string{"disk", "fsync"}[seed%2]+`"`)
				w.putRouter("first", "in", "mid", `"guarantee":"exactly_once"`)
				w.putRouter("second", "mid", "out", `"filter":"x"`)
				for round := range 4 {
					var calls atomic.Int64
					calls.Store(random.Int64N(60))
					n.disk.SetHook(func(faultfs.Op, string) error {
						if calls.Add(-1) < 0 {
							return faultfs.ErrHalted
						}
						return nil
					})
					var before seen
					for i := 0; !n.disk.Halted(); i++ {
						before = n.read("mid")
						_, _ = n.topic("in").Append(n.ctx, engine.Write{Records: recordsOf("", fmt.Sprint(round, ".", i, "#x"), "other")})
						pass([]time.Duration{0, 20 * time.Millisecond, 3 * time.Second}[random.IntN(3)])
					}
					killed := random.IntN(2) == 0
					if n.kill(); !killed {
						n.losePower(random)
					}
					n.start()
					want, mid := n.read("in").texts(), n.read("mid")
					if out := n.read("out").texts(); !slices.Equal(mid.texts(), want) || !slices.Equal(out, slices.DeleteFunc(want, func(s string) bool { return s == "other" })) {
						w.Fatalf("the source has %q, and its copies are %q and %q", n.read("in").texts(), mid.texts(), out)
					}
					for i, item := range before.items {
						if now := mid.items[i]; killed && now.Seq != item.Seq || string(now.Meta) != string(item.Meta) {
							w.Fatalf("copy %d with %s is now %d with %s", item.Seq, item.Meta, now.Seq, now.Meta)
						}
					}
					if status := n.status("first"); status.Forwarded != uint64(len(mid.items)) {
						w.Fatalf("%d copies are counted as %+v", len(mid.items), status)
					}
				}
			})
		})
	}
}

func TestAStampNamesTheSourceAndKeepsTheOtherMeta(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		n := w.nodes[0]
		w.putRouter("a>b", "a", "b", `"guarantee":"exactly_once"`)
		w.putRouter("b>c", "b", "c", `"guarantee":"exactly_once"`)
		records := recordsOf("", "1")
		records.Add(record.Record{Data: []byte("2"), Meta: []byte(`{"z":1.50,"a":"_topics_router"}`)})
		n.write("a", engine.Write{Records: records})
		meta := n.read("c").items[1].Meta
		var got struct {
			Stamp map[string]any `json:"_topics_router"`
		}
		w.must(json.Unmarshal(meta, &got))
		if !strings.HasPrefix(string(meta), `{"z":1.50,"a":"_topics_router","_topics_router":{`) || len(got.Stamp) != 6 ||
			got.Stamp["router"] != "b>c" || got.Stamp["source_topic"] != "b" || got.Stamp["source_seq"] != 2.0 {
			w.Errorf("the meta is %s", meta)
		}
	})
}

func TestCopiesOutliveTheirSourceAndRouterThroughACrash(t *testing.T) {
	for name, cmd := range map[string]catalog.Command{
		"source": {DeleteTopic: &catalog.DeleteTopic{Name: "in"}},
		"router": {DeleteRouter: &catalog.DeleteRouter{Name: "r"}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 1, func(w *world) {
				n := w.nodes[0]
				w.putRouter("r", "in", "out", "")
				n.append("in", "a", "b")
				w.commit(cmd)
				n.losePower(nil)
				n.start()
				w.putTopic("in", "")
				n.append("in", "unrouted")
				w.expectEverywhere("out", "a", "b")
			})
		})
	}
}

func TestAFullDestHoldsItsRouterAndNoOther(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		n := w.nodes[0]
		w.putTopic("in", `"cap_records":4`)
		w.putTopic("full", `"cap_records":2,"discard":"reject"`)
		w.putRouter("held", "in", "full", "")
		w.putRouter("free", "in", "roomy", "")
		n.append("in", "1", "2", "3", "4")
		n.expect("full", "1", "2")
		if status := n.status("held"); !status.Held || status.Lag != 2 || status.Forwarded != 2 || status.HeldReason == "" {
			w.Errorf("the status is %+v", status)
		}
		n.delete("full", engine.Selection{Before: 2})
		n.expect("full", "2", "3")

		n.append("in", "5", "6", "7", "8", "9")
		n.expect("roomy", "1", "2", "3", "4", "5", "6", "7", "8", "9")
		w.putTopic("full", `"cap_records":0`)
		pass(time.Second)
		got := n.read("full")
		if !slices.Equal(got.texts(), []string{"2", "3", "6", "7", "8", "9"}) || len(got.tombstones) != 1 ||
			got.tombstones[0].Reason != record.SourceTrim || got.tombstones[0].Missed != 2 || n.status("held").Held {
			w.Errorf("the dest has %q and the tombstones %v", got.texts(), got.tombstones)
		}
	})
}

func TestARouterThatIsNotHeldLosesNothingToASmallCap(t *testing.T) {
	for _, class := range []string{"ephemeral", "disk"} {
		inWorld(t, 3, func(w *world) {
			w.putTopic("in", `"cap_records":10,"durability":"`+class+`"`)
			w.putTopic("local", `"mirror":"none"`)
			w.putRouter("r", "in", "out", "")
			w.putRouter("l", "in", "local", "")
			pass(time.Second)
			w.nodes[0].append("in", series("", 1000)...)
			settle()
			w.nodes[0].expect("local", series("", 1000)...)
			for _, n := range w.nodes {
				n.expect("out", series("", 1000)...)
			}
		})
	}
}

func TestARingEndsWhereARecordBeganOrAtItsCap(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		link := func(topics []string, fields string) {
			for i := range len(topics) - 1 {
				w.putRouter(topics[i], topics[i], topics[i+1], fields)
			}
		}
		link([]string{"a", "b", "a"}, `"allow_cycle":true`)
		long, chain := series("long", 6), series("chain", 13)
		link(append(long, long[0]), `"allow_cycle":true,"max_hops":3`)
		link(chain, "")
		w.nodes[0].append("a", "from a")
		w.nodes[1].append("b", "from b")
		w.nodes[2].append(long[0], "x", "y")
		w.nodes[2].append(chain[0], "z")
		settle()
		w.expectEverywhere("a", "from a", "from b")
		w.expectEverywhere("b", "from a", "from b")
		w.expectEverywhere(long[3], "x", "y")
		w.expectEverywhere(long[4])
		w.expectEverywhere(chain[12], "z")
		for _, n := range w.nodes {
			if got := n.readOn("a", engine.Query{SkipNodes: []string{"n1"}}).texts(); !slices.Equal(got, []string{"from b"}) || n.status(long[3]).HopCapped != 2 {
				w.Errorf("on %s a reader who leaves out n1 gets %q, and the last router is at %+v", n.name, got, n.status(long[3]))
			}
		}
	})
}

func TestANodeThatWasCutOffGoesByItsClock(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		away := w.nodes[2]
		w.putTopic("in", "")
		w.isolate(away)
		away.append("in", "before")
		pass(time.Second)
		w.putRouter("r", "in", "out", "")
		pass(time.Second)
		away.append("in", "after")
		w.heal()
		settle()
		w.expectEverywhere("out", "after")
	})
}

func TestAnotherNodeFinishesTheCopiesOfOneThatIsGone(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		w.putTopic("out", `"cap_records":1,"discard":"reject"`)
		w.putRouter("r", "in", "out", "")
		w.nodes[0].append("in", "1", "2", "3")
		settle()
		w.nodes[0].kill()
		w.putTopic("out", `"cap_records":0`)
		settle()
		w.expectEverywhere("out", "1")
		w.commit(catalog.Command{RemoveMember: &catalog.RemoveMember{Name: "n1"}})
		settle()
		w.nodes[1].expect("out", "1", "2", "3")
		w.nodes[2].expect("out", "1", "2", "3")
	})
}

func TestANodeThatJoinsLaterHasTheWholeDest(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		w.putTopic("in", `"cap_records":2`)
		w.putRouter("r", "in", "out", "")
		for _, text := range series("", 20) {
			w.nodes[0].append("in", text)
		}
		settle()
		late := w.addNode()
		settle()
		late.expect("out", series("", 20)...)
		if status := late.status("r"); status != (RouterStatus{Forwarded: 20}) {
			w.Errorf("the status is %+v", status)
		}
	})
}
