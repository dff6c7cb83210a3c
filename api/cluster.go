package api

import (
	"errors"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
)

func getCluster(c *call) (answer, error) {
	type node struct {
		Name             string `json:"name"`
		ID               string `json:"id"`
		URL              string `json:"url"`
		Role             string `json:"role"`
		Status           string `json:"status"`
		Version          string `json:"version"`
		MirrorLagRecords uint64 `json:"mirror_lag_records"`
		MirrorLagMs      int64  `json:"mirror_lag_ms"`
	}
	status := c.cluster.Status()
	nodes := make([]node, len(status.Nodes))
	for i, n := range status.Nodes {
		records, millis := c.mesh.PeerLag(n.ID)
		nodes[i] = node{n.Name, n.ID.String(), n.URL, n.Role, n.Status, n.Version, records, millis}
	}
	return ok(struct {
		ClusterID string  `json:"cluster_id"`
		Node      string  `json:"node"`
		Leader    *string `json:"leader"`
		Nodes     []node  `json:"nodes"`
	}{status.ClusterID, status.Node, orNull(status.Leader), nodes})
}

// removeNode takes a member out for good. One that is not a member is no error, so
// that the call can be repeated.
func removeNode(c *call) (answer, error) {
	force, err := c.flag("force", false)
	if err != nil {
		return nil, err
	}
	state, removed := c.cluster.Catalog(), false
	// Without force, a member that this node has not heard of was not found drained.
	if member, known := state.MemberByName(c.name); known || force {
		if !force && len(state.Members()) > 1 { // the catalog refuses the last member
			err = c.mesh.CheckDrained(c.ctx, member.ID)
		}
		if errors.Is(err, routers.ErrNotDrained) {
			return nil, nodeNotDrained.errorf("%v; wait, or give those records up with ?force=true", err).with("node", c.name)
		}
		if err != nil {
			return nil, err
		}
		if removed, err = c.cluster.RemoveMember(c.ctx, c.name); err != nil {
			return nil, err
		}
	}
	return ok(struct {
		Node    string `json:"node"`
		Deleted bool   `json:"deleted"`
	}{c.name, removed})
}

func getLinks(c *call) (answer, error) {
	type link struct {
		SourceNode string  `json:"source_node"`
		DestNode   string  `json:"dest_node"`
		State      string  `json:"state"`
		LagRecords *uint64 `json:"lag_records"`
		LagMs      *int64  `json:"lag_ms"`
	}
	links := []link{}
	for _, l := range c.mesh.Links(c.ctx) {
		row := link{SourceNode: l.SourceNode, DestNode: l.DestNode, State: "unknown"}
		if l.State != "" {
			row.State, row.LagRecords, row.LagMs = l.State, &l.LagRecords, &l.LagMillis
		}
		links = append(links, row)
	}
	return ok(struct {
		Links []link `json:"links"`
	}{links})
}

func getMirrors(c *call) (answer, error) {
	type mirror struct {
		SourceNode string `json:"source_node"`
		DestNode   string `json:"dest_node"`
		State      string `json:"state"`
		LagRecords uint64 `json:"lag_records"`
		LagMs      int64  `json:"lag_ms"`
		Relayed    bool   `json:"relayed"`
	}
	entry := c.entry()
	if entry == nil {
		return nil, engine.ErrDropped
	}
	mirrors := []mirror{}
	for _, m := range c.mesh.Mirrors(c.ctx, entry) {
		mirrors = append(mirrors, mirror{m.SourceNode, m.DestNode, m.State, m.LagRecords, m.LagMillis, m.Relayed})
	}
	return ok(struct {
		Topic   string   `json:"topic"`
		Mirrors []mirror `json:"mirrors"`
	}{c.name, mirrors})
}
