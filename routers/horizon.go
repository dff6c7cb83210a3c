package routers

import (
	"math"
	"time"
)

const (
	horizonEvery = time.Second
	// commitSlack covers a write that has its time but is not yet in the log.
	commitSlack = 2 * time.Second
)

// horizon tells the engine up to when no more writes can arrive. An idempotency key is
// needed until then, to recognise a twin. Each member speaks for its own writes. That
// leaves two kinds that come late under their old times: copies whose router was held,
// and what departed members wrote.
type horizon struct {
	mesh   *Mesh
	legacy legacy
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
	if h.legacy.gather() && m.hasCopiedBy(m.engine.Now().UnixMilli()) || through == 0 {
		m.engine.SetKeyHorizon(through)
	}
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
