package archiver

import (
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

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
