package routers

import (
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
