package routers

import (
	"slices"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine"
)

// inSkewedWorld has three nodes, of which the second is ahead and the third behind.
func inSkewedWorld(t *testing.T, skew time.Duration, test func(*world)) {
	inWorld(t, 3, func(w *world) {
		w.nodes[1].skew, w.nodes[2].skew = skew, -skew
		for _, n := range w.nodes[1:] {
			n.stop()
			n.start()
		}
		settle()
		test(w)
	})
}

func (w *world) appendOnEach(topic, prefix string) (texts []string) {
	for _, n := range w.nodes {
		n.append(topic, prefix+n.name)
		texts = append(texts, prefix+n.name)
	}
	return texts
}

func TestClocksThatAreHoursApartChangeNothingThatIsMirroredOrCopied(t *testing.T) {
	inSkewedWorld(t, time.Hour, func(w *world) {
		w.putTopic("in", `"ttl_ms":60000`)
		w.putTopic("out", `"ttl_ms":60000`)
		before := w.appendOnEach("in", "before ")
		w.putRouter("r", "in", "out", "")
		after := w.appendOnEach("in", "after ")
		settle()
		w.expectEverywhere("in", slices.Concat(before, after)...)
		w.expectEverywhere("out", after...)
		for _, n := range w.nodes {
			if told := slices.Concat(n.read("in").tombstones, n.read("out").tombstones); len(told) > 0 {
				w.Errorf("%s has the tombstones %v", n.name, told)
			}
		}
		pass(time.Minute)
		w.expectEverywhere("in")
	})
}

func TestAnEphemeralTopicStartsAtItsRestartWhateverTheClocksSay(t *testing.T) {
	for restarted := range 3 {
		inSkewedWorld(t, time.Hour, func(w *world) {
			w.putTopic("t", `"durability":"ephemeral"`)
			w.putTopic("out", `"durability":"ephemeral","mirror":"none"`)
			w.putRouter("r", "t", "out", "")
			w.appendOnEach("t", "old ")
			pass(time.Second)
			n := w.nodes[restarted]
			n.stop()
			n.start()
			pass(time.Second)
			want := w.appendOnEach("t", "new ")
			settle()
			for _, topic := range []string{"t", "out"} {
				if got := n.read(topic).texts(); !slices.Equal(sorted(got), want) {
					w.Errorf("%s has %q in %s", n.name, got, topic)
				}
			}
		})
	}
}

func TestTwinsMeetAfterTheirWindowOnClocksThatDifferByLessThanIt(t *testing.T) {
	inSkewedWorld(t, 20*time.Second, func(w *world) {
		w.putTopic("t", `"idempotency_window_ms":60000`)
		w.isolate(w.nodes[2])
		for _, n := range w.nodes[1:] {
			n.write("t", engine.Write{Records: recordsOf("", "pay"), Key: "k"})
		}
		pass(3 * time.Minute)
		w.heal()
		settle()
		w.expectEverywhere("t", "pay")
		for _, n := range w.nodes {
			if kept := n.store.Metrics().Keys; kept != 0 {
				w.Errorf("%s still keeps %d keys", n.name, kept)
			}
		}
	})
}
