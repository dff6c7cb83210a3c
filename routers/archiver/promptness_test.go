package archiver

import (
	"testing"
	"testing/synctest"
	"time"
)

// The bubble's clock stands still while the store works, so only the archiver's own waits count.
func TestAtTheDefaultPaceAHealthyStoreConfirmsWithinASecond(t *testing.T) {
	// The shared compressors make channels at their first use, which must not be in a bubble.
	warm := newWorld(t, 1)
	warm.putTopic("t", `{}`)
	warm.nodes[0].confirm("t", "a")
	warm.nodes[0].kill()
	warm.restored().expect("t", "a")

	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 1, func(w *world) { w.pace = defaultPace })
		n := w.nodes[0]
		for _, topic := range []string{"first", "second"} {
			w.putTopic(topic, `{}`)
			for range 3 {
				must(t, n.await(topic, n.write(topic, "a"), time.Second))
			}
		}
	})
}
