package queue

import "github.com/topicmesh/topicmesh/engine/record"

// Ref is a worker's word for a job that it holds.
type Ref struct {
	Number uint64
	Lease  LeaseID // zero: whichever it has now
}

// NoLease is the id of no lease, for a Ref whose own is not one that was ever given.
const NoLease = ^LeaseID(0)

// each calls act on the jobs that the worker holds, and returns the numbers of the
// other refs. A job that is named twice is skipped the second time.
func (t *Table) each(worker string, refs []Ref, act func(*Job)) (skipped []uint64) {
	// When the count wraps, no job may be left with a number that is still to come.
	if t.call++; t.call == 0 {
		for _, job := range t.jobs {
			job.call = 0
		}
		t.call++
	}
	at := 0
	for _, ref := range refs {
		job := t.find(ref.Number, &at)
		if job == nil || job.state != leased || job.holder.Worker != worker || job.call == t.call || ref.Lease != 0 && ref.Lease != job.lease {
			skipped = append(skipped, ref.Number)
			continue
		}
		job.call = t.call
		act(job)
	}
	return skipped
}

// find looks first at the place next, and moves that on: workers mostly name jobs
// in the order in which they got them.
func (t *Table) find(number uint64, next *int) *Job {
	if number <= t.base {
		return nil
	}
	seq := record.Seq(number - t.base)
	if *next >= len(t.jobs) || t.jobs[*next].seq != seq {
		var found bool
		if *next, found = t.index(seq); !found {
			return nil
		}
	}
	*next++
	return t.jobs[*next-1]
}

// Ack returns the jobs to remove from the log. Meanwhile their leases cannot run out.
func (t *Table) Ack(worker string, refs []Ref) (jobs []*Job, skipped []uint64) {
	jobs = make([]*Job, 0, len(refs))
	skipped = t.each(worker, refs, func(job *Job) {
		t.move(job, finishing)
		jobs = append(jobs, job)
	})
	return jobs, skipped
}

// Reinstate undoes an Ack whose jobs could not be removed.
func (t *Table) Reinstate(jobs []*Job) {
	for _, job := range jobs {
		if job.state == finishing {
			t.move(job, leased)
		}
	}
}

// Nack gives jobs back, to be handed out again after the delay.
func (t *Table) Nack(worker string, refs []Ref, delayMs int64) (skipped []uint64) {
	next := ready
	if delayMs > 0 {
		next = delayed
	}
	return t.each(worker, refs, func(job *Job) { t.reschedule(job, next, t.now+delayMs) })
}

// Extend has leases end leaseMs from now, at the deadline that it returns.
func (t *Table) Extend(worker string, refs []Ref, leaseMs int64) (extended, skipped []uint64, deadline int64) {
	deadline = t.now + leaseMs
	skipped = t.each(worker, refs, func(job *Job) {
		t.reschedule(job, leased, deadline)
		extended = append(extended, t.base+uint64(job.seq))
	})
	return extended, skipped, deadline
}

func (t *Table) reschedule(job *Job, s state, due int64) {
	t.leave(job)
	job.due = due
	t.enter(job, s)
	t.note(job)
}

// Release gives back all that is leased to a line.
func (t *Table) Release(line LineID) {
	for i := len(t.jobs) - 1; i >= 0 && t.lines[line] > 0; i-- {
		if job := t.jobs[i]; job.state == leased && job.holder.Line == line {
			t.reschedule(job, ready, t.now)
		}
	}
}
