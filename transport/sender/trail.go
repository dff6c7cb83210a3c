package sender

import (
	"maps"
	"slices"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

// trail keeps a slot's frames in order when the sender changes hosts. A node that is
// cut off would put new frames before the earlier ones that it lacks, so the sender asks
// each host to decline unless it has those. It asks for less after each round of hosts
// that this has cost, since an order that no host can keep must not stop the records.
type trail struct {
	previous qwp.NodeID // that gave the latest ack
	demand   demand
	declined map[string]demand // the hosts whose latest failure was that, and what they were asked
}

type demand int

const (
	fromPrevious demand = iota // the host must have caught up from the previous node
	fromMajority               // or from a majority, which has all that was mirrored
	fromAnyone
)

func (t *trail) follows() qwp.Follows {
	if t.demand == fromAnyone {
		return qwp.Follows{}
	}
	return qwp.Follows{Node: t.previous, OrMajority: t.demand == fromMajority}
}

// isDetour reports whether a host is tried only in the hope that it does better than
// one that has answered.
func (t *trail) isDetour(host string) bool {
	_, answered := t.declined[host]
	return len(t.declined) > 0 && !answered
}

// lost notes that a connection to a node has failed.
func (t *trail) lost(node qwp.NodeID) {
	if node == t.previous {
		t.demand = max(t.demand, fromMajority)
	}
}

// failed notes a host's failure, and reports whether the next round may fare better.
func (t *trail) failed(host string, err error, roundOver bool) (hopeful bool) {
	if delete(t.declined, host); websocket.CloseStatus(err) == qwp.CloseBehind {
		if t.declined == nil {
			t.declined = map[string]demand{}
		}
		t.declined[host] = t.demand
	}
	switch {
	case !roundOver:
	case len(t.declined) == 0:
		t.demand = min(t.demand, fromMajority)
	case t.demand < fromAnyone:
		t.demand = slices.Min(slices.Collect(maps.Values(t.declined))) + 1
		return true
	}
	return false
}
