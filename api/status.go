package api

import (
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
)

func getHealth(c *call) (answer, error) {
	return ok(struct {
		Status   string `json:"status"`
		Version  string `json:"version"`
		UptimeMs int64  `json:"uptime_ms"`
	}{"ok", c.server.options.Version, time.Since(c.server.started).Milliseconds()})
}

// getReady has only success to give: its route's stage has refused the rest.
func getReady(c *call) (answer, error) {
	state := c.cluster.Catalog()
	count := state.TopicCount()
	if !c.key.CoversAll() {
		count = 0
		for entry := range state.Topics("", "") {
			if c.key.Covers(entry.Name) {
				count++
			}
		}
	}
	return ok(struct {
		Status            string `json:"status"`
		WALReplayComplete bool   `json:"wal_replay_complete"`
		Topics            int    `json:"topics"`
	}{"ready", true, count})
}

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
