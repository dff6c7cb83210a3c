package routers

import (
	"math"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	horizonEvery = time.Second
	// commitSlack covers a write that has its time but is not yet in the log.
	commitSlack = 2 * time.Second
	// legacyPatience ends the wait for positions that do not come, as those of records
	// that a node deleted while it was alone.
	legacyPatience = 30 * time.Second
)

// horizon tells the engine up to when no more writes can arrive. An idempotency key is
// needed until then, to recognise a twin. Each member speaks for its own writes. That
// leaves two kinds that come late under their old times: copies whose router was held,
// and what departed members wrote.
type horizon struct {
	mesh *Mesh

	departed int                              // members, when the legacy was asked about
	legacy   map[record.TopicID]record.Vector // what the peers had then, and this node has not
	lacking  uint64                           // positions of that
	movedAt  time.Time                        // when they last got fewer
}

func (h *horizon) update() {
	m := h.mesh
	var subscribed []*neighbour
	for _, n := range m.allNeighbours() {
		if in := n.in.Load(); in != nil && in.subscribedToAll() {
			subscribed = append(subscribed, n)
		}
	}
	if m.engine.Metrics().Keys > 0 {
		answers, _ := m.askAll(m.ctx, question{Through: true}, false)
		for _, n := range subscribed {
			n.through.Store(max(n.through.Load(), answers[n.id].Through-commitSlack.Milliseconds()))
		}
	}
	through := int64(math.MaxInt64)
	for _, n := range m.allNeighbours() {
		through = min(through, n.through.Load())
	}
	if through == 0 || h.hasLegacy() && m.hasCopiedBy(m.engine.Now().UnixMilli()) {
		m.engine.SetKeyHorizon(through)
	}
}

// hasLegacy reports whether this node has all that the others hold of departed members.
func (h *horizon) hasLegacy() bool {
	m := h.mesh
	state := m.state.Load()
	if departed := len(state.Roster()) - len(state.Members()); departed != h.departed {
		answers, all := m.askAll(m.ctx, question{Holdings: &holdingsQuestion{}}, false)
		if !all {
			return false
		}
		h.departed, h.legacy, h.lacking = departed, map[record.TopicID]record.Vector{}, math.MaxUint64
		for _, a := range answers {
			for topic, held := range a.Holdings {
				h.legacy[topic] = h.legacy[topic].Join(held.Vector)
			}
		}
	}
	var lacking uint64
	for topic, goal := range h.legacy {
		if t := m.engine.Topic(topic); t == nil || !t.Spec().Mirrored || t.Accounted().Covers(goal) {
			delete(h.legacy, topic)
		} else {
			lacking += t.Accounted().Behind(goal)
		}
	}
	if lacking < h.lacking {
		h.lacking, h.movedAt = lacking, time.Now()
	} else if time.Since(h.movedAt) > legacyPatience {
		h.legacy = nil
	}
	return len(h.legacy) == 0
}

// hasCopiedBy reports whether the routers that were behind had caught up well before then.
func (m *Mesh) hasCopiedBy(unixMillis int64) bool {
	return unixMillis > m.copiedLateAt.Load()+commitSlack.Milliseconds()
}

// completeThrough is a time before which the receiver has all that was written here, and the
// copies that this node makes of it. It is zero if there is no telling.
func (o *outbound) completeThrough() int64 {
	if clean := o.cleanThrough(); o.mesh.hasCopiedBy(clean) {
		return clean
	}
	return 0
}

func (in *inbound) subscribedToAll() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.unwanted == 0
}
