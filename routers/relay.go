package routers

import (
	"maps"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// A receiver takes each origin's records over one link. Its other senders only
// offer them, and it takes up an offer when the stream has stood still for a
// while. That covers a dead origin, a broken link anywhere on the way, and this
// node's own records after it has lost them, with no need to know which it is.
const (
	relayAfter = 2 * time.Second
	// relaySoon is for an origin that this node has no link to.
	relaySoon = 200 * time.Millisecond
)

// offer is a stream that a sender has more of than this node had.
type offer struct {
	offered
	had   record.Position
	since time.Time // when the stream last moved here
}

func (in *inbound) noteOffer(topic record.TopicID, streams []offered) {
	t := in.mesh.engine.Topic(topic)
	if t == nil {
		return
	}
	have := t.Accounted()
	in.mu.Lock()
	defer in.mu.Unlock()
	it := in.intakes[topic]
	if it == nil {
		return
	}
	for _, s := range streams {
		if s.Position <= have.At(s.Stream) || !it.allows(s.origin) {
			continue
		}
		if i := slices.IndexFunc(it.offers, func(o offer) bool { return o.Stream == s.Stream }); i >= 0 {
			it.offers[i].offered = s
		} else {
			it.offers = append(it.offers, offer{s, have.At(s.Stream), time.Now()})
		}
		in.offers[topic] = it
	}
}

// reviewRelays takes up the offers that are due, and ends the relays that are no
// longer needed.
func (in *inbound) reviewRelays() {
	in.mu.Lock()
	topics := slices.AppendSeq(slices.Collect(maps.Keys(in.offers)), maps.Keys(in.relays))
	in.mu.Unlock()
	if len(topics) == 0 {
		return
	}
	// heard says of each other member whether it sends to this node.
	heard := map[record.MemberID]bool{}
	for _, n := range in.mesh.allNeighbours() {
		heard[n.id] = n.in.Load() != nil
	}
	for _, topic := range topics {
		if t := in.mesh.engine.Topic(topic); t != nil && in.review(topic, t.Accounted(), heard) {
			in.toWant.add(topic, 0)
		}
	}
}

// review reports whether the subscription has to change.
func (in *inbound) review(topic record.TopicID, have record.Vector, heard map[record.MemberID]bool) (changed bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	it := in.intakes[topic]
	if it == nil {
		return false
	}
	relayed := len(it.relayed)
	it.relayed = slices.DeleteFunc(it.relayed, func(origin record.MemberID) bool {
		linked, member := heard[origin]
		return linked || !member
	})
	changed = len(it.relayed) < relayed
	var waiting []offer
	for _, o := range it.offers {
		linked, member := heard[o.origin]
		patience := relaySoon
		if linked {
			patience = relayAfter
		}
		switch at := have.At(o.Stream); {
		case at >= o.Position:
		case at > o.had:
			waiting = append(waiting, offer{o.offered, at, time.Now()})
		case time.Since(o.since) < patience:
			waiting = append(waiting, o)
		default:
			it.until, it.away, changed = it.until.With(o.Stream, o.Position), true, true
			// A member that is out of reach may go on writing.
			if member && !linked && !slices.Contains(it.relayed, o.origin) {
				it.relayed = append(it.relayed, o.origin)
			}
		}
	}
	it.offers = waiting
	keep(in.offers, topic, it, len(it.offers) > 0)
	keep(in.relays, topic, it, len(it.relayed) > 0)
	return changed
}

func keep[K comparable, V any](set map[K]V, key K, value V, in bool) {
	if in {
		set[key] = value
	} else {
		delete(set, key)
	}
}
