package queue

import (
	"cmp"
	"slices"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// maxOpenJobs bounds a Table's memory. With this many delivered and unfinished, it
// hands out those again as they come due, and no new ones.
const maxOpenJobs = 1_000_000

// Log is where a queue's jobs are.
type Log interface {
	Read(engine.Query) (engine.Page, error)
}

// Table is the leases of one queue at one home.
type Table struct {
	log       Log
	base      uint64 // a job's number is this plus its seq
	limit     int    // of open jobs
	now       int64
	lastLease LeaseID
	call      uint16

	// jobs has, by seq, every record up to cursor that is still in the log, and
	// some that are gone.
	cursor record.Seq
	jobs   []*Job
	counts [gone + 1]int // of jobs, by state

	timed, ready, doomed jobHeap        // timed has those that are leased or delayed
	lines                map[LineID]int // how many leases each has

	deadLettered int64
	// While a Journal follows the table, unsaved has the jobs that it has yet to write.
	followed bool
	unsaved  []*Job
}

// NewTable returns the table of a queue with nothing handed out. The ids of its
// leases count on from seed, which should be random.
func NewTable(log Log, base, seed uint64) *Table {
	return &Table{log: log, base: base, limit: maxOpenJobs, lastLease: LeaseID(seed >> 1), timed: jobHeap{byDue: true}}
}

func (t *Table) heapOf(s state) *jobHeap {
	switch s {
	case ready:
		return &t.ready
	case leased, delayed:
		return &t.timed
	case doomed:
		return &t.doomed
	default:
		return nil
	}
}

// leave and enter are the two halves of a change of state. Only between them may
// a job's due time and holder change.
func (t *Table) leave(job *Job) {
	t.counts[job.state]--
	if h := t.heapOf(job.state); h != nil {
		h.remove(job)
	}
	t.countLine(job, -1)
}

func (t *Table) enter(job *Job, s state) {
	job.state = s
	t.counts[s]++
	if h := t.heapOf(s); h != nil {
		h.add(job)
	}
	t.countLine(job, 1)
}

func (t *Table) move(job *Job, s state) {
	t.leave(job)
	t.enter(job, s)
}

func (t *Table) countLine(job *Job, delta int) {
	line := job.holder.Line
	if line == 0 || job.state != leased && job.state != finishing {
		return
	}
	if t.lines == nil {
		t.lines = map[LineID]int{}
	}
	if t.lines[line] += delta; t.lines[line] == 0 {
		delete(t.lines, line)
	}
}

// note has a change saved that neither the clock nor the log would show.
func (t *Table) note(job *Job) {
	if t.followed {
		t.unsaved = append(t.unsaved, job)
	}
}

// index is where in jobs seq is, or would be.
func (t *Table) index(seq record.Seq) (int, bool) {
	return slices.BinarySearchFunc(t.jobs, seq, func(job *Job, seq record.Seq) int { return cmp.Compare(job.seq, seq) })
}

func (t *Table) open() int { return len(t.jobs) - t.counts[gone] }

// Advance sets the time, in Unix milliseconds, and ends the leases and the delays
// that have run out by then.
func (t *Table) Advance(now int64) {
	t.now = now
	for t.timed.Len() > 0 && t.timed.jobs[0].due <= now {
		t.move(t.timed.jobs[0], ready)
	}
}

// NextDue is when the next lease or delay runs out, if there is one.
func (t *Table) NextDue() (at int64, ok bool) {
	if t.timed.Len() == 0 {
		return 0, false
	}
	return t.timed.jobs[0].due, true
}

// Forget ends the leases of the jobs that retention or a delete has taken: those
// below front, and those in deleted.
func (t *Table) Forget(front record.Seq, deleted record.Set) {
	for len(t.jobs) > 0 && t.jobs[0].seq < front {
		t.leave(t.jobs[0])
		t.jobs[0].state = gone
		t.jobs[0], t.jobs = nil, t.jobs[1:]
	}
	if len(t.jobs) == 0 {
		t.jobs = nil
	}
	if len(deleted) == 0 {
		return
	}
	for _, job := range t.jobs {
		if job.state != gone && deleted[job.stream].Has(job.positions.Last) {
			t.move(job, gone)
		}
	}
	t.compact()
}

// Drop forgets jobs that have been removed from the log.
func (t *Table) Drop(jobs []*Job) {
	for _, job := range jobs {
		if job.state != gone {
			t.move(job, gone)
		}
	}
	t.compact()
}

func (t *Table) compact() {
	if t.counts[gone] > len(t.jobs)/2 {
		t.jobs = shrunk(slices.DeleteFunc(t.jobs, func(job *Job) bool { return job.state == gone }))
		t.counts[gone] = 0
	}
}

// Counts are a queue's figures. A job that is delayed, or waits for its move to the
// dead-letter topic, is neither ready nor in flight.
type Counts struct{ Ready, InFlight, DeadLettered int64 }

// Counts returns the figures, given how many records the log has.
func (t *Table) Counts(live int64) Counts {
	return Counts{
		Ready:        max(live-int64(t.open()-t.counts[ready]), 0),
		InFlight:     int64(t.counts[leased] + t.counts[finishing]),
		DeadLettered: t.deadLettered,
	}
}

// Held is how many jobs are leased to a line.
func (t *Table) Held(line LineID) int { return t.lines[line] }
