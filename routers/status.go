package routers

import (
	"context"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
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

// The states of a mirror router.
const (
	stateRunning      = "running"
	stateHeld         = "held"
	stateDisconnected = "disconnected"
)

var heldReasons = map[string]string{
	stateHeld:         "the dest node cannot store the records",
	stateDisconnected: "the two nodes have no link",
}

// MirrorStatus is one topic on the link from one node to another.
type MirrorStatus struct {
	SourceNode, DestNode string
	State                string // "running", "held" or "disconnected"
	LagRecords           uint64
	LagMillis            int64
	Relayed              bool // the dest gets the source's records through a third node
}

// linkReport is what one node knows of a topic's links.
type linkReport struct {
	Sending map[record.MemberID]MirrorStatus `json:"sending"`
	Relayed []record.MemberID                `json:"relayed"` // origins that it gets by a detour
	Have    record.Vector                    `json:"have"`
}

func (m *Mesh) linkReport(topic record.TopicID) *linkReport {
	report := &linkReport{Sending: map[record.MemberID]MirrorStatus{}}
	t := m.engine.Topic(topic)
	if t != nil {
		report.Have = t.Accounted()
	}
	for _, n := range m.allNeighbours() {
		if t != nil {
			report.Sending[n.id] = n.linkStatus(t)
		}
		if in := n.in.Load(); in != nil {
			in.mu.Lock()
			if it := in.intakes[topic]; it != nil {
				report.Relayed = append(report.Relayed, it.relayed...)
			}
			in.mu.Unlock()
		}
	}
	return report
}

// linkStatus says how far the neighbour is behind in a topic, as last heard.
func (n *neighbour) linkStatus(t *engine.Topic) MirrorStatus {
	status, m := MirrorStatus{State: stateDisconnected}, n.mesh
	entry := m.state.Load().TopicByID(t.ID())
	if entry == nil {
		return status
	}
	share, _ := shareOf(m.state.Load(), entry, m.self, n.id)
	var acked record.Vector
	if out := n.out.Load(); out != nil {
		out.mu.Lock()
		f := out.feeds[t.ID()]
		if f != nil {
			acked = f.acked
		}
		if out.up() {
			if status.State = stateRunning; f != nil && f.refused {
				status.State = stateHeld
			}
		}
		out.mu.Unlock()
	}
	vector := t.Vector()
	if acked.Covers(vector) {
		return status
	}
	wants := func(s *engine.Stream) bool { return slices.Contains(share.usual, s.Origin) }
	for _, s := range t.Streams() {
		if at := vector.At(s.ID); wants(&s) && at > acked.At(s.ID) {
			status.LagRecords += min(uint64(at-acked.At(s.ID)), s.Records)
		}
	}
	if status.LagRecords > 0 {
		next, _ := t.Follow(engine.Demand{After: acked, Wants: wants, MaxBytes: 1})
		if i := slices.IndexFunc(next.Entries, func(e record.Entry) bool { return e.Seq != 0 }); i >= 0 {
			status.LagMillis = max(m.engine.Now().UnixMilli()-next.Entries[i].Time, 0)
		}
	}
	return status
}

// PeerLag is how far a member is behind in what this node sends it: the records of
// all topics, and the age of the oldest.
func (m *Mesh) PeerLag(member record.MemberID) (records uint64, millis int64) {
	n := m.neighbour(member)
	if n == nil {
		return 0, 0
	}
	var topics []*engine.Topic
	if out := n.out.Load(); out == nil {
		topics = m.engine.Topics()
	} else {
		out.mu.Lock()
		for id := range out.busy {
			if t := m.engine.Topic(id); t != nil {
				topics = append(topics, t)
			}
		}
		out.mu.Unlock()
		if !out.up() {
			topics = m.engine.Topics() // some may be newer than the link
		}
	}
	for _, t := range topics {
		status := n.linkStatus(t)
		records, millis = records+status.LagRecords, max(millis, status.LagMillis)
	}
	return records, millis
}

// Mirrors returns the state of each of a topic's mirror routers, as the nodes
// within reach report it.
func (m *Mesh) Mirrors(ctx context.Context, topic *catalog.Topic) (mirrors []MirrorStatus) {
	q := question{Links: topic.ID}
	answers, _ := m.askAll(ctx, q, false)
	answers[m.self] = m.answer(ctx, q, nil)
	state := m.state.Load()
	members := slices.Clone(state.Members())
	slices.SortFunc(members, func(a, b catalog.Member) int { return strings.Compare(a.Name, b.Name) })
	for _, source := range members {
		for _, dest := range members {
			if _, crosses := shareOf(state, topic, source.ID, dest.ID); !crosses || source.ID == dest.ID {
				continue
			}
			status := combine(answers[source.ID].Links, answers[dest.ID].Links, source.ID, dest.ID)
			status.SourceNode, status.DestNode = source.Name, dest.Name
			mirrors = append(mirrors, status)
		}
	}
	return mirrors
}

// combine makes one status of the reports of a link's two ends. Either may be nil.
func combine(from, to *linkReport, source, dest record.MemberID) MirrorStatus {
	status := MirrorStatus{State: stateDisconnected}
	if from != nil && from.Sending[dest].State != "" {
		status = from.Sending[dest]
	}
	if to == nil {
		return status
	}
	status.Relayed = slices.Contains(to.Relayed, source)
	// The source has not heard of what reached the dest by a detour.
	if from != nil && to.Have.Behind(from.Have) < status.LagRecords {
		status.LagRecords, status.Relayed = to.Have.Behind(from.Have), status.Relayed || status.State == stateDisconnected
	}
	if status.LagRecords == 0 {
		status.LagMillis = 0
	}
	return status
}
