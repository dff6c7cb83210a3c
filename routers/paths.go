package routers

import (
	"slices"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// layout is the mirror routers that users have made for one topic. It goes by
// nodes' names, so a member that replaces another takes its place.
type layout []*catalog.Router

func layoutOf(state *catalog.State, topic record.TopicID) layout {
	return slices.DeleteFunc(slices.Clone(state.RoutersFrom(topic)), func(r *catalog.Router) bool { return !r.IsMirror() })
}

// arrival is how a node is reached on the shortest path from an origin.
type arrival struct {
	hops int
	by   *catalog.Router // nil at the origin
}

// reach returns the nodes that records written on origin get to. Hops are counted
// on the shortest path, so the result does not depend on which copy comes first.
func (l layout) reach(origin string) map[string]arrival {
	reached := map[string]arrival{origin: {}}
	for queue := []string{origin}; len(queue) > 0; queue = queue[1:] {
		for _, r := range l {
			if _, known := reached[r.DestNode]; !known && r.SourceNode == queue[0] && carries(r, reached) {
				reached[r.DestNode] = arrival{reached[r.SourceNode].hops + 1, r}
				queue = append(queue, r.DestNode)
			}
		}
	}
	return reached
}

// carries reports whether r may take on the records whose reach this is.
func carries(r *catalog.Router, reached map[string]arrival) bool {
	at, ok := reached[r.SourceNode]
	return ok && mayHop(at.hops, r.Current().MaxHops)
}

// between returns the routers from one node to another.
func (l layout) between(source, dest string) layout {
	return slices.DeleteFunc(slices.Clone(l), func(r *catalog.Router) bool { return r.SourceNode != source || r.DestNode != dest })
}

// share says which origins' records of one topic come over one link.
type share struct {
	// usual are those that come this way when all is well. Each origin is usual on
	// only one of a node's links, so a record crosses the network once for it.
	usual []record.MemberID
	// barred are those that may not come this way. One that the catalog does not know is
	// never among them: it is a lone node as it was before a repair set its catalog aside.
	barred []record.MemberID
}

func (s share) allows(origin record.MemberID) bool {
	return !slices.Contains(s.barred, origin)
}

// shareOf returns the share of the link from sender to receiver in a topic, or
// false if the topic does not cross it.
func shareOf(state *catalog.State, topic *catalog.Topic, sender, receiver record.MemberID) (share, bool) {
	if topic.Config.Mirror == catalog.MirrorAll {
		return share{usual: []record.MemberID{sender}}, true
	}
	all := layoutOf(state, topic.ID)
	edges := all.between(state.MemberName(sender), state.MemberName(receiver))
	if len(edges) == 0 {
		return share{}, false
	}
	var s share
	for _, origin := range state.Roster() {
		reached := all.reach(origin.Name)
		// What the sender holds although no path leads to it came by routers that have
		// since been changed, and so has made a hop at least.
		_, hasPath := reached[edges[0].SourceNode]
		passes := func(r *catalog.Router) bool { return carries(r, reached) || !hasPath && mayHop(1, r.Current().MaxHops) }
		if !slices.ContainsFunc(edges, passes) {
			s.barred = append(s.barred, origin.ID)
		}
		if slices.Contains(edges, reached[edges[0].DestNode].by) {
			s.usual = append(s.usual, origin.ID)
		}
	}
	return s, true
}
