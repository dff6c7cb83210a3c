package routers

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine"
)

func TestCopiesAreTwinsJustIfTheirOriginalsAre(t *testing.T) {
	for name, c := range map[string]struct {
		source, dest string
		apart        time.Duration
		want         []string
	}{
		"a longer window at the source":  {"3600000", "1000", 3 * time.Minute, []string{"pay"}},
		"no window at the dest":          {"60000", "0", 10 * time.Second, []string{"pay"}},
		"a shorter window at the source": {"1000", "60000", 10 * time.Second, []string{"pay", "pay"}},
		"no window at the source":        {"0", "60000", 10 * time.Second, []string{"pay", "pay"}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 2, func(w *world) {
				w.putTopic("in", `"idempotency_window_ms":`+c.source)
				w.putTopic("out", `"idempotency_window_ms":`+c.dest)
				w.putTopic("local", `"mirror":"none","idempotency_window_ms":`+c.dest)
				w.putRouter("first", "in", "out", "")
				w.putRouter("second", "out", "local", "")
				settle()
				w.sever("n1", "n2")
				for _, n := range w.nodes {
					n.write("in", engine.Write{Records: recordsOf("", "pay"), Key: "k"})
					pass(c.apart)
				}
				w.nodes[0].kill()
				w.nodes[0].start()
				w.heal()
				settle()
				for _, topic := range []string{"in", "out", "local"} {
					w.expectEverywhere(topic, c.want...)
				}
			})
		})
	}
}

// writeTwins has each of two nodes take the same keyed write before they can talk.
func (w *world) writeTwins(topic string, a, b *node) {
	w.isolate(a)
	for _, n := range []*node{a, b} {
		n.write(topic, engine.Write{Records: recordsOf("", "pay"), Key: "k"})
	}
	w.heal()
	settle()
}

// expectOnePayment also checks that no key is kept for longer than it is of use.
func (w *world) expectOnePayment(topic string) {
	w.Helper()
	for _, n := range w.running() {
		payments := slices.DeleteFunc(n.read(topic).texts(), func(text string) bool { return text != "pay" })
		if keys := n.store.Metrics().Keys; len(payments) != 1 || keys > 0 {
			w.Errorf("%s shows %d payments and keeps %d keys", n.name, len(payments), keys)
		}
	}
}

func TestANewMemberRecognisesTheTwinThatADepartedOneWrote(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		w.putTopic("t", `"idempotency_window_ms":1000`)
		n := w.nodes[0]
		for range 20 {
			n.append("t", strings.Repeat("x", 100_000))
		}
		w.writeTwins("t", n, w.nodes[1])
		n.wipe()
		w.pace = 3 * time.Millisecond
		n.start()
		settle()
		w.expectOnePayment("t")
	})
}

func TestCopiesThatWereHeldBeyondTheWindowAreStillTwins(t *testing.T) {
	for _, mirror := range []string{"all", "none"} {
		inWorld(t, 2, func(w *world) {
			w.putTopic("in", `"idempotency_window_ms":1000`)
			w.putTopic("out", `"idempotency_window_ms":1000,"cap_records":1,"discard":"reject","mirror":"`+mirror+`"`)
			w.putRouter("r", "in", "out", "")
			w.nodes[0].append("in", "fills the dest")
			settle()
			w.writeTwins("in", w.nodes[0], w.nodes[1])
			w.putTopic("out", `"cap_records":0`)
			settle()
			w.expectOnePayment("out")
		})
	}
}
