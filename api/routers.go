package api

import (
	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

var routerForm = newForm[catalog.RouterPatch]("a router")

type routerSettings struct {
	Router       string        `json:"router"`
	Source       string        `json:"source"`
	Dest         string        `json:"dest"`
	PreserveNode bool          `json:"preserve_node"`
	PreserveTag  bool          `json:"preserve_tag"`
	Filter       *record.Match `json:"filter"`
	AllowCycle   bool          `json:"allow_cycle"`
	Guarantee    string        `json:"guarantee"`
	MaxHops      int           `json:"max_hops"`
	SourceNode   *string       `json:"source_node"`
	DestNode     *string       `json:"dest_node"`
}

func settingsOf(r *catalog.Router) routerSettings {
	v := r.Current()
	return routerSettings{
		Router: r.Name, Source: r.Source, Dest: r.Dest,
		PreserveNode: v.PreserveNode, PreserveTag: v.PreserveTag, Filter: v.Filter,
		AllowCycle: v.AllowCycle, Guarantee: v.Guarantee(), MaxHops: v.MaxHops,
		SourceNode: orNull(r.SourceNode), DestNode: orNull(r.DestNode),
	}
}

type routerState struct {
	routerSettings
	ForwardedTotal uint64  `json:"forwarded_total"`
	Lag            uint64  `json:"lag"`
	State          string  `json:"state"`
	HeldReason     *string `json:"held_reason"`
	HopCappedTotal uint64  `json:"hop_capped_total"`
}

func (c *call) stateOf(r *catalog.Router) routerState {
	status, state := c.mesh.RouterStatus(r), "running"
	if status.Held {
		state = "held"
	}
	return routerState{settingsOf(r), status.Forwarded, status.Lag, state, orNull(status.HeldReason), status.HopCapped}
}

func coversRouter(key *auth.Key, r *catalog.Router) bool { return key.Covers(r.Name, r.Source, r.Dest) }

// router returns the router in the path, or nil. One whose ends the key does not
// cover is not the caller's to see, change or delete, whatever its name.
func (c *call) router() (*catalog.Router, error) {
	r := c.cluster.Catalog().Router(c.name)
	if r != nil && !coversRouter(c.key, r) {
		return nil, forbidden.errorf("router %q joins a topic that the key's prefixes do not cover", c.name)
	}
	return r, nil
}

func putRouter(c *call) (answer, error) {
	patch, err := routerForm.read(c)
	if err != nil {
		return nil, err
	}
	for _, end := range []*string{patch.Source, patch.Dest} {
		if end == nil {
			continue // the catalog says what is missing
		}
		if err := c.mayName(*end); err != nil {
			return nil, err
		}
	}
	if _, err := c.router(); err != nil {
		return nil, err
	}
	r, created, err := c.cluster.PutRouter(c.ctx, c.name, patch)
	if err != nil {
		return nil, err
	}
	return objectOf(statusFor(created), struct {
		routerSettings
		Created bool `json:"created"`
	}{settingsOf(r), created})
}

func getRouter(c *call) (answer, error) {
	r, err := c.router()
	if err != nil {
		return nil, err
	}
	if r == nil {
		return nil, routerNotFound.errorf("router %q does not exist", c.name).with("router", c.name)
	}
	c.mesh.CatchUp(c.ctx, r.DestID)
	return ok(c.stateOf(r))
}

func listRouters(c *call) (answer, error) {
	source, dest := c.query.Get("source"), c.query.Get("dest")
	found, next, err := listPage(c, c.cluster.Catalog().Routers,
		func(r *catalog.Router) string { return r.Name },
		func(r *catalog.Router) bool {
			return (source == "" || r.Source == source) && (dest == "" || r.Dest == dest) && coversRouter(c.key, r)
		})
	if err != nil {
		return nil, err
	}
	rows := make([]routerState, len(found))
	for i, r := range found {
		rows[i] = c.stateOf(r)
	}
	return ok(struct {
		Routers    []routerState `json:"routers"`
		NextCursor string        `json:"next_cursor,omitempty"`
	}{rows, next})
}

func deleteRouter(c *call) (answer, error) {
	if _, err := c.router(); err != nil {
		return nil, err
	}
	deleted, err := c.cluster.DeleteRouter(c.ctx, c.name)
	if err != nil {
		return nil, err
	}
	return ok(struct {
		Router  string `json:"router"`
		Deleted bool   `json:"deleted"`
	}{c.name, deleted})
}
