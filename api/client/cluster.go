package client

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"time"
)

// Cluster is the cluster as one node sees it. Its JSON is the API's.
type Cluster struct {
	ID string `json:"cluster_id"`
	// Node is the name of the node that answered.
	Node string `json:"node"`
	// Leader is a name, or empty while there is none.
	Leader  string   `json:"-"`
	Members []Member `json:"nodes"`
}

func (c *Cluster) wire() any {
	type plain Cluster
	return &struct {
		*plain
		Leader *orNull `json:"leader"`
	}{(*plain)(c), (*orNull)(&c.Leader)}
}

// MarshalJSON writes the cluster as the API does.
func (c Cluster) MarshalJSON() ([]byte, error) { return json.Marshal(c.wire()) }

// UnmarshalJSON reads the cluster as the API writes it.
func (c *Cluster) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, c.wire()) }

// Member is one node of a cluster.
type Member struct {
	Name string `json:"name"`
	ID   string `json:"id"`
	URL  string `json:"url"`
	// Role is "leader", "voter" or "nonvoter".
	Role string `json:"role"`
	// Status is "alive", "suspect", "dead" or "left".
	Status  string `json:"status"`
	Version string `json:"version"`
	// LagRecords and Lag are how far it is behind the node that answered.
	LagRecords uint64        `json:"mirror_lag_records"`
	Lag        time.Duration `json:"-"`
}

func (m *Member) wire() any {
	type plain Member
	return &struct {
		*plain
		Lag *millis `json:"mirror_lag_ms"`
	}{(*plain)(m), (*millis)(&m.Lag)}
}

// MarshalJSON writes the member as the API does.
func (m Member) MarshalJSON() ([]byte, error) { return json.Marshal(m.wire()) }

// UnmarshalJSON reads the member as the API writes it.
func (m *Member) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, m.wire()) }

// Cluster describes the cluster. It blocks for one call, and needs no majority.
func (c *Client) Cluster(ctx context.Context) (result Cluster, err error) {
	err = c.call(ctx, http.MethodGet, "/v0/cluster", nil, &result)
	return result, err
}

// RemoveNodeOptions are the choices of [Client.RemoveNode].
type RemoveNodeOptions struct {
	// Force removes a node even if that loses records which only it has.
	Force bool
}

// RemoveNode takes a member out of the cluster for good. It fails with
// [ErrNodeNotDrained] until others hold all its mirrored records. A name that is no
// member's is no error, but gives false, unless an attempt's reply was lost. It blocks as
// [Client.PutTopic] does.
func (c *Client) RemoveNode(ctx context.Context, name string, options RemoveNodeOptions) (removed bool, err error) {
	return c.remove(ctx, "/v0/cluster/nodes/"+segment(name)+"?force="+strconv.FormatBool(options.Force))
}

// Mirror is the carrying of one topic from one node to another. Its JSON is the API's.
type Mirror struct {
	SourceNode string `json:"source_node"`
	DestNode   string `json:"dest_node"`
	// State is "running", "disconnected", or "held" while DestNode cannot store the records.
	State string `json:"state"`
	// LagRecords and Lag are how far DestNode is behind.
	LagRecords uint64        `json:"lag_records"`
	Lag        time.Duration `json:"-"`
	// Relayed says that the records go by way of another node.
	Relayed bool `json:"relayed"`
}

func (m *Mirror) wire() any {
	type plain Mirror
	return &struct {
		*plain
		Lag *millis `json:"lag_ms"`
	}{(*plain)(m), (*millis)(&m.Lag)}
}

// MarshalJSON writes the mirror as the API does.
func (m Mirror) MarshalJSON() ([]byte, error) { return json.Marshal(m.wire()) }

// UnmarshalJSON reads the mirror as the API writes it.
func (m *Mirror) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, m.wire()) }

// Mirrors describes how a topic is carried between nodes. It blocks for one call.
func (c *Client) Mirrors(ctx context.Context, topic string) ([]Mirror, error) {
	var result struct{ Mirrors []Mirror }
	err := c.call(ctx, http.MethodGet, topicPath(topic)+"/mirrors", nil, &result)
	return result.Mirrors, err
}

// Link is the carrying of all topics from one node to another, as the first reports it.
type Link struct {
	SourceNode, DestNode string
	// State is "running", "disconnected", or "unknown" if SourceNode did not answer.
	State string
	// LagRecords and Lag are how far DestNode is behind. They are 0 if that is unknown.
	LagRecords uint64
	Lag        time.Duration
}

// Links describes each ordered pair of members. It blocks for one call, in which the
// node waits up to 2 s for the others.
func (c *Client) Links(ctx context.Context) ([]Link, error) {
	var result struct{ Links []Mirror }
	if err := c.call(ctx, http.MethodGet, "/v0/cluster/links", nil, &result); err != nil {
		return nil, err
	}
	links := make([]Link, len(result.Links))
	for i, l := range result.Links {
		links[i] = Link{l.SourceNode, l.DestNode, l.State, l.LagRecords, l.Lag}
	}
	return links, nil
}
