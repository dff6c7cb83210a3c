package archiver

import (
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

const (
	// packBytes is about the most that a pack takes, unpacked. With one pack on its
	// way at a time, it is also about all the memory that uploading needs.
	packBytes = 8 << 20
	// claimLife is how long a claim that was seen to stand is taken on trust before
	// a pack is stored. It is checked after each one in any case.
	claimLife = time.Second
)

// uploader is the goroutine that makes and stores packs.
type uploader struct {
	*Archiver
	cluster   string
	next      archive.PackID
	lastRound time.Time
	claimSeen time.Time
}

func (a *Archiver) runUploads() {
	defer close(a.flushed)
	select {
	case <-a.claimed:
	case <-a.ctx.Done():
		return
	}
	u := uploader{Archiver: a, cluster: a.Catalog().ClusterID(), next: archive.FirstPack()}
	for more := true; a.ctx.Err() == nil; {
		if !more {
			u.awaitTurn()
		}
		last := isClosed(a.closing)
		if more = u.round(); last && !more {
			// A pack's absence shows only once there is a later one.
			if u.next.Number > 1 {
				u.put(archive.NewBuilder(u.cluster))
			}
			return
		}
	}
}

// awaitTurn returns when a pack is due.
func (u *uploader) awaitTurn() {
	for {
		var due <-chan time.Time
		if at, ok := u.dueAt(); ok {
			due = time.After(time.Until(at))
		}
		select {
		case <-u.wake:
			continue
		case <-due:
		case <-u.closing:
		case <-u.ctx.Done():
		}
		return
	}
}

func (u *uploader) dueAt() (at time.Time, ok bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.hurried {
		return u.lastRound.Add(u.pace.hurry), true
	}
	if at = u.catalogSince; len(u.queue) > 0 && (at.IsZero() || u.queue[0].queuedAt.Before(at)) {
		at = u.queue[0].queuedAt
	}
	if at.IsZero() {
		return at, false
	}
	if at.Before(u.lastRound) {
		at = u.lastRound
	}
	return at.Add(u.pace.gather), true
}

// round stores at most one pack, and reports whether it had no room for everything.
func (u *uploader) round() (more bool) {
	began, pack := time.Now(), archive.NewBuilder(u.cluster)
	steps, catalogIndex, heirsOwed := u.take()
	state := u.Catalog()
	for open := slices.Clone(steps); len(open) > 0 && pack.Size() < packBytes; {
		open = slices.DeleteFunc(open, func(s *step) bool {
			if pack.Size() < packBytes {
				s.addRecords(pack, state)
			}
			return !s.more
		})
	}
	for _, s := range steps {
		s.addFacts(pack, state)
	}
	// Read after the records, the catalog has every router that applies to them.
	if state = u.Catalog(); state.Index() > catalogIndex {
		encoded, err := state.Encode()
		if err != nil {
			panic(err) // it is plain data
		}
		catalogIndex = state.Index()
		pack.SetCatalog(catalogIndex, encoded)
	}
	if heirsOwed {
		for holder, heirs := range u.Heritage.Heirs {
			pack.Heirs[holder] = heirs
		}
	}
	// A round that stores nothing must not make the next write wait its turn.
	if !pack.Empty() {
		if u.lastRound = began; !u.put(pack) {
			return false
		}
	}
	return u.commit(steps, catalogIndex)
}

// take empties the queue. Topics that somebody waits for come first.
func (u *uploader) take() (steps []*step, catalogIndex uint64, heirsOwed bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, waited := range []bool{true, false} {
		for _, t := range u.queue {
			if t.waiters > 0 == waited {
				t.queued.Store(false)
				defers := u.asking[t] && !isClosed(u.closing)
				steps = append(steps, &step{archiver: u.Archiver, topic: t, progress: t.progress, report: t.reportDue, defers: defers, more: true})
				t.takenAt, t.reportDue = t.queuedAt, false
			}
		}
	}
	u.queue, u.hurried = nil, false
	return steps, u.catalogIndex, u.heirsOwed
}

// put stores a pack, however long that takes. Every attempt has the same name and
// the same bytes, so one that landed unbeknown does no harm.
func (u *uploader) put(pack *archive.Builder) bool {
	data := pack.Finish(u.next)
	stored := u.insist(func() (err error) {
		if time.Since(u.claimSeen) > claimLife {
			err = u.checkClaim()
		}
		u.claimSeen = time.Time{}
		if err == nil {
			err = u.store.Put(u.ctx, u.next.Name(), data)
		}
		if err == nil || errors.Is(err, objstore.ErrExists) {
			err = u.checkClaim()
		}
		return err
	})
	if stored {
		u.next, u.claimSeen = u.next.Next(), time.Now()
	}
	return stored
}

func (u *uploader) checkClaim() error { return archive.CheckClaim(u.ctx, u.store, u.epoch, u.cluster) }

// commit takes note of what is now in the store, and tells those who wait.
func (u *uploader) commit(steps []*step, catalogIndex uint64) (more bool) {
	u.mu.Lock()
	if u.catalogIndex, u.heirsOwed = max(u.catalogIndex, catalogIndex), false; u.Catalog().Index() <= u.catalogIndex {
		u.catalogSince = time.Time{}
	}
	u.mu.Unlock()
	// Those that have had no turn go before those that have.
	for _, begun := range []bool{false, true} {
		for _, s := range steps {
			if s.begun == begun {
				u.commitStep(s)
				more = more || s.more
			}
		}
	}
	return more
}

// commitStep takes the lock for one topic only, since writers need it too.
func (u *uploader) commitStep(s *step) {
	u.mu.Lock()
	defer u.mu.Unlock()
	t := s.topic
	if s.news != nil {
		t.stored, t.deleted = t.stored.Union(s.news.Stored), t.deleted.Union(s.news.Deleted)
		t.skipped = t.skipped.Join(s.news.Skipped)
	}
	t.passed, t.evicted, t.deletes = t.passed.Join(s.passed), t.evicted.Join(s.evicted), s.deletes
	if t.exposed && s.missed > 0 {
		u.skipped += s.missed
		u.Logger.Warn("retention took records before they could be archived", "topic", t.log.Spec().Name, "records", s.missed)
	}
	if errors.Is(s.err, engine.ErrDropped) {
		u.topics.Delete(t.id.Topic)
		s.err = nil
	} else if s.err != nil && t.failure == nil {
		u.Logger.Error("a topic cannot be read for the archive", "topic", t.log.Spec().Name, "error", s.err)
	}
	if t.failure = s.err; s.more || s.err != nil {
		u.enqueue(t, t.takenAt)
		u.lastRound = time.Now()
	}
	if t.takenAt = (time.Time{}); !t.queued.Load() && !s.defers {
		t.released, t.exposed = false, false
		delete(u.behind, t)
	}
	u.pin(t)
	t.wakeWaiters()
}
