package archiver

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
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

// pin makes retention keep the bytes of what is still to be uploaded, and no others.
// The caller holds mu.
func (a *Archiver) pin(t *topic) {
	was, marked := t.log.Bookmarks()[routers.FollowerBookmark]
	if spec := t.log.Spec(); !isDurable(spec.Class) || spec.Salvages != 0 {
		if marked {
			t.log.RemoveBookmark(routers.FollowerBookmark)
		}
		return
	}
	mark := engine.Bookmark{Passed: was.Passed, Held: t.released}
	if isClosed(a.claimed) {
		mark.Passed = nil
		for _, s := range t.log.Streams() {
			if a.owes(t, &t.progress, &s) {
				mark.Passed.Advance(s.ID, t.passed.At(s.ID))
			} else {
				mark.Passed.Advance(s.ID, record.MaxUint)
			}
		}
	}
	if !marked || mark.Held != was.Held || !slices.Equal(mark.Passed, was.Passed) {
		t.log.SetBookmark(routers.FollowerBookmark, mark)
	}
}

// runWatch does what must go on while an upload is stuck.
func (a *Archiver) runWatch(state *catalog.State) {
	for sleep.For(a.ctx, a.pace.tick) {
		if next := a.Catalog(); next != state {
			a.follow(catalog.Diff(state, next))
			state = next
		}
		a.reviewPins()
	}
}

func (a *Archiver) follow(change catalog.Change) {
	var changed []*topic
	for _, entry := range change.Topics {
		if log := a.Engine.Topic(entry.ID); log != nil {
			changed = append(changed, a.topic(log))
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range changed {
		t.reportDue = true // what the old limits took must stay gone under wider ones
		t.wakeWaiters()
		a.enqueue(t, time.Now())
		a.pin(t)
	}
	for _, id := range change.DroppedTopics {
		if t, ok := a.topics.LoadAndDelete(id); ok {
			t.(*topic).wakeWaiters()
		}
	}
	if change.After.Index() > a.catalogIndex && a.catalogSince.IsZero() {
		a.catalogSince = time.Now()
		sleep.Wake(a.wake)
	}
}

// reviewPins lets retention go ahead where the upload has been behind for long and
// nobody waits. Whoever waits, it does so once half of the disk's room has gone
// meanwhile: on a full disk a failing store would stop every write.
func (a *Archiver) reviewPins() {
	full := a.Engine.Metrics().DiskFull
	free, err := a.Free()
	a.mu.Lock()
	defer a.mu.Unlock()
	for t := range a.behind {
		overdue := min(time.Since(t.behindSince()), time.Since(t.waitedAt)) > a.pace.pin
		if since := t.behindSince(); err == nil && !since.Equal(t.roomFrom) {
			t.room, t.roomFrom = free, since
		}
		tight := full || err == nil && free < t.room/2
		if release := tight || t.waiters == 0 && overdue; release != t.released {
			t.released, t.exposed = release, true
			a.pin(t)
		}
	}
}
