package engine

import (
	"context"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// patience is how long a write waits for a checkpoint to make room before it is
// told that the node is busy.
const patience = 2 * time.Second

// Admit returns the error, if any, that a first append of these records to a new
// topic would meet now, so that a caller need not create a topic for nothing.
func (e *Engine) Admit(spec Spec, records record.Records) error {
	if err := e.checkDisk(spec.Class); err != nil {
		return err
	}
	return e.checkLimits(&spec, spec.Class, tally{}, tally{}, Write{Records: records})
}

func (e *Engine) checkDisk(class record.Class) error {
	if class == record.Ephemeral {
		return nil
	}
	if e.space.isFull() {
		return ErrDiskFull
	}
	return e.refusal(e.store.Failure())
}

// checkLimits decides on a direct write to a topic that holds live, and will hold
// drafted with the writes ahead of this one.
func (e *Engine) checkLimits(spec *Spec, class record.Class, live, drafted tally, w Write) error {
	after := drafted.plus(tallyOf(w.Records))
	growth := after.bytes - live.bytes
	if spec.Reject && spec.exceeds(after) {
		return ErrTopicFull
	}
	if limit := e.options.MaxTotalBytes; limit > 0 && e.bytes.Load()+growth > limit {
		return &LimitError{"max_total_bytes", limit}
	}
	if limit := int64(e.options.MaxKeys); limit > 0 && w.Key != "" && spec.KeyWindow > 0 && e.keys.Load() >= limit {
		return &LimitError{"max_idempotency_keys", limit}
	}
	return e.checkMemory(class, growth)
}

func (e *Engine) checkMemory(class record.Class, growth int64) error {
	if limit := e.options.MaxEphemeralBytes; limit > 0 && class == record.Ephemeral && e.ephemeral.Load()+growth > limit {
		return &LimitError{"max_ephemeral_bytes", limit}
	}
	return nil
}

// awaitRoom holds a writer back while too much is waiting for a checkpoint.
func (e *Engine) awaitRoom(ctx context.Context, class record.Class, forever bool) error {
	var timeout <-chan time.Time
	for {
		if err := e.checkDisk(class); err != nil {
			return err
		}
		if class == record.Ephemeral || e.unsaved.Load() < e.options.sizes.backlog {
			return nil
		}
		e.mu.RLock()
		eased := e.eased
		e.mu.RUnlock()
		e.wantCheckpoint() // which ends by easing, whatever comes of it
		if timeout == nil && !forever {
			timeout = time.After(patience)
		}
		select {
		case <-eased:
		case <-timeout:
			return ErrBusy
		case <-e.stop:
			return ErrClosed
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// ease has the writers in awaitRoom look again.
func (e *Engine) ease() {
	e.mu.Lock()
	defer e.mu.Unlock()
	close(e.eased)
	e.eased = make(chan struct{})
}
