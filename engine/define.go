package engine

import (
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
)

// Spec is what the engine knows of a topic's config. A zero limit is off.
type Spec struct {
	ID                   record.TopicID
	Name                 string
	Class                record.Class
	TTL, KeyWindow       time.Duration
	CapRecords, CapBytes int64
	Reject               bool // when full, refuse writes rather than evict
	Mirrored             bool // deletes must reach peers
	// Salvages is set on a topic that Repair has made to hold what was left of
	// another. It is in no catalog.
	Salvages record.TopicID
}

// exceeds reports whether a topic that held this much would be over a cap.
func (s *Spec) exceeds(held tally) bool {
	return s.CapRecords > 0 && held.records > s.CapRecords || s.CapBytes > 0 && held.bytes > s.CapBytes
}

// Specs returns the specs of all topics that have been defined, in no order.
func (e *Engine) Specs() []Spec {
	var specs []Spec
	for _, t := range e.Topics() {
		if spec := t.Spec(); spec.Salvages == 0 {
			specs = append(specs, spec)
		}
	}
	return specs
}

// Define creates the topics that are new and changes the others. Even when it
// returns an error all are defined; those that could not be saved refuse writes
// until a checkpoint has saved them.
func (e *Engine) Define(specs ...Spec) error {
	e.defineMu.Lock()
	defer e.defineMu.Unlock()
	if e.closed.Load() {
		return ErrClosed
	}
	var created, changed []*Topic
	var frames []wal.Payload
	var errs []error
	for _, spec := range specs {
		if t := e.Topic(spec.ID); t == nil {
			t = e.newTopic(spec, 1)
			t.commitMu.Lock() // no write may come before the definition is saved
			e.addTopic(t)
			created, frames = append(created, t), append(frames, defineFrame(spec, 1))
		} else if t.Spec() != spec {
			errs, changed = append(errs, t.redefine(spec)), append(changed, t)
		}
	}
	err := e.logDefinitions(frames...)
	for _, t := range created {
		if err != nil {
			t.holdWrites()
		}
		t.commitMu.Unlock()
	}
	for _, t := range changed {
		errs = append(errs, t.awaitCheckpoint())
	}
	return errors.Join(append(errs, err)...)
}

func (e *Engine) addTopic(t *Topic) {
	e.mu.Lock()
	e.topics[t.id] = t
	e.mu.Unlock()
	t.markDirty()
}

// logDefinitions uses one shard for all topics, so that many share one sync.
func (e *Engine) logDefinitions(frames ...wal.Payload) error {
	if len(frames) == 0 {
		return nil
	}
	_, err := e.lanes[record.Fsync].Commit(0, frames...)
	return e.refusal(err)
}

func (t *Topic) redefine(spec Spec) error {
	t.awaitLoad()
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.markDirty()
	// What the old limits evicted must stay evicted under wider ones. If damage
	// stops the trim, the change should go ahead all the same.
	_ = t.trim()
	t.mu.Lock()
	t.setSpec(spec, t.revision+1)
	t.settled = false
	frames := []wal.Payload{trimFrame(t.id, trim{front: t.log.front, lost: t.log.lost}), defineFrame(spec, t.revision)}
	switching := t.class != spec.Class
	t.mu.Unlock()
	err := t.engine.logDefinitions(frames...)
	if err != nil || switching {
		// A class changes only at a checkpoint, with nothing left in the old
		// class's WAL that the new class's promise would depend on.
		t.holdWrites()
	}
	return err
}

// Drop erases topics with their records. Unknown ids are ignored.
func (e *Engine) Drop(ids ...record.TopicID) error {
	e.defineMu.Lock()
	defer e.defineMu.Unlock()
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if e.closed.Load() {
		return ErrClosed
	}
	var frames []wal.Payload
	var files []segment.Name
	for _, id := range ids {
		if t := e.Topic(id); t != nil {
			frames, files = append(frames, dropFrame(id)), append(files, t.drop()...)
		}
	}
	if len(frames) == 0 {
		return nil
	}
	e.loggedTrims.Add(1)
	// Copies cannot be made again once their source is gone.
	err := e.SyncCopies()
	if err == nil {
		err = e.logDefinitions(frames...)
	}
	if err != nil {
		e.orphans = append(e.orphans, files...)
		e.wantCheckpoint()
		return err
	}
	e.removeSegments(files)
	return nil
}

// drop takes the topic out of the engine and returns its files.
func (t *Topic) drop() []segment.Name {
	t.awaitLoad()
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closeBlock()
	t.discard(len(t.log.parts))
	t.addLive(tally{}.minus(t.live))
	t.forgetWrites()
	t.dropped = true
	t.wakeReaders()

	t.engine.mu.Lock()
	defer t.engine.mu.Unlock()
	delete(t.engine.topics, t.id)
	return t.files.obsolete
}
