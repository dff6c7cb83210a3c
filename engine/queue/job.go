package queue

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// LeaseID names one delivery of one job.
type LeaseID uint64

// LineID names one worker's open connection. Zero names none.
type LineID uint64

// Holder is who has a lease: a worker, and the line that it ends with, if any.
type Holder struct {
	Worker string
	Line   LineID
}

// state is where a job stands that has been delivered. The first three are stored.
type state uint8

const (
	ready     state = iota + 1 // its lease has run out, or it was given back
	leased                     // until due
	delayed                    // until due
	finishing                  // acknowledged, and being removed from the log
	doomed                     // waiting for its move to the dead-letter topic
	gone
)

// Job is a record that has been delivered and is still in the log.
type Job struct {
	seq        record.Seq
	stream     record.StreamID
	positions  record.Range // what to remove; it ends at the record's own
	deliveries int64
	due        int64 // in Unix milliseconds
	lease      LeaseID
	holder     Holder

	slot  int32  // in the heap of its state
	call  uint16 // the last call that named it
	state state
}

// Positions returns what must be removed from the log to be rid of the jobs. It
// sorts them, and needs no lock.
func Positions(jobs []*Job) record.Set {
	slices.SortFunc(jobs, func(a, b *Job) int { return cmp.Compare(a.seq, b.seq) })
	set := record.Set{}
	for len(jobs) > 0 {
		stream, run := jobs[0].stream, jobs[0].positions
		for jobs = jobs[1:]; len(jobs) > 0 && jobs[0].stream == stream && jobs[0].positions.After <= run.Last; jobs = jobs[1:] {
			run.Last = jobs[0].positions.Last
		}
		set.Add(stream, run)
	}
	return set
}

// jobHeap has the job with the lowest seq on top, or else the one that is due first.
type jobHeap struct {
	jobs  []*Job
	byDue bool
}

func (h *jobHeap) Len() int { return len(h.jobs) }

func (h *jobHeap) Less(a, b int) bool {
	if h.byDue {
		return h.jobs[a].due < h.jobs[b].due
	}
	return h.jobs[a].seq < h.jobs[b].seq
}

func (h *jobHeap) Swap(a, b int) {
	h.jobs[a], h.jobs[b] = h.jobs[b], h.jobs[a]
	h.jobs[a].slot, h.jobs[b].slot = int32(a), int32(b)
}

func (h *jobHeap) Push(job any) {
	job.(*Job).slot = int32(len(h.jobs))
	h.jobs = append(h.jobs, job.(*Job))
}

func (h *jobHeap) Pop() any {
	last := len(h.jobs) - 1
	job := h.jobs[last]
	h.jobs[last] = nil
	h.jobs = shrunk(h.jobs[:last])
	return job
}

func (h *jobHeap) add(job *Job)    { heap.Push(h, job) }
func (h *jobHeap) remove(job *Job) { heap.Remove(h, int(job.slot)) }

// shrunk gives back the memory that a burst has left behind.
func shrunk(jobs []*Job) []*Job {
	const small = 1024
	if cap(jobs) > small && len(jobs) < cap(jobs)/8 {
		return append(make([]*Job, 0, 2*len(jobs)), jobs...)
	}
	return jobs
}
