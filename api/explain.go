package api

import (
	"context"
	"errors"

	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/homes"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// sentinels gives the code for each error whose own message will do. The first
// match counts.
var sentinels = []struct {
	err  error
	code code
}{
	{body.ErrMediaType, unsupportedMedia},
	{body.ErrNoRoom, throttled},
	{body.ErrClosing, shuttingDown},
	{engine.ErrTopicFull, topicFull},
	{engine.ErrStorageFailed, storageFailed},
	{engine.ErrDiskFull, diskFull},
	{engine.ErrBusy, throttled},
	{engine.ErrClosed, shuttingDown},
	{engine.ErrForeignCursor, invalidRequest},
	{cluster.ErrNoQuorum, noQuorum},
	{cluster.ErrStorageFailed, storageFailed},
	{cluster.ErrDiskFull, diskFull},
	{cluster.ErrClosed, shuttingDown},
	{homes.ErrNoMajority, noQuorum},
	{homes.ErrNoHome, notReady},
	{engine.ErrNotDurable, invalidRequest},
	{watch.ErrNoRoom, throttled},
	{watch.ErrBadID, invalidRequest},
	{watch.ErrUnknownID, notFound},
	{watch.ErrExpired, notFound},
	{watch.ErrBehind, notReady},
	{watch.ErrReplaced, streamReplaced},
	{routers.ErrNoMajority, noQuorum},
}

// explain is the one place where other packages' errors become statuses.
func (c *call) explain(err error) *failure {
	for _, s := range sentinels {
		if errors.Is(err, s.err) {
			return s.code.of(err)
		}
	}
	for cause := err; cause != nil; cause = errors.Unwrap(cause) {
		if f := c.explainType(cause); f != nil {
			return f
		}
	}
	switch {
	case errors.Is(err, engine.ErrDropped):
		return c.noSuchTopic(c.name)
	case vfs.IsFull(err):
		return diskFull.errorf("the disk is full; free some space and retry")
	case errors.Is(err, context.Canceled) && c.server.draining.Err() != nil:
		return errShuttingDown
	case errors.Is(err, context.Canceled) && c.ctx.Err() != nil:
		// A client that closed only its sending half still reads this.
		return invalidRequest.errorf("the client closed the connection before the call was done")
	}
	c.server.options.Logger.Error("request failed", "method", c.request.Method, "path", c.request.URL.Path, "error", err)
	return internal.errorf("the node failed unexpectedly; its log has the cause")
}

func (c *call) explainType(err error) *failure {
	switch e := err.(type) { //nolint:errorlint // the caller unwraps
	case *failure:
		return e

	case *body.TooLargeError:
		return payloadTooLarge.of(e).limit("max_body_bytes", e.Max)
	case *body.UnreadableError:
		return invalidRequest.of(e).with("offset", e.Offset)
	case *parse.SyntaxError:
		return invalidRequest.of(e).with("offset", e.Offset)
	case *parse.FieldError:
		return invalidRequest.of(e).with("field", e.Field).with("offset", e.Offset)
	case *parse.LimitError:
		return codeForLimit(e.Limit).of(e).with("field", e.Field).limit(string(e.Limit), e.Max)

	case *catalog.InvalidError:
		return invalidRequest.of(e).with("field", e.Field)
	case *catalog.NotFoundError:
		return topicNotFound.of(e).with("topic", e.Topic)
	case *catalog.IncompatibleError:
		return topicIncompatible.of(e).with("topic", e.Topic).with("reason", e.Reason)
	case *catalog.LimitError:
		return throttled.of(e).limit(e.Limit, int64(e.Max))
	case *catalog.CycleError:
		if e.Nodes || c.key.Covers(e.Path...) {
			return routerCycle.of(e).with("cycle", e.Path)
		}
		return routerCycle.errorf("the router would close a cycle through topics that this key may not see; "+
			"set allow_cycle to true if that is meant").with("cycle", c.visible(e.Path))

	case *engine.LimitError:
		return throttled.of(e).limit(e.Limit, e.Max)
	case *watch.TooManyError:
		return throttled.of(e).limit("max_watch_sessions", int64(e.Max))
	case *frame.DamageError:
		return storageFailed.of(e)
	}
	return nil
}

// noSuchTopic lets a client tell a deleted topic from one that a node may not have heard of.
func (c *call) noSuchTopic(name string) *failure {
	if _, stale := c.cluster.Position(); stale {
		return topicNotFound.errorf("topic %q does not exist as far as this node knows, but its catalog may be behind", name).
			with("topic", name).with("stale", true)
	}
	return topicNotFound.errorf("topic %q does not exist", name).with("topic", name)
}

func codeForLimit(limit parse.Limit) code {
	switch limit {
	case parse.MaxBatchRecords:
		return batchTooLarge
	case parse.MaxRecordBytes:
		return recordTooLarge
	default:
		return invalidRequest
	}
}
