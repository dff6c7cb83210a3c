package cluster

import (
	"cmp"
	"slices"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// The values of NodeStatus's Role and Status.
const (
	RoleLeader   = "leader"
	RoleVoter    = "voter"
	RoleNonvoter = "nonvoter"

	StatusAlive   = "alive"   // it answers this node
	StatusSuspect = "suspect" // it does not, but gossip has not given it up
	StatusDead    = "dead"
	StatusLeft    = "left" // it stopped cleanly, and is still a member
)

// Status is the cluster as this node sees it.
type Status struct {
	ClusterID string
	Node      string       // this one
	Leader    string       // "" if none is known
	Nodes     []NodeStatus // the current members, by name
}

// NodeStatus is one member.
type NodeStatus struct {
	ID                               record.MemberID
	Name, URL, Role, Status, Version string
}

// Status asks nobody and never waits.
func (c *Cluster) Status() Status {
	state, leader := c.Catalog(), c.leader.Load().id
	if r := c.raft.Load(); r != nil && r.soleVoter() {
		leader = c.id // its election is a formality
	}
	status := Status{ClusterID: state.ClusterID(), Node: c.config.Name}
	for _, m := range state.Members() {
		if m.ID == c.id {
			m = c.Self()
		}
		node := NodeStatus{ID: m.ID, Name: m.Name, URL: m.URL, Version: m.Version, Role: RoleNonvoter, Status: c.statusOf(m)}
		if m.ID == leader {
			node.Role, status.Leader = RoleLeader, m.Name
		} else if m.Voter {
			node.Role = RoleVoter
		}
		status.Nodes = append(status.Nodes, node)
	}
	slices.SortFunc(status.Nodes, func(a, b NodeStatus) int { return cmp.Compare(a.Name, b.Name) })
	return status
}

func (c *Cluster) statusOf(m catalog.Member) string {
	n := c.network.Load()
	if m.ID == c.id {
		return StatusAlive
	} else if n == nil {
		return StatusDead
	}
	var known reach
	if l := n.links.get(m.ID); l != nil {
		known = l.look().reach
	}
	_, live := n.pool.Find(m.ID)
	switch {
	case known == left:
		return StatusLeft
	case known == answering, known == untried && live:
		return StatusAlive
	case live:
		return StatusSuspect
	default:
		return StatusDead
	}
}
