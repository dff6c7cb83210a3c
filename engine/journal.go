package engine

import "github.com/topicmesh/topicmesh/engine/record"

// journalLength is how many deletes a peer may be behind and still be sent
// those alone, rather than all that the topic remembers.
const journalLength = 128

// deleteJournal holds a topic's latest deletes, in memory only.
type deleteJournal struct {
	count  uint64 // of deletes since the node started
	recent []record.Set

	// Every peer has the deletes up to spread. Retention had come to next at nextAt, so
	// the deletes up to there are older than that.
	spread, next record.Vector
	nextAt       int64
}

func (j *deleteJournal) add(deleted record.Set) {
	j.count++
	j.recent = append(j.recent[max(len(j.recent)+1-journalLength, 0):], deleted)
}

// skip counts a delete without keeping it.
func (j *deleteJournal) skip() {
	j.count++
	j.recent = nil
}

// Deletes returns at least the deletes made since the call that returned since,
// or all that the topic remembers if since is zero. The set must not be changed.
func (t *Topic) Deletes(since uint64) (deleted record.Set, next uint64) {
	t.awaitLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	next = t.journal.count + 1
	if since == 0 || next-since > uint64(len(t.journal.recent)) {
		return t.log.deleted, next
	}
	return record.UnionOf(t.journal.recent[uint64(len(t.journal.recent))-(next-since):]), next
}

func (t *Topic) hasMirrors() bool    { return t.spec.Mirrored && !t.engine.alone.Load() }
func (t *Topic) sharesDeletes() bool { return t.engine.options.KeepDeletes || t.hasMirrors() }

// forgetDeletes drops from the set of deletes those in gone, whose bytes are no
// longer here, and that nobody else can need. The caller holds mu.
func (t *Topic) forgetDeletes(gone record.Set) {
	if t.sharesDeletes() {
		gone = gone.Without(record.Between(t.forgettable(), t.log.vector()))
	}
	t.log.deleted = t.log.deleted.Without(gone)
}

// mostOwedRanges bounds the deletes that a topic keeps for a peer that stays away.
const mostOwedRanges = 1 << 16

// SetDeletesSpread says that every peer has the deletes that were made before this time.
func (e *Engine) SetDeletesSpread(unixMillis int64) { e.deletesSpread.Store(unixMillis) }

// forgettable is how far retention has passed deletes that every peer has. A peer that
// missed one could have room to keep the record for ever. The caller holds mu.
func (t *Topic) forgettable() record.Vector {
	ranges := 0
	for _, some := range t.log.deleted {
		ranges += len(some)
	}
	j := &t.journal
	if !t.hasMirrors() || ranges > mostOwedRanges {
		return t.log.lost.vector
	}
	if j.nextAt < t.engine.deletesSpread.Load() {
		j.spread, j.next, j.nextAt = j.next, t.log.lost.vector, t.engine.now()
	}
	return j.spread
}
