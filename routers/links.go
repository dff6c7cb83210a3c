package routers

import (
	"context"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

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
