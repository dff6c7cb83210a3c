package archiver

import (
	"context"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// never says why something cannot get into the archive.
type never string

func (n never) Error() string { return string(n) }
func (never) Unwrap() error   { return engine.ErrNotDurable }

const (
	errClass   = never(`only topics of durability "disk" or "fsync" are archived`)
	errEvicted = never("the records were gone from this node before they could be archived")
)

// Await returns once a write is in the store, with all before it in its stream that
// the node still had, and with the catalog. Whoever first took the write, this node
// uploads it if need be.
//
// A store that fails only makes it wait. It ends with the context's error, with
// engine.ErrDropped or engine.ErrClosed, with the reason why the log cannot be
// read, or with an error that is engine.ErrNotDurable if waiting cannot help.
func (a *Archiver) Await(ctx context.Context, log *engine.Topic, write engine.Appended) error {
	t, end := a.topic(log), write.End
	span := record.Range{After: end.Position - min(record.Position(write.Last-write.First+1), end.Position), Last: end.Position}
	return a.wait(ctx, t, func() (bool, error) {
		switch {
		case t.stored[end.Stream].Covers(span):
			return true, nil
		case t.passed.At(end.Stream) < end.Position:
			a.demand(t, end)
			return false, nil
		case len(record.Set{end.Stream: {span}}.Without(t.stored).Without(t.deleted)) > 0:
			return false, errEvicted
		}
		return true, nil
	})
}

// demand sees to it that a stream is uploaded up to end. Before it takes on another
// node's, it has the store surveyed, which may well hold it. The caller holds mu.
func (a *Archiver) demand(t *topic, end record.Point) {
	if t.until.At(end.Stream) >= end.Position || t.asked.At(end.Stream) >= end.Position {
		return
	}
	for _, s := range t.log.Streams() {
		if s.ID == end.Stream && a.isOwn(t, &s) {
			return
		}
	}
	t.asked, a.asking[t] = t.asked.With(end.Stream, end.Position), true
	sleep.Wake(a.ask)
}

// AwaitDeletes returns once the deletes made so far in a topic are in the store. It
// ends as Await does.
func (a *Archiver) AwaitDeletes(ctx context.Context, log *engine.Topic) error {
	t := a.topic(log)
	_, goal := log.Deletes(0)
	return a.wait(ctx, t, func() (bool, error) { return t.deletes >= goal, nil })
}

// wait calls check, with mu held, each time that the topic has moved.
func (a *Archiver) wait(ctx context.Context, t *topic, check func() (done bool, err error)) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	t.waiters++
	defer func() { t.waiters-- }()
	for first := true; ; first = false {
		switch {
		case a.Engine.Topic(t.id.Topic) == nil:
			return engine.ErrDropped
		case !isDurable(t.log.Spec().Class):
			return errClass
		}
		if done, err := check(); done || err != nil {
			return err
		}
		if t.failure != nil {
			return t.failure
		}
		if first {
			a.enqueue(t, time.Now())
		}
		if t.queued.Load() {
			a.hurry()
		}
		if t.moved == nil {
			t.moved = make(chan struct{})
		}
		if err := a.sleep(ctx, t.moved); err != nil {
			t.waitedAt = time.Now()
			return err
		}
	}
}

func (a *Archiver) sleep(ctx context.Context, moved chan struct{}) error {
	a.mu.Unlock()
	defer a.mu.Lock()
	select {
	case <-moved:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-a.ctx.Done():
		return engine.ErrClosed
	}
}
