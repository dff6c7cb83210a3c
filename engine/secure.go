package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// ErrNotDurable says that a topic's class gives no promise to build on.
var ErrNotDurable = errors.New("the topic's class does not keep records across a loss of power")

// Secure returns once a direct write has arrived, with all before it in its
// stream, and would outlive the power.
func (t *Topic) Secure(ctx context.Context, end record.Point) error {
	t.awaitLoad()
	for {
		t.mu.Lock()
		head, arrived, class := t.log.head(), t.log.accounted().At(end.Stream) >= end.Position, t.class
		t.mu.Unlock()
		switch {
		case !arrived:
			if err := t.Wait(ctx, head); err != nil {
				return err
			}
		case class == record.Disk:
			return t.engine.refusal(t.engine.lanes[class].Sync(uint64(t.id)))
		case class == record.Fsync:
			return nil
		default:
			return ErrNotDurable
		}
	}
}

// Sync returns once all that readers have been shown of the topic is synced.
func (t *Topic) Sync() error {
	t.mu.Lock()
	class, hasCopies := t.class, slices.ContainsFunc(t.streams, func(s Stream) bool { return s.Route.Router != 0 })
	t.mu.Unlock()
	switch class {
	case record.Ephemeral:
		return ErrNotDurable
	case record.Fsync:
		return nil
	}
	err := t.engine.lanes[class].Sync(uint64(t.id))
	if err == nil && hasCopies {
		err = t.engine.store.SyncAll()
	}
	return t.engine.refusal(err)
}
