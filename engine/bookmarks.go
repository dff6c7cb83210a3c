package engine

import (
	"maps"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// Bookmark is a router's place in its source. It is saved with each checkpoint,
// after the copies made up to it.
type Bookmark struct {
	Passed record.Vector
	Capped uint64 // records that the hop cap stopped
	// Held says that the router cannot go on. Otherwise the bytes of all that it
	// has not passed are kept for it, even those of dead records.
	Held bool
}

// Bookmarks returns the bookmarks in the topic.
func (t *Topic) Bookmarks() map[record.RouterID]Bookmark {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.bookmarks)
}

// SetBookmark adds or moves a bookmark.
func (t *Topic) SetBookmark(router record.RouterID, mark Bookmark) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bookmarks == nil {
		t.bookmarks = map[record.RouterID]Bookmark{}
	}
	t.bookmarks[router] = mark
	t.markDirty()
	if t.class == record.Ephemeral && t.upkeepMu.TryLock() {
		defer t.upkeepMu.Unlock()
		t.shed()
	}
}

// RemoveBookmark forgets a router.
func (t *Topic) RemoveBookmark(router record.RouterID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.bookmarks, router)
	t.markDirty()
}

// reclaimable reports whether every router has passed x. The caller holds mu.
func (t *Topic) reclaimable(x *segment.Extent) bool {
	for _, mark := range t.bookmarks {
		if !mark.Held && !mark.Passed.Covers(x.End) {
			return false
		}
	}
	return t.engine.reclaim.Load()
}
