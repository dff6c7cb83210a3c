package homes

import (
	"sync"

	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
)

// settle answers an ack, a nack or an extend.
func (d *desk) settle(r *request) (result Result, err error) {
	err = d.enter(true)
	defer d.leave()
	if err != nil {
		return Result{}, err
	}
	defer d.rouse()
	switch r.op {
	case opAck:
		var jobs []*queue.Job
		jobs, result.Skipped = d.table.Ack(r.Worker, r.refs)
		if err := d.remove(jobs); err != nil {
			return Result{}, err
		}
		if r.passed {
			result.removed = queue.Positions(jobs)
		}
	case opNack:
		result.Skipped = d.table.Nack(r.Worker, r.refs, r.delayMs)
	default:
		result.Extended, result.Skipped, result.Deadline = d.table.Extend(r.Worker, r.refs, r.leaseMs)
	}
	result.Counts = d.counts()
	return result, nil
}

func (d *desk) release(line queue.LineID) error {
	err := d.enter(false)
	defer d.leave()
	if err == nil {
		d.table.Release(line)
		d.rouse()
	}
	return err
}

// forget applies a node's deletes. The table is told directly, since a log that is
// not mirrored remembers a delete only until the bytes are gone.
func (d *desk) forget(deleted record.Set) error {
	if _, err := d.log.Remove(deleted); err != nil {
		return err
	}
	err := d.enter(false)
	defer d.leave()
	if err == nil {
		d.table.Forget(0, deleted)
		d.rouse()
	}
	return err
}

// removals lets the jobs that are finished while one delete is being committed share
// the next, and so its sync.
type removals struct {
	removing bool
	next     *removal
	removed  sync.Cond // a delete has ended
}

type removal struct {
	jobs []*queue.Job
	done bool
	err  error
}

// remove takes jobs out of the log and the table. It unlocks the desk meanwhile.
func (d *desk) remove(jobs []*queue.Job) error {
	if len(jobs) == 0 {
		return nil
	}
	if d.next == nil {
		d.next = &removal{}
	}
	group := d.next
	group.jobs = append(group.jobs, jobs...)
	for d.removing && !group.done {
		d.removed.Wait()
	}
	if group.done {
		return group.err
	}

	d.next, d.removing = nil, true
	d.mu.Unlock()
	count, err := d.log.Remove(queue.Positions(group.jobs))
	d.mu.Lock()
	if err != nil {
		d.table.Reinstate(group.jobs)
	} else {
		d.table.Drop(group.jobs)
	}
	if _, next := d.log.Deletes(d.deletesSeen); count > 0 && next == d.deletesSeen+1 {
		d.deletesSeen = next // there has been no other
	}
	d.removing, group.done, group.err = false, true, err
	d.removed.Broadcast()
	_ = d.refresh() // only for the figures; the next call meets the same error
	return err
}
