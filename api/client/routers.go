package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
)

// Guarantee says whether a router stamps its copies.
type Guarantee string

// The guarantees.
const (
	GuaranteeAtLeastOnce Guarantee = "at_least_once"
	GuaranteeExactlyOnce Guarantee = "exactly_once" // each copy's meta names its original
)

// RouterPatch is the settings to give a router. Source and Dest are required. Another
// field that is nil, empty or 0 keeps its value, or for a new router takes the default
// that is stated here.
type RouterPatch struct {
	// Source and Dest are topics. A missing source is created.
	Source string
	Dest   string
	// CreateDest creates a missing Dest too. Default: true.
	CreateDest *bool
	// PreserveNode and PreserveTag keep those fields on the copies. Default: true.
	PreserveNode *bool
	PreserveTag  *bool
	// Filter forwards only the records that match. Default: all are forwarded.
	Filter *Match
	// AllowCycle lets the router close a ring. Default: false.
	AllowCycle *bool
	// Guarantee says whether copies are stamped. Default: GuaranteeAtLeastOnce.
	Guarantee Guarantee
	// MaxHops, from 1 to 32, is how many routers of a ring a record may pass. Default: 8.
	MaxHops int
	// SourceNode and DestNode, both given, make a mirror router, which carries one topic
	// from one member to another. Source and Dest are then the same. Default: neither.
	SourceNode, DestNode string

	// ClearFilter takes Filter away, and ClearNodes both SourceNode and DestNode.
	ClearFilter, ClearNodes bool
}

func (p *RouterPatch) wire() any {
	return struct {
		Source       string    `json:"source,omitempty"`
		Dest         string    `json:"dest,omitempty"`
		CreateDest   *bool     `json:"create_dest,omitempty"`
		PreserveNode *bool     `json:"preserve_node,omitempty"`
		PreserveTag  *bool     `json:"preserve_tag,omitempty"`
		Filter       any       `json:"filter,omitempty"`
		AllowCycle   *bool     `json:"allow_cycle,omitempty"`
		Guarantee    Guarantee `json:"guarantee,omitempty"`
		MaxHops      int       `json:"max_hops,omitempty"`
		SourceNode   any       `json:"source_node,omitempty"`
		DestNode     any       `json:"dest_node,omitempty"`
	}{
		p.Source, p.Dest, p.CreateDest, p.PreserveNode, p.PreserveTag, clearable(p.Filter, p.ClearFilter), p.AllowCycle,
		p.Guarantee, p.MaxHops, clearable(p.SourceNode, p.ClearNodes), clearable(p.DestNode, p.ClearNodes),
	}
}

// RouterConfig is all of a router's settings. [RouterPatch] explains them. Its JSON is
// the API's.
type RouterConfig struct {
	Name         string    `json:"router"`
	Source       string    `json:"source"`
	Dest         string    `json:"dest"`
	PreserveNode bool      `json:"preserve_node"`
	PreserveTag  bool      `json:"preserve_tag"`
	Filter       *Match    `json:"filter"`
	AllowCycle   bool      `json:"allow_cycle"`
	Guarantee    Guarantee `json:"guarantee"`
	MaxHops      int       `json:"max_hops"`
	SourceNode   string    `json:"source_node,omitempty"`
	DestNode     string    `json:"dest_node,omitempty"`
}

// Router is a router's settings and progress. Its JSON is the API's.
type Router struct {
	RouterConfig
	// State is "running", or "held" for HeldReason while its dest takes nothing.
	State      string `json:"state"`
	HeldReason string `json:"held_reason,omitempty"`
	// Forwarded counts copies since its creation, in the whole cluster as far as the node knows.
	Forwarded uint64 `json:"forwarded_total"`
	// LagRecords counts the records that wait for it.
	LagRecords uint64 `json:"lag"`
	// HopCapped counts the records that it dropped at MaxHops.
	HopCapped uint64 `json:"hop_capped_total"`
}

func routerPath(router string) string { return "/v0/routers/" + segment(router) }

// PutRouter creates a router or changes its settings, and returns them all. What is
// appended to the source after it returns is copied. It blocks as [Client.PutTopic] does.
func (c *Client) PutRouter(ctx context.Context, router string, patch RouterPatch) (config RouterConfig, created bool, err error) {
	var result struct{ Created bool }
	err = c.call(ctx, http.MethodPut, routerPath(router), patch.wire(), &config, &result)
	return config, result.Created, err
}

// Router describes a router, or fails with [ErrRouterNotFound]. It blocks for one call.
func (c *Client) Router(ctx context.Context, router string) (result Router, err error) {
	err = c.call(ctx, http.MethodGet, routerPath(router), nil, &result)
	return result, err
}

// RouterFilter narrows [Client.Routers]. An empty field admits all.
type RouterFilter struct {
	// Prefix is how the routers' names must begin.
	Prefix string
	// Source and Dest are the topics at their ends.
	Source, Dest string
}

// Routers lists the routers that users made, by name. It blocks for one call in each
// thousand. An error ends it.
func (c *Client) Routers(ctx context.Context, filter RouterFilter) iter.Seq2[Router, error] {
	return list[Router](ctx, c, "/v0/routers", "routers", url.Values{"prefix": {filter.Prefix}, "source": {filter.Source}, "dest": {filter.Dest}})
}

// DeleteRouter stops a router for good, and leaves its copies. A missing router is no
// error, but gives false, unless an attempt's reply was lost. It blocks as
// [Client.PutTopic] does.
func (c *Client) DeleteRouter(ctx context.Context, router string) (deleted bool, err error) {
	return c.remove(ctx, routerPath(router))
}
