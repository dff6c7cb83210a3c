package archiver

import (
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// topic is what the Archiver knows of one topic.
type topic struct {
	log    *engine.Topic
	id     archive.LogID
	queued atomic.Bool

	// The rest is under Archiver.mu.
	progress
	reportDue bool // how far retention has gone should be uploaded

	queuedAt time.Time // of the oldest change that no pack has taken
	takenAt  time.Time // and of the oldest in the pack that is on its way
	released bool      // retention no longer keeps bytes for the upload
	exposed  bool      // that has been so at some time since the upload fell behind
	// room is what the disk had free at the first review after roomFrom, which is when
	// the upload fell behind.
	room     int64
	roomFrom time.Time

	waiters  int
	waitedAt time.Time     // when one last gave up; it may well be back
	moved    chan struct{} // closed when waiters should look again; nil if none waits
	asked    record.Vector // other nodes' records that they wait for
	failure  error         // why the log could not be read
}

// progress is how far a topic is in the store. Nothing in it is changed in place.
type progress struct {
	stored, deleted record.Set
	skipped         record.Vector // the gaps that the store knows of end here
	evicted         record.Vector // as this node has reported it
	// passed is where uploading goes on. All before it is stored or cannot be.
	passed record.Vector
	// until is how far this node has taken on other nodes' streams.
	until record.Vector
	// deletes is the place in the engine's journal up to which deleted is complete.
	deletes uint64
}

func isDurable(class record.Class) bool { return class >= record.Disk }

func (a *Archiver) topic(log *engine.Topic) *topic {
	if t, ok := a.topics.Load(log.ID()); ok {
		return t.(*topic)
	}
	spec := log.Spec()
	t := &topic{log: log, id: archive.LogID{Topic: spec.ID}}
	if !spec.Mirrored {
		t.id.Holder = a.Self
	}
	// The bookmark comes first, so that it cannot replace one that the uploader sets.
	mark, marked := log.Bookmarks()[routers.FollowerBookmark]
	if t.released, t.exposed = mark.Held, mark.Held; !marked && isDurable(spec.Class) && spec.Salvages == 0 {
		log.SetBookmark(routers.FollowerBookmark, engine.Bookmark{})
	}
	known, _ := a.topics.LoadOrStore(spec.ID, t)
	return known.(*topic)
}

func (a *Archiver) eachTopic(visit func(*topic)) {
	a.topics.Range(func(_, t any) bool {
		visit(t.(*topic))
		return a.ctx.Err() == nil
	})
}

// Written takes note that a topic has new entries or deletes. It does not block.
func (a *Archiver) Written(log *engine.Topic) { a.touch(a.topic(log)) }

func (a *Archiver) touch(t *topic) {
	if !t.queued.Load() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.enqueue(t, time.Now())
	}
}

// enqueue, hurry, wakeWaiters and behindSince are called with mu held.
func (a *Archiver) enqueue(t *topic, since time.Time) {
	if !t.queued.Swap(true) {
		a.queue, a.behind[t], t.queuedAt = append(a.queue, t), true, since
		sleep.Wake(a.wake)
	} else if since.Before(t.queuedAt) {
		t.queuedAt = since
	}
}

func (a *Archiver) hurry() {
	a.hurried = true
	sleep.Wake(a.wake)
}

func (t *topic) wakeWaiters() {
	if t.moved != nil {
		close(t.moved)
		t.moved = nil
	}
}

// behindSince is the time of the oldest change that is not in the store.
func (t *topic) behindSince() time.Time {
	if !t.takenAt.IsZero() {
		return t.takenAt
	}
	return t.queuedAt
}

// isOwn reports whether this node is the one that uploads a stream as a rule.
func (a *Archiver) isOwn(t *topic, s *engine.Stream) bool {
	return t.id.Holder != 0 || s.Origin == a.Self
}

// owes reports whether this node is to upload more of a stream, if there is more.
func (a *Archiver) owes(t *topic, p *progress, s *engine.Stream) bool {
	return a.isOwn(t, s) || p.passed.At(s.ID) < p.until.At(s.ID)
}

// skipStored moves passed over what the store has from elsewhere, or from before.
func (p *progress) skipStored() {
	for stream, ranges := range p.stored {
		at := p.passed.At(stream)
		if rest := ranges.From(at + 1); len(rest) > 0 && rest[0].After <= at {
			p.passed = p.passed.With(stream, rest[0].Last)
		}
	}
}
