package routers

import (
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// stepBytes is about how much one router moves before another has its turn.
const stepBytes = 512 << 10

// carrier is what differs between the two kinds of router.
type carrier interface {
	// carry appends to out what becomes of one entry of the source.
	carry(out []record.Batch, e *record.Entry) []record.Batch
	// deliver takes what one step has gathered, which may be nothing.
	deliver(batches []record.Batch, feed engine.Feed) error
}

// forward moves one step's worth from source, and reports whether more waits.
func forward(source *engine.Topic, demand engine.Demand, c carrier) (more bool, err error) {
	demand.MaxBytes = stepBytes
	feed, err := source.Follow(demand)
	if err != nil {
		return false, err
	}
	batches := make([]record.Batch, 0, len(feed.Entries))
	for i := range feed.Entries {
		batches = c.carry(batches, &feed.Entries[i])
	}
	return feed.More, c.deliver(batches, feed)
}

// mayHop reports whether a record that has passed this many routers may pass one
// more, whose cap is maxHops.
func mayHop(passed, maxHops int) bool { return passed < maxHops }
