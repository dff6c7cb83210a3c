package routers

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// ErrNotDrained says that removing a member could lose records.
var ErrNotDrained = errors.New("the node is not drained")

var errUnheard = fmt.Errorf("%w: it is out of reach, so nobody can tell whether it has records that no other node has", ErrNotDrained)

// CheckDrained returns ErrNotDrained, with the reason, unless the other members hold
// every mirrored record that this one does, and all that routers are to bring them from it.
func (m *Mesh) CheckDrained(ctx context.Context, member record.MemberID) error {
	// Each step asks about what the one before may have moved.
	if err := m.checkRouted(ctx, member); err != nil {
		return err
	}
	q := question{Holdings: &holdingsQuestion{}}
	leaving, err := m.askMember(ctx, member, q)
	if err != nil {
		return errUnheard
	}
	others, _ := m.askAll(ctx, q, false)
	others[m.self] = m.answer(ctx, q, nil)
	delete(others, member)
	for topic, h := range leaving.Holdings {
		entry := m.state.Load().TopicByID(topic)
		if entry == nil || entry.Config.Mirror != catalog.MirrorAll {
			continue
		}
		for _, p := range h.Vector {
			if furthest(others, topic, p.Stream) < p.Position && h.Spent.At(p.Stream) == 0 {
				return fmt.Errorf("%w: it has records of %s that no other node within reach has", ErrNotDrained, entry.Name)
			}
		}
	}
	return nil
}

// checkRouted looks at the routers whose source is not mirrored. No other node could
// finish their work.
func (m *Mesh) checkRouted(ctx context.Context, member record.MemberID) error {
	state := m.state.Load()
	for r := range state.Routers("", "") {
		if state.TopicByID(r.SourceID).Config.Mirror == catalog.MirrorAll || !leadsOff(state, r, state.MemberName(member), map[record.RouterID]bool{}) {
			continue
		}
		q := question{Router: r.ID}
		if r.IsMirror() {
			q = question{Links: r.SourceID}
		}
		a, err := m.askMember(ctx, member, q)
		if err != nil {
			return errUnheard
		}
		dest, _ := state.MemberByName(r.DestNode)
		if a.Router != nil && a.Router.Owed || a.Links != nil && a.Links.Sending[dest.ID].LagRecords > 0 {
			return fmt.Errorf("%w: it has records of %s that the router %s has yet to forward", ErrNotDrained, r.Source, r.Name)
		}
	}
	return nil
}

// leadsOff reports whether what r forwards on the named node comes to reach another.
func leadsOff(state *catalog.State, r *catalog.Router, node string, seen map[record.RouterID]bool) bool {
	if r.IsMirror() {
		return r.SourceNode == node
	}
	seen[r.ID] = true
	return state.TopicByID(r.DestID).Config.Mirror == catalog.MirrorAll ||
		slices.ContainsFunc(state.RoutersFrom(r.DestID), func(next *catalog.Router) bool {
			return !seen[next.ID] && leadsOff(state, next, node, seen)
		})
}

// askMember asks one member, which may be this node.
func (m *Mesh) askMember(ctx context.Context, member record.MemberID, q question) (answer, error) {
	if member == m.self {
		return m.answer(ctx, q, nil), nil
	}
	n := m.neighbour(member)
	if n == nil {
		return answer{}, errOutOfReach
	}
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	return n.ask(ctx, q)
}
