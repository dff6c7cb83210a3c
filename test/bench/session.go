package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// system is running servers with one topic, and their usual client.
type system interface {
	// writer connects writer i, to a node of its own as far as there are enough.
	writer(i int) (writer, error)
	// settle returns once every node holds that many records.
	settle(records int64) error
	// read reads the topic from its start, 1,000 records a call.
	read(node int) (tally, error)
	// count returns how many records the first node has, once it serves them.
	count() (int64, error)
	close()
}

// writer returns once a batch is acknowledged, or has been taken on by a client
// that acknowledges at the end.
type writer struct {
	write  func([]event) error
	finish func() error // may be nil
}

// watchable is a system that pushes records to readers.
type watchable interface {
	// watch subscribes on a node and returns. Until ctx ends, got is told how many
	// records have arrived, by one goroutine.
	watch(ctx context.Context, node int, got func(records int)) error
}

// queue is a system that leases records to workers.
type queue interface {
	// work claims and acknowledges 100 at a time, until there are none.
	work(worker int) (tally, error)
}

// contender is a system with its settings.
type contender struct {
	label  string
	start  func(*session) (system, error)
	ours   bool
	nodes  int
	synced bool   // an acknowledgement waits for the disk
	via    string // topicmesh: the sender's mode, if it writes in place of HTTP
	size   int    // of whatever the workload varies
}

func (c contender) isPeer() bool { return !c.ours }

// session is one round of one workload against one contender.
type session struct {
	*bench
	contender
	workload  string
	dir       string
	system    system
	processes []*process
	samples   []sample
}

// sample is one figure. The costs are zero where they mean nothing.
type sample struct {
	what, unit string
	value      float64
	cpu        time.Duration // of the servers, for 1,000 records
	written    float64       // bytes to the disk for each byte of payload
}

const perSecond = "a second"

// timed runs do and returns its rate and costs, with profiles if they are wanted.
func (s *session) timed(do func() (tally, error)) (sample, tally, error) {
	defer s.startProfiles()()
	before, began := s.usage(), time.Now()
	done, err := do()
	took, after := time.Since(began), s.usage()
	return sample{
		unit: perSecond, value: float64(done.records) / took.Seconds(),
		cpu:     1000 * (after.cpu - before.cpu) / time.Duration(max(done.records, 1)),
		written: float64(after.written-before.written) / float64(max(done.bytes, 1)),
	}, done, err
}

func (s *session) report(what string, got sample) {
	got.what = what
	s.samples = append(s.samples, got)
}

// each runs n tasks at once and adds up what they have done.
func each(n int, task func(i int) (tally, error)) (total tally, err error) {
	var group errgroup.Group
	done := make([]tally, n)
	for i := range n {
		group.Go(func() (err error) {
			done[i], err = task(i)
			return err
		})
	}
	err = group.Wait()
	for _, t := range done {
		total.add(t)
	}
	return total, err
}

// load is writers that each send a batch and wait for its acknowledgement. They
// stop after a time, or after a number of records between them.
type load struct {
	writers, batch int
	span           time.Duration
	records        int
}

// prepare connects the writers, and returns the function that runs them.
func (s *session) prepare(l load) (func() (tally, error), error) {
	writers, err := s.connect(l.writers)
	events()
	return func() (tally, error) {
		began := time.Now()
		return each(l.writers, func(i int) (done tally, err error) {
			for f := newFeed(i); err == nil && (time.Since(began) < l.span || int(done.records)*l.writers < l.records); {
				batch := f.next(l.batch)
				done.wrote(batch)
				err = writers[i].write(batch)
			}
			if err == nil && writers[i].finish != nil {
				err = writers[i].finish()
			}
			return done, err
		})
	}, err
}

func (s *session) connect(n int) (writers []writer, err error) {
	writers = make([]writer, n)
	for i := 0; i < n && err == nil; i++ {
		writers[i], err = s.system.writer(i)
	}
	return writers, err
}

// fill writes about that many records, unmeasured.
func (s *session) fill(records int) (tally, error) {
	write, err := s.prepare(load{writers: 16, batch: 100, records: records})
	if err != nil {
		return tally{}, err
	}
	return write()
}

// verify reads the topic back: from every node, where each has a log of its own.
func (s *session) verify(want tally) error {
	for node := 0; node == 0 || s.ours && node < s.nodes; node++ {
		got, err := s.system.read(node)
		if err == nil {
			err = got.mustBe(want)
		}
		if err != nil {
			return fmt.Errorf("read back from node %d: %w", node+1, err)
		}
	}
	return nil
}

const patience = 3 * time.Minute

// until tries until there is no error, and returns the last one if that takes too long.
func (s *session) until(try func() error) error {
	for began := time.Now(); ; time.Sleep(2 * time.Millisecond) {
		if err := try(); err == nil || s.ctx.Err() != nil || time.Since(began) > patience {
			return err
		}
	}
}
