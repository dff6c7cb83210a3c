package routers

import (
	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// RouterStatus is a router's progress in the whole cluster, as far as the records
// that this node has had show it.
type RouterStatus struct {
	Forwarded, HopCapped uint64
	// Lag is the source's positions that the router has not passed. Behind an
	// earlier router's filter that is more than the records.
	Lag        uint64
	Held       bool
	HeldReason string
}

// RouterStatus returns the status of a router in the catalog.
func (m *Mesh) RouterStatus(def *catalog.Router) (status RouterStatus) {
	if def.IsMirror() {
		return m.mirrorRouterStatus(def)
	}
	r := m.router(def.ID)
	if r == nil {
		return status
	}
	for _, s := range r.dest.Streams() {
		if s.Route.Router == def.ID {
			status.Forwarded += s.Records
		}
	}
	mark, heldBy := r.status()
	status.Lag, status.HopCapped = mark.Passed.Behind(r.source.Vector()), mark.Capped
	if status.Held = heldBy != nil; status.Held {
		status.HeldReason = heldBy.Error()
	}
	return status
}

func (m *Mesh) mirrorRouterStatus(def *catalog.Router) (status RouterStatus) {
	state, t := m.state.Load(), m.engine.Topic(def.SourceID)
	if t == nil {
		return status
	}
	all := layoutOf(state, def.SourceID)
	for _, s := range t.Streams() {
		reached := all.reach(state.MemberName(s.Origin))
		_, atSource := reached[def.SourceNode]
		if at, atDest := reached[def.DestNode]; at.by != nil && at.by.ID == def.ID {
			status.Forwarded += s.Records
		} else if atSource && !atDest {
			status.HopCapped += s.Records
		}
	}
	source, _ := state.MemberByName(def.SourceNode)
	dest, _ := state.MemberByName(def.DestNode)
	if n := m.neighbour(dest.ID); source.ID == m.self && n != nil {
		link := n.linkStatus(t)
		status.Lag, status.HeldReason = link.LagRecords, heldReasons[link.State]
		status.Forwarded -= min(status.Forwarded, status.Lag)
	} else if source.ID == 0 || dest.ID == 0 || dest.ID == m.self && !m.hearsFrom(source.ID) {
		status.HeldReason = heldReasons[stateDisconnected]
	}
	status.Held = status.HeldReason != ""
	return status
}
