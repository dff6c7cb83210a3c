package api

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/archiver"
)

const (
	defaultAckTimeoutMs = 5000
	maxAckTimeoutMs     = 600_000

	// ackGrace is how long a wait for an ack goes on once the server drains: less
	// than the node gives requests under way, so that the client learns its seqs.
	ackGrace = 2 * time.Second
)

// Archive is the object store, as far as the API needs it.
type Archive interface {
	// Await returns once a write is in the store, with all before it in its stream
	// and with the catalog.
	Await(ctx context.Context, topic *engine.Topic, write engine.Appended) error
	// AwaitDeletes does the same for the deletes made so far.
	AwaitDeletes(ctx context.Context, topic *engine.Topic) error
	Stats() archiver.Stats
}

// AttachArchive lets the server give ack "archive". Call it between Attach and SetReady.
func (s *Server) AttachArchive(a Archive) {
	with := *s.parts.Load()
	with.archive = a
	s.parts.Store(&with)
}

// checkAck refuses a level that this server cannot give for any topic.
func (c *call) checkAck(level string) error {
	if level == catalog.AckArchive && c.archive == nil {
		return invalidRequest.errorf(`this server cannot give ack "archive", because it was started without --archive-url`).with("field", "ack")
	}
	return catalog.DefaultConfig().CheckAck(level)
}

// admitAck refuses, before anything is written, a level that the topic cannot give
// or that is known to be out of reach.
func (c *call) admitAck(level string, config *catalog.Config) error {
	if level == catalog.AckLocal {
		return nil
	}
	if err := cmp.Or(c.checkAck(level), config.CheckAck(level)); err != nil {
		return err
	}
	if level == catalog.AckQuorum && !c.mesh.HasMajority(c.ctx) {
		return noQuorum.errorf(`nothing was written, because %v; use another node, or retry`, routers.ErrNoMajority)
	}
	return nil
}

// awaitAck waits until an append that this node has committed is as safe as the
// level asks. The time counts as a wait for a sync.
func (c *call) awaitAck(level string, timeoutMs uint64, t topic, result *engine.Appended) error {
	if level == catalog.AckLocal {
		return nil
	}
	ctx, cancel := c.ackContext(timeoutMs)
	defer cancel()
	var err error
	began := time.Now()
	if level == catalog.AckQuorum {
		err = c.mesh.AwaitQuorum(ctx, t.ID, result.End)
	} else {
		err = c.archive.Await(ctx, t.log, *result)
	}
	result.SyncTime += time.Since(began)
	if !isUnacked(err) {
		return err
	}
	return ackTimeout.errorf("the records are committed on this node but not yet %s, and %s; "+
		"retry with the same idempotency key to wait again", ackPlaces[level], c.whyUnacked(level, err)).
		with("topic", c.name).with("first_seq", result.First).with("last_seq", result.Last).
		with("seqs", seqsOf(result))
}

// awaitDeletes makes a delete as safe as an append at the topic's default level.
func (c *call) awaitDeletes(t topic, deleted int64) error {
	ctx, cancel := c.ackContext(0)
	defer cancel()
	var err error
	if t.Config.Ack == catalog.AckQuorum {
		err = c.mesh.AwaitDeletes(ctx, t.ID)
	} else {
		err = c.archive.AwaitDeletes(ctx, t.log)
	}
	if !isUnacked(err) {
		return err
	}
	return ackTimeout.errorf("the records are deleted on this node but not yet %s, and %s; repeat the call to wait again",
		ackPlaces[t.Config.Ack], c.whyUnacked(t.Config.Ack, err)).with("topic", c.name).with("deleted", deleted)
}

var ackPlaces = map[string]string{catalog.AckQuorum: "on a majority", catalog.AckArchive: "in the archive"}

// isUnacked reports whether a wait has failed and left a change in force here. Any
// status but a timeout's would tell the client that nothing had changed.
func isUnacked(err error) bool {
	return err != nil && !errors.Is(err, engine.ErrStorageFailed) && !errors.Is(err, engine.ErrDropped)
}

func (c *call) whyUnacked(level string, err error) string {
	if !errors.Is(err, context.DeadlineExceeded) {
		return "the wait was cut short: " + err.Error()
	}
	if level == catalog.AckArchive {
		if failing := c.archive.Stats().Err; failing != nil {
			return "the store is failing: " + failing.Error()
		}
	}
	return "the time to wait has passed"
}

// ackContext bounds the wait for an ack; 0 is the default timeout.
func (c *call) ackContext(timeoutMs uint64) (context.Context, context.CancelFunc) {
	timeoutMs = min(cmp.Or(timeoutMs, defaultAckTimeoutMs), maxAckTimeoutMs)
	ctx, cancel := context.WithTimeout(c.ctx, time.Duration(timeoutMs)*time.Millisecond)
	unhook := context.AfterFunc(c.server.draining, func() { time.AfterFunc(ackGrace, cancel) })
	return ctx, func() {
		unhook()
		cancel()
	}
}

func seqsOf(result *engine.Appended) []record.Seq {
	seqs := make([]record.Seq, 0, result.Last-result.First+1)
	for seq := result.First; seq <= result.Last; seq++ {
		seqs = append(seqs, seq)
	}
	return seqs
}
