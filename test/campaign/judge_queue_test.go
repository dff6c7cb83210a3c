package campaign

import (
	"cmp"
	"slices"
	"time"
)

// clockSlack allows for deadlines that are whole milliseconds.
const clockSlack = 5 * time.Millisecond

// judgeLeases compares each delivery of a job with the one before it.
func (t *trial) judgeLeases() {
	jobs, latest := map[uint64]record{}, map[record]lease{}
	for _, l := range slices.SortedFunc(slices.Values(t.leases), func(a, b lease) int { return cmp.Compare(a.from, b.from) }) {
		if !t.wasWritten(l.record) {
			t.note(invented, t.name, l.record, "a worker had it: %#v", l)
			continue
		}
		if other, used := jobs[l.number]; used && other != l.record {
			t.note(renumbered, t.name, l.record, "it has the number %d, as had %v", l.number, other)
		}
		before, again := latest[l.record]
		jobs[l.number], latest[l.record] = l.record, l
		// A lease that could not be written is forgotten at a restart.
		restarted := slices.ContainsFunc(t.starts, func(at time.Duration) bool { return before.from < at && at < l.from })
		switch {
		case !again:
		case before.finished != 0:
			t.note(choose(before.number != l.number, deliveredAgain, broughtBack), t.name, l.record, "%#v follows %#v", l, before)
		case before.number == l.number && !restarted && l.from+clockSlack < min(before.until, cmp.Or(before.gaveUp, before.until)):
			t.note(leasedTwice, t.name, l.record, "%#v overlaps %#v", l, before)
		}
	}
}

// judgeJobs looks for jobs that were neither done nor moved to the dead letters.
func (t *trial) judgeJobs(dead map[record]bool) {
	done := map[record]bool{}
	for _, l := range t.leases {
		done[l.record] = done[l.record] || l.done
	}
	t.eachRecord(func(rec record, w *write) {
		if w.outcome == acked && !done[rec] && !dead[rec] && !t.held[rec] {
			t.noteLoss(rec, w)
		}
	})
}
