package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	defaultReadRecords = 256
	maxReadRecords     = 1000
	defaultReadBytes   = 1 << 20
	maxReadBytes       = 8 << 20
	maxWaitMs          = 30_000

	// searchTime is how long even a read that does not wait goes on through
	// records that are filtered out, before it answers with none.
	searchTime = 100 * time.Millisecond
)

type readRequest struct {
	FromSeq       record.Seq `json:"from_seq"`
	Cursor        string     `json:"cursor"`
	Limit         uint64     `json:"limit"`
	MaxBatchBytes uint64     `json:"max_batch_bytes"`
	Node          nodeFilter `json:"node"`
	IncludeTags   bool       `json:"include_tags"`
	IncludeMeta   *bool      `json:"include_meta"`
	IncludeOrigin bool       `json:"include_origin"`
	WaitMs        uint64     `json:"wait_ms"`
}

var readForm = newForm[readRequest]("")

// nodeFilter is the $node values that a reader wants left out.
type nodeFilter []string

func (f *nodeFilter) UnmarshalJSON(text []byte) error {
	nodes := make([]string, 1)
	if json.Unmarshal(text, &nodes[0]) != nil && json.Unmarshal(text, &nodes) != nil {
		return errors.New("expected a string or an array of strings")
	}
	// The engine holds an absent $node as an empty one, and no filter drops those.
	*f = slices.DeleteFunc(nodes, func(node string) bool { return node == "" })
	return nil
}

func readRecords(c *call) (answer, error) {
	request, err := readForm.read(c)
	if err != nil {
		return nil, err
	}
	query := engine.Query{
		From:     request.FromSeq,
		Limit:    int(min(cmp.Or(request.Limit, defaultReadRecords), maxReadRecords)),
		MaxBytes: int64(min(cmp.Or(request.MaxBatchBytes, defaultReadBytes), maxReadBytes)),
	}
	if request.Cursor != "" {
		if query.Cursor, err = parseCursor("cursor", request.Cursor); err != nil {
			return nil, err
		}
		query.From = 0
	}
	if err := c.checkHeardOf(c.name, query.Cursor); err != nil {
		return nil, err
	}
	t, err := c.open(c.entry())
	if err != nil {
		return nil, err
	}
	if t.Config.DedupeNode {
		query.SkipNodes = request.Node
	}
	t.log.Touch()
	found, err := c.poll(t.log, query, time.Duration(min(request.WaitMs, maxWaitMs))*time.Millisecond)
	shape := watch.Shape{Data: true, Meta: valueOr(request.IncludeMeta, true), Tags: request.IncludeTags, Origin: request.IncludeOrigin}
	return &page{found, shape}, err
}

func parseCursor(field, text string) (*engine.Cursor, error) {
	cursor, err := engine.ParseCursor(text)
	if err != nil {
		return nil, invalidRequest.errorf("%s: %v", field, err).with("field", field)
	}
	return cursor, nil
}

// checkHeardOf refuses a cursor, which may be nil, of a topic that this node may be too far
// behind to know. It would otherwise call the topic missing, or serve an earlier one of its name.
func (c *call) checkHeardOf(name string, cursor *engine.Cursor) error {
	if cursor == nil {
		return nil
	}
	if state := c.cluster.Catalog(); state.TopicByID(cursor.Topic()) != nil || state.Deleted(cursor.Topic()) {
		return nil
	}
	if _, stale := c.cluster.Position(); stale {
		return notReady.errorf("this node has not yet heard of the topic %q that the cursor is from; retry, or use another node", name).with("topic", name)
	}
	return nil
}

// poll reads until there is a record or a tombstone to return. It gives an empty
// page once wait has passed or the server drains.
func (c *call) poll(log *engine.Topic, query engine.Query, wait time.Duration) (engine.Page, error) {
	began, scanned := time.Now(), 0
	for {
		found, err := log.Read(query)
		scanned += found.Scanned
		found.Scanned = scanned
		if err != nil || len(found.Records) > 0 || found.Tombstone != nil {
			return found, err
		}
		left := wait - time.Since(began)
		if found.Next < found.Head {
			left = max(left, searchTime-time.Since(began))
		}
		if left <= 0 || c.server.draining.Err() != nil || c.ctx.Err() != nil {
			return found, nil
		}
		if found.Next >= found.Head {
			if err := c.awaitHead(log, found.Head, left); err != nil {
				return found, err
			}
		}
		if query.Cursor != nil {
			query.Cursor = &found.Cursor
		} else {
			query.From = found.Next
		}
	}
}

// awaitHead waits until the log's head passes seq, or there is no point in
// waiting longer. Only the topic's end is an error.
func (c *call) awaitHead(log *engine.Topic, seq record.Seq, longest time.Duration) error {
	ctx, cancel := c.server.untilDrain(c.ctx)
	defer cancel()
	ctx, stop := context.WithTimeout(ctx, longest)
	defer stop()
	err := log.Wait(ctx, seq)
	log.Touch()
	if ctx.Err() != nil {
		return nil
	}
	return err
}
