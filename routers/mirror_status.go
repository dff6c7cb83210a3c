package routers

import (
	"context"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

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
	SourceNode, DestNode string `json:"-"`     // whoever asks a peer knows these
	State                string `json:"state"` // "running", "held" or "disconnected"
	LagRecords           uint64 `json:"lag_records"`
	LagMillis            int64  `json:"lag_ms"`
	Relayed              bool   `json:"-"` // the dest gets the source's records through a third node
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

// Links returns each direction between two members, for all topics together, as its
// source reports it. A link whose source is out of reach has no State.
func (m *Mesh) Links(ctx context.Context) (links []MirrorStatus) {
	answers, _ := m.askAll(ctx, question{Peers: true}, false)
	answers[m.self] = answer{Peers: m.peerReport()}
	members := slices.Clone(m.state.Load().Members())
	slices.SortFunc(members, func(a, b catalog.Member) int { return strings.Compare(a.Name, b.Name) })
	for _, source := range members {
		for _, dest := range members {
			if source.ID != dest.ID {
				link := answers[source.ID].Peers[dest.ID]
				link.SourceNode, link.DestNode = source.Name, dest.Name
				links = append(links, link)
			}
		}
	}
	return links
}

// peerReport is what this node knows of its links to the others.
func (m *Mesh) peerReport() map[record.MemberID]MirrorStatus {
	report := map[record.MemberID]MirrorStatus{}
	for _, n := range m.allNeighbours() {
		link := MirrorStatus{State: stateDisconnected}
		if out := n.out.Load(); out != nil && out.up() {
			link.State = stateRunning
		}
		link.LagRecords, link.LagMillis = m.PeerLag(n.id)
		report[n.id] = link
	}
	return report
}
