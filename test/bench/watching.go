package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

func percentile(took []time.Duration, share float64) sample {
	slices.Sort(took)
	return sample{unit: "ms", value: took[int(share*float64(len(took)-1))].Seconds() * 1000}
}

// delivery times records from their write on one node to a watcher on another.
func delivery(s *session) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	writes := s.count(3000)
	arrivals := make(chan time.Time, writes)
	err := s.system.(watchable).watch(ctx, 1, func(records int) {
		for range records {
			arrivals <- time.Now()
		}
	})
	if err != nil {
		return err
	}
	w, err := s.system.writer(0)
	var sent []time.Time
	var done tally
	for f, began := newFeed(0), time.Now(); len(sent) < writes && err == nil; {
		time.Sleep(time.Until(began.Add(time.Duration(len(sent)) * time.Millisecond)))
		batch := f.next(1)
		done.wrote(batch)
		sent = append(sent, time.Now())
		err = w.write(batch)
	}
	if err == nil {
		err = s.until(func() error { return arrived(int64(len(arrivals)), int64(writes)) })
	}
	if err != nil {
		return err
	}
	took := make([]time.Duration, writes)
	for i := range took {
		took[i] = (<-arrivals).Sub(sent[i])
	}
	s.report("Write to delivery on another node, 1,000 a second: p50", percentile(took, 0.5))
	s.report("The same: p99", percentile(took, 0.99))
	if err := s.system.settle(done.records); err != nil {
		return err
	}
	return s.verify(done)
}

func arrived(got, want int64) error {
	if got != want {
		return fmt.Errorf("%d of %d records have arrived", got, want)
	}
	return nil
}

// fanOut delivers one writer's records to many watchers.
func fanOut(s *session) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	counts := make([]atomic.Int64, s.count(s.size))
	for i := range counts {
		if err := s.system.(watchable).watch(ctx, 0, func(records int) { counts[i].Add(int64(records)) }); err != nil {
			return err
		}
	}
	write, err := s.prepare(load{writers: 1, batch: 10, records: s.count(1_000_000 / s.size)})
	if err != nil {
		return err
	}
	var done tally
	got, _, err := s.timed(func() (_ tally, err error) {
		done, err = write()
		for i := 0; i < len(counts) && err == nil; i++ {
			err = s.until(func() error { return arrived(counts[i].Load(), done.records) })
		}
		return tally{records: done.records * int64(len(counts))}, err
	})
	got.written = 0
	if s.report("Deliveries to watchers of one topic", got); err != nil {
		return err
	}
	return s.verify(done)
}
