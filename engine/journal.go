package engine

import "github.com/topicmesh/topicmesh/engine/record"

// journalLength is how many deletes a peer may be behind and still be sent
// those alone, rather than all that the topic remembers.
const journalLength = 128

// deleteJournal holds a topic's latest deletes, in memory only.
type deleteJournal struct {
	count  uint64 // of deletes since the node started
	recent []record.Set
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
// longer here. Where peers may still hold such records it keeps all that
// retention has not passed, for a peer that has been away. The caller holds mu.
func (t *Topic) forgetDeletes(gone record.Set) {
	if t.sharesDeletes() {
		gone = gone.Without(record.Between(t.log.lost.vector, t.log.vector()))
	}
	t.log.deleted = t.log.deleted.Without(gone)
}
