package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	maxWatchTopics    = 256
	defaultWatchBytes = 256 << 10

	defaultHeartbeatMs = 15_000
	minHeartbeatMs     = 1000
	maxHeartbeatMs     = 60_000

	// A watch keeps its filter and cursors for as long as it lives, so unlike a
	// read's they need a bound. This one is far above any real use.
	maxKeptBytes = 16 << 10
)

// watchRequest is the body of a new session, and of a subscribe on a WebSocket.
type watchRequest struct {
	Topics        json.RawMessage `json:"topics"`
	Node          nodeFilter      `json:"node"`
	Limit         uint64          `json:"limit"`
	MaxBatchBytes *uint64         `json:"max_batch_bytes"`
	IncludeData   *bool           `json:"include_data"`
	IncludeMeta   *bool           `json:"include_meta"`
	IncludeTags   bool            `json:"include_tags"`
	IncludeOrigin bool            `json:"include_origin"`
	HeartbeatMs   *uint64         `json:"heartbeat_ms"`
	Consistency   string          `json:"consistency"`
}

type startRequest struct {
	FromSeq record.Seq `json:"from_seq"`
	Tail    bool       `json:"tail"`
	Cursor  string     `json:"cursor"`
}

var (
	watchForm = newForm[watchRequest]("")
	startForm = newForm[startRequest]("")
)

func valueOr[T any](given *T, byDefault T) T {
	if given == nil {
		return byDefault
	}
	return *given
}

func (r *watchRequest) view() (watch.View, error) {
	view := watch.View{
		Shape: watch.Shape{
			Data: valueOr(r.IncludeData, true), Meta: valueOr(r.IncludeMeta, true), Tags: r.IncludeTags, Origin: r.IncludeOrigin,
		},
		Limit:     int(min(cmp.Or(r.Limit, defaultReadRecords), maxReadRecords)),
		MaxBytes:  int64(min(cmp.Or(valueOr(r.MaxBatchBytes, defaultWatchBytes), defaultReadBytes), maxReadBytes)),
		SkipNodes: r.Node,
		Strong:    r.Consistency == "strong",
	}
	if !view.Strong && r.Consistency != "" && r.Consistency != "eventual" {
		return view, invalidRequest.errorf(`consistency is "eventual" or "strong", not %.40q`, r.Consistency).with("field", "consistency")
	}
	size := 0
	for _, node := range r.Node {
		size += len(node) + len(`"",`)
	}
	if size > maxKeptBytes {
		return view, invalidRequest.errorf("a watch's node list may take at most %d bytes", maxKeptBytes).with("field", "node")
	}
	return view, nil
}

func (r *watchRequest) heartbeat() time.Duration {
	return time.Duration(min(max(valueOr(r.HeartbeatMs, defaultHeartbeatMs), minHeartbeatMs), maxHeartbeatMs)) * time.Millisecond
}

// wanted is a topic that a client asks to watch.
type wanted struct {
	name  string
	start watch.Start
}

var errWatchTopics = invalidRequest.errorf(`topics must be an object of 1 to %d topics, as in {"orders":{"tail":true}}`, maxWatchTopics).
	with("field", "topics")

func (c *call) wantedTopics(topics json.RawMessage) (list []wanted, err error) {
	if len(topics) <= len("{}") || topics[0] != '{' {
		return nil, errWatchTopics
	}
	named := map[string]bool{}
	err = parse.Fields(topics, func(rawName, start []byte) error {
		name := string(rawName)
		switch {
		case len(list) == maxWatchTopics:
			return errWatchTopics
		case named[name]:
			return invalidRequest.errorf("topics has %q twice", name).with("field", "topics")
		case string(start) == "null":
			start = nil
		case start[0] != '{':
			return invalidRequest.errorf(`the start of %.255q must be an object, such as {"from_seq":0}`, name).with("field", "topics")
		}
		one, err := c.wantedTopic(name, start)
		list, named[name] = append(list, one), true
		return err
	})
	return list, err
}

func (c *call) wantedTopic(name string, start []byte) (wanted, error) {
	if err := cmp.Or(catalog.CheckTopicName(name), c.mayName(name)); err != nil {
		return wanted{}, err
	}
	request, err := startForm.decode(start)
	one := wanted{name, watch.Start{From: request.FromSeq, Tail: request.Tail}}
	switch {
	case err != nil || request.Cursor == "":
	case len(request.Cursor) > maxKeptBytes:
		err = invalidRequest.errorf("cursor is longer than %d bytes", maxKeptBytes).with("field", "cursor")
	default:
		one.start.Cursor, err = parseCursor("cursor", request.Cursor)
	}
	if f, ok := errors.AsType[*failure](err); ok {
		f.message = name + ": " + f.message
		return one, f.with("topic", name)
	}
	return one, err
}

// locate finds where each topic's watch begins. With lenient, a topic that does not
// exist is left out.
func (c *call) locate(list []wanted, view *watch.View, lenient bool) (topics []watch.Topic, extents map[string]watch.Extent, err error) {
	extents = map[string]watch.Extent{}
	for _, one := range list {
		if err := c.checkHeardOf(one.name, one.start.Cursor); err != nil {
			return nil, nil, err
		}
		var (
			place  watch.Place
			extent watch.Extent
		)
		t, err := c.open(c.cluster.Catalog().Topic(one.name))
		if err == nil {
			place, extent, err = c.watching.hub.Locate(t.log, one.start)
		}
		switch missing := errors.Is(err, engine.ErrDropped); {
		case missing && lenient:
			continue
		case missing:
			return nil, nil, c.noSuchTopic(one.name)
		case err != nil:
			return nil, nil, err
		case view.Strong && t.Config.Durability == record.Ephemeral:
			return nil, nil, invalidRequest.errorf(`consistency "strong" waits for a sync, and the ephemeral topic %q is never synced`, one.name).
				with("field", "consistency").with("topic", one.name)
		}
		topics = append(topics, watch.Topic{Name: one.name, ID: t.ID, Start: place, Index: len(topics)})
		extents[one.name] = extent
	}
	return topics, extents, nil
}
