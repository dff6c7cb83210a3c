package queue

import (
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// claimBytes ends a claim early: it has this much of data and meta at most, and one
// record more.
const claimBytes = 8 << 20

// Terms say what a claim may be given.
type Terms struct {
	Holder
	Max     int
	LeaseMs int64
	// MaxDeliveries, unless zero, dooms a job that has had so many.
	MaxDeliveries int64
	// Ceiling is the highest number that a job may have.
	Ceiling uint64
}

func (c *Terms) dooms(job *Job) bool { return c.MaxDeliveries > 0 && job.deliveries >= c.MaxDeliveries }

// Delivery is a job with its record, whose bytes must not be changed.
type Delivery struct {
	engine.Item
	Number     uint64
	Lease      LeaseID
	Deadline   int64
	Deliveries int64
}

func (t *Table) deliveryOf(job *Job, item *engine.Item) Delivery {
	return Delivery{*item, t.base + uint64(job.seq), job.lease, job.due, job.deliveries}
}

// claim is one claim being filled.
type claim struct {
	*Table
	Terms
	given []Delivery
	room  int64
}

// Claim leases jobs, by rising number, and so those that are due again before new
// ones. An error of the log is returned only if it has left nothing to give.
func (t *Table) Claim(terms Terms) ([]Delivery, error) {
	c := claim{Table: t, Terms: terms, room: claimBytes}
	err := c.takeReady()
	if err == nil {
		err = c.takeNew()
	}
	if len(c.given) > 0 {
		err = nil
	}
	return c.given, err
}

func (c *claim) wanted() int {
	if c.room <= 0 {
		return 0
	}
	return c.Max - len(c.given)
}

func (c *claim) give(job *Job, item *engine.Item) {
	c.lastLease++
	job.deliveries++
	job.due, job.lease, job.holder = c.now+c.LeaseMs, c.lastLease, c.Holder
	c.enter(job, leased)
	c.note(job)
	c.given, c.room = append(c.given, c.deliveryOf(job, item)), c.room-item.Size()
}

func (c *claim) takeReady() error {
	for c.wanted() > 0 && c.ready.Len() > 0 {
		first := c.ready.jobs[0]
		if c.dooms(first) {
			c.move(first, doomed)
			continue
		}
		run := c.runFrom(first, c.wanted(), func(job *Job) bool { return job.state == ready && !c.dooms(job) })
		err := c.fetch(run, c.room, func(job *Job, item *engine.Item) {
			c.leave(job)
			c.give(job, item)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *claim) takeNew() error {
	for {
		wanted := min(c.wanted(), c.limit-c.open())
		if wanted <= 0 {
			return nil
		}
		page, err := c.log.Read(engine.Query{From: c.cursor, Limit: wanted, MaxBytes: c.room})
		if err != nil {
			return err
		}
		if c.given == nil && len(page.Records) > 0 {
			c.given = make([]Delivery, 0, len(page.Records))
		}
		for i := range page.Records {
			item := &page.Records[i]
			if c.base+uint64(item.Seq) > c.Ceiling {
				return nil
			}
			c.give(c.admit(item), item)
		}
		if c.cursor = page.Next; page.Next >= page.Head {
			return nil
		}
	}
}

// admit adds the next record beyond the cursor. The job has yet to enter a state.
func (t *Table) admit(item *engine.Item) *Job {
	job := &Job{seq: item.Seq, stream: item.Stream, positions: record.Range{After: item.After, Last: item.Position}}
	t.jobs, t.cursor = append(t.jobs, job), item.Seq
	return job
}

// runFrom returns first and the like jobs that follow it in the log with no other
// between them, which one read can fetch.
func (t *Table) runFrom(first *Job, most int, like func(*Job) bool) (run []*Job) {
	for i, _ := t.index(first.seq); i < len(t.jobs) && len(run) < most; i++ {
		if job := t.jobs[i]; like(job) {
			run = append(run, job)
		} else if job.state != gone {
			break
		}
	}
	return run
}

// fetch finds the records of a run's first jobs, at least one. It forgets those
// that the log no longer has.
func (t *Table) fetch(run []*Job, room int64, found func(*Job, *engine.Item)) error {
	page, err := t.log.Read(engine.Query{From: run[0].seq - 1, Limit: len(run), MaxBytes: room})
	if err != nil {
		return err
	}
	items := page.Records
	for i, job := range run {
		if i > 0 && job.seq > page.Next {
			break
		}
		for len(items) > 0 && items[0].Seq < job.seq {
			items = items[1:]
		}
		if len(items) > 0 && items[0].Seq == job.seq {
			found(job, &items[0])
		} else {
			t.move(job, gone)
		}
	}
	return nil
}
