package homes

import (
	"context"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	// handOverLimit is how long after its start a node looks for a member that still
	// has its ephemeral queues.
	handOverLimit = 10 * time.Second
	// storageCheck is how often a node looks whether its storage has failed.
	storageCheck = time.Second
)

// sharedQueues returns those of this node's shared queues that match.
func (h *Homes) sharedQueues(match func(*catalog.Topic) bool) (queues []record.TopicID) {
	state := h.cluster.Catalog()
	if len(state.Members()) == 1 {
		return nil
	}
	for entry := range state.Topics("", "") {
		if entry.IsSharedQueue() && entry.Home == h.self && match(entry) {
			queues = append(queues, entry.ID)
		}
	}
	return queues
}

// handOverEmptied gives away the ephemeral queues that a restart has emptied here.
// The peers still have their jobs, which this node would never hand out.
func (h *Homes) handOverEmptied() {
	emptied := h.sharedQueues(func(entry *catalog.Topic) bool {
		log := h.engine.Topic(entry.ID)
		return log != nil && log.EmptiedAt() != 0
	})
	ctx, cancel := context.WithTimeout(h.ctx, handOverLimit)
	defer cancel()
	for len(emptied) > 0 && h.cluster.HandOverHomes(ctx, emptied) != nil && sleep.For(ctx, followPause) {
	}
}

// storageFailure is nil unless this node needs a restart to store records again.
func (h *Homes) storageFailure() error {
	if h.engine.Metrics().WAL.Failed {
		return engine.ErrStorageFailed
	}
	return nil
}

// leaveFailedStorage gives away the queues that need the disk once it has failed.
// The cluster sees nothing wrong with such a home, which takes no new jobs from its
// peers, and hands out the old ones for ever because it can finish none. It goes on
// looking, since a leader inherits queues whatever its state.
func (h *Homes) leaveFailedStorage() {
	for sleep.For(h.ctx, storageCheck) {
		if h.storageFailure() == nil {
			continue
		}
		queues := h.sharedQueues(func(entry *catalog.Topic) bool { return entry.Config.Durability != record.Ephemeral })
		if len(queues) == 0 {
			continue
		}
		if heir, found := h.soundMember(); found && h.cluster.MoveHomes(h.ctx, queues, heir.ID) == nil {
			h.log.Warn("this node's storage has failed, so its queues have moved", "queues", len(queues), "home", heir.Name)
		}
	}
}

// soundMember finds another member whose storage works.
func (h *Homes) soundMember() (catalog.Member, bool) {
	for _, m := range h.cluster.Catalog().Members() {
		if m.ID == h.self {
			continue
		}
		ctx, cancel := context.WithTimeout(h.ctx, asideLimit)
		_, err := h.pass(ctx, m.ID, &request{op: opCheckStorage})
		if cancel(); err == nil {
			return m, true
		}
	}
	return catalog.Member{}, false
}
