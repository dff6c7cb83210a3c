package catalog

import (
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/engine/record"
)

type edges = table[record.TopicID, []*Router]

func placeOf(list []*Router, r *Router) int {
	i, _ := slices.BinarySearchFunc(list, r.Name, func(o *Router, name string) int { return strings.Compare(o.Name, name) })
	return i
}

// link and unlink replace a topic's list, because earlier states share it.
func link(e edges, topic record.TopicID, r *Router) {
	list := e.get(topic)
	i := placeOf(list, r)
	e.set(topic, slices.Concat(list[:i], []*Router{r}, list[i:]))
}

func unlink(e edges, topic record.TopicID, r *Router) {
	list := e.get(topic)
	if len(list) == 1 {
		e.delete(topic)
		return
	}
	i := placeOf(list, r)
	e.set(topic, slices.Concat(list[:i], list[i+1:]))
}

// feeder returns a topic router into the topic, other than the one named except.
// All such routers have the same source.
func (s *State) feeder(topic record.TopicID, except string) *Router {
	for _, r := range s.RoutersInto(topic) {
		if !r.IsMirror() && r.Name != except {
			return r
		}
	}
	return nil
}

// OnCycle reports whether r is a topic router on a ring of topic routers.
func (s *State) OnCycle(r *Router) bool {
	return !r.IsMirror() && s.leadsBack(r.SourceID, r.DestID, "", func(*Router) {})
}

// leadsBack walks upstream from a topic, ignoring the router named except, and
// reports whether it comes to the goal. A dest has one source, so there is only
// one way to go; the bound ends a walk that has entered some other ring.
func (s *State) leadsBack(from, goal record.TopicID, except string, visit func(*Router)) bool {
	for range s.RouterCount() {
		r := s.feeder(from, except)
		if r == nil {
			break
		}
		visit(r)
		if from = r.SourceID; from == goal {
			return true
		}
	}
	return false
}

// cycleThrough returns the cycle that r would close if it took the place of any
// router of its name, from r's source back to it, or nil.
func (s *State) cycleThrough(r *Router) []string {
	source, dest := s.Topic(r.Source), s.Topic(r.Dest)
	if source == nil || dest == nil {
		return nil
	}
	if r.IsMirror() {
		return mirrorCycle(r, s.RoutersFrom(source.ID))
	}
	path := []string{r.Source}
	if !s.leadsBack(source.ID, dest.ID, r.Name, func(up *Router) { path = append(path, up.Source) }) {
		return nil
	}
	path = append(path, r.Source)
	slices.Reverse(path)
	return path
}

// mirrorCycle finds the shortest ring of nodes through r among a topic's routers.
func mirrorCycle(r *Router, others []*Router) []string {
	seen := map[string]bool{r.DestNode: true}
	for queue := [][]string{{r.SourceNode, r.DestNode}}; len(queue) > 0; queue = queue[1:] {
		path := queue[0]
		at := path[len(path)-1]
		if at == r.SourceNode {
			return path
		}
		for _, o := range others {
			if o.SourceNode == at && o.Name != r.Name && !seen[o.DestNode] {
				seen[o.DestNode] = true
				queue = append(queue, append(slices.Clone(path), o.DestNode))
			}
		}
	}
	return nil
}
