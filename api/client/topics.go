package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"net/url"
	"time"
)

// TopicSummary is a topic's row in a list. Its numbers are those of the node that
// answered. Its JSON is the API's.
type TopicSummary struct {
	Name       string     `json:"topic"`
	Type       TopicType  `json:"type"`
	Durability Durability `json:"durability"`
	// Count and Bytes are of the live records. Bytes counts data and meta.
	Count int64 `json:"count"`
	Bytes int64 `json:"bytes"`
	// EarliestSeq is that of the first live record, or HeadSeq + 1 if there is none.
	EarliestSeq       uint64 `json:"earliest_seq"`
	HeadSeq           uint64 `json:"head_seq"`
	EffectivePriority int    `json:"effective_priority"`
}

// Topic is a topic's settings, and its state on the node that answered. Its JSON is
// the API's.
type Topic struct {
	Name   string      `json:"topic"`
	Config TopicConfig `json:"config"`
	// Count and Bytes are of the live records. Bytes counts data and meta.
	Count int64 `json:"count"`
	Bytes int64 `json:"bytes"`
	// EarliestSeq is that of the first live record, or HeadSeq + 1 if there is none.
	EarliestSeq       uint64 `json:"earliest_seq"`
	HeadSeq           uint64 `json:"head_seq"`
	EffectivePriority int    `json:"effective_priority"`
	// LastWrite and LastRead are zero for never.
	LastWrite, LastRead time.Time `json:"-"`
	// Queue is nil for a log.
	Queue *QueueState `json:"queue,omitempty"`
}

// QueueState counts a queue's jobs. A delayed job is neither ready nor in flight.
type QueueState struct {
	Ready        int64 `json:"ready"`
	InFlight     int64 `json:"in_flight"`
	DeadLettered int64 `json:"dead_lettered"`
	// Home is the node that keeps the leases.
	Home string `json:"home"`
	// Estimated says that the home did not answer, so that every job counts as ready.
	Estimated bool `json:"estimated,omitempty"`
}

func (t *Topic) wire() any {
	type plain Topic
	return &struct {
		*plain
		Type      TopicType `json:"type"`
		NextSeq   uint64    `json:"next_seq"`
		LastWrite *instant  `json:"last_write_ts"`
		LastRead  *instant  `json:"last_read_ts"`
	}{(*plain)(t), t.Config.Type, t.HeadSeq + 1, (*instant)(&t.LastWrite), (*instant)(&t.LastRead)}
}

// MarshalJSON writes the topic as the API does.
func (t Topic) MarshalJSON() ([]byte, error) { return json.Marshal(t.wire()) }

// UnmarshalJSON reads the topic as the API writes it.
func (t *Topic) UnmarshalJSON(text []byte) error { return json.Unmarshal(text, t.wire()) }

// PutTopic creates a topic or changes its settings, and returns them all. It needs a
// majority of the nodes, and blocks until those in reach have the change. If a reply
// was lost, created can be false for a topic that this call made.
func (c *Client) PutTopic(ctx context.Context, topic string, patch TopicPatch) (config TopicConfig, created bool, err error) {
	var result struct {
		Config  TopicConfig
		Created bool
	}
	err = c.call(ctx, http.MethodPut, topicPath(topic), patch.wire(), &result)
	return result.Config, result.Created, err
}

// Topic describes a topic, or fails with [ErrTopicNotFound]. It blocks for one call,
// which does not count as a read of the topic.
func (c *Client) Topic(ctx context.Context, topic string) (result Topic, err error) {
	err = c.call(ctx, http.MethodGet, topicPath(topic)+"?touch=false", nil, &result)
	return result, err
}

// TopicFilter narrows [Client.Topics].
type TopicFilter struct {
	// Prefix is how the names must begin. Default: any name.
	Prefix string
}

// Topics lists topics by name. It blocks for one call in each thousand. An error ends it.
func (c *Client) Topics(ctx context.Context, filter TopicFilter) iter.Seq2[TopicSummary, error] {
	return list[TopicSummary](ctx, c, "/v0/topics", "topics", url.Values{"prefix": {filter.Prefix}})
}

// DeleteTopicOptions are the choices of [Client.DeleteTopic].
type DeleteTopicOptions struct {
	// IfEmpty fails with [ErrTopicNotEmpty] if a node in reach has records.
	IfEmpty bool
}

// DeletedTopic is the outcome of [Client.DeleteTopic]. Its JSON is the API's.
type DeletedTopic struct {
	Name string `json:"topic"`
	// Deleted is false if there was no such topic. After an attempt whose reply was lost it
	// is true, and RoutersRemoved may be incomplete.
	Deleted        bool     `json:"deleted"`
	RoutersRemoved []string `json:"routers_removed"`
}

// DeleteTopic deletes a topic with its records and every router that names it. A
// missing topic is no error. It blocks as [Client.PutTopic] does.
func (c *Client) DeleteTopic(ctx context.Context, topic string, options DeleteTopicOptions) (result DeletedTopic, err error) {
	path := topicPath(topic)
	if options.IfEmpty {
		path += "?if_empty=true"
	}
	result.Deleted, err = c.remove(ctx, path, &result)
	return result, err
}
