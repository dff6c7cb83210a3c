package main

import (
	"fmt"
	"time"
)

// workload is one comparison. The ratios in its rows are the first contender's
// advantage over each of the others.
type workload struct {
	name       string
	run        func(*session) error
	contenders []contender
	once       bool // it makes its own repeats
}

var (
	disk       = contender{label: "topicmesh `disk`", start: startTopicmesh, ours: true, nodes: 1}
	fsync      = contender{label: "topicmesh `fsync`", start: startTopicmesh, ours: true, nodes: 1, synced: true}
	mirrored   = contender{label: "topicmesh `disk`", start: startTopicmesh, ours: true, nodes: 3}
	quorum     = contender{label: "topicmesh `quorum`", start: startTopicmesh, ours: true, nodes: 3, synced: true}
	discarding = contender{label: "echo, discarding", start: startDiscard, ours: true, nodes: 1}
	everysec   = contender{label: "Redis everysec", start: startRedis, nodes: 1}
	always     = contender{label: "Redis always", start: startRedis, nodes: 1, synced: true}
	nats1      = contender{label: "NATS", start: startNATS, nodes: 1}
	nats3      = contender{label: "NATS, 3 replicas", start: startNATS, nodes: 3}
	nats3Sync  = contender{label: "NATS, 3 replicas, sync always", start: startNATS, nodes: 3, synced: true}
)

func viaSender(mode string) contender {
	c := disk
	c.label, c.via = "sender, "+mode+" spool", mode
	return c
}

func sized(c contender, label string, size int) contender {
	c.label, c.size = fmt.Sprintf(label, size), size
	return c
}

const (
	round = 3 * time.Second
	// warmUp comes before a round of writes, since a new process pays for each page
	// of memory that it touches.
	warmUp = 1500 * time.Millisecond
)

var workloads = []workload{
	{name: "disk", run: writing("16 × 100 for 20 s", load{16, 100, 20 * time.Second, 0}), contenders: []contender{disk, everysec}},
	{name: "fsync", run: writing("16 × 100, synced", load{16, 100, round, 0}), contenders: []contender{fsync, always}},
	{name: "singles", run: writing("64 × 1", load{64, 1, round, 0}), contenders: []contender{disk, discarding, everysec, nats1}},
	{name: "sender", run: writing("16 senders; the peers 16 × 100", load{16, 100, round, 0}), contenders: []contender{viaSender("memory"), viaSender("disk"), everysec, nats1}},
	{name: "cluster", run: writing("3 nodes, 16 × 100, until all hold all", load{16, 100, round, 0}), contenders: []contender{mirrored, nats3}},
	{name: "quorum", run: writing("3 nodes, 16 × 100, synced on a majority", load{16, 100, round, 0}), contenders: []contender{quorum, nats3Sync}},
	{name: "read", run: reading, contenders: []contender{disk, everysec, nats1}, once: true},
	{name: "latency", run: delivery, contenders: []contender{mirrored, nats3}},
	{name: "watchers", run: fanOut, contenders: []contender{sized(disk, "topicmesh, %d", 1000), sized(nats1, "NATS, %d", 1000), sized(disk, "topicmesh, %d", 100)}},
	{name: "routers", run: routing, contenders: []contender{sized(disk, "topicmesh, %d routers", 10), sized(disk, "topicmesh, %d routers", 100)}},
	{name: "restart", run: restarting, contenders: []contender{disk, everysec, nats1}, once: true},
	{name: "topics", run: manyTopics, contenders: []contender{sized(mirrored, "topicmesh, %d topics", 10_000), sized(mirrored, "topicmesh, %d topics", 1000)}, once: true},
	{name: "queue", run: working, contenders: []contender{disk, everysec}},
}

func writing(what string, l load) func(*session) error {
	return func(s *session) error {
		var got sample
		var all tally
		for _, span := range []time.Duration{warmUp, l.span} {
			write, err := s.prepare(load{writers: l.writers, batch: l.batch, span: s.span(span)})
			if err != nil {
				return err
			}
			got, _, err = s.timed(func() (tally, error) {
				done, err := write()
				if all.add(done); err == nil {
					err = s.system.settle(all.records)
				}
				return done, err
			})
			if err != nil {
				return err
			}
		}
		if s.report("Writes: "+what, got); s.label == discarding.label {
			return nil
		}
		return s.verify(all)
	}
}

func reading(s *session) error {
	want, err := s.fill(s.count(2_000_000))
	for i := 0; i < s.rounds && err == nil; i++ {
		var got sample
		var read tally
		if got, read, err = s.timed(func() (tally, error) { return s.system.read(0) }); err == nil {
			err = read.mustBe(want)
		}
		got.written = 0
		s.report("Reads: 2,000,000 from the start", got)
	}
	return err
}

func working(s *session) error {
	want, err := s.fill(s.count(1_000_000))
	if err != nil {
		return err
	}
	got, done, err := s.timed(func() (tally, error) { return each(16, s.system.(queue).work) })
	if s.report("Jobs claimed and acknowledged: 16 × 100", got); err != nil {
		return err
	}
	return done.mustBe(want)
}

// restarting also shows memory, and whether a write costs more in a longer log.
func restarting(s *session) error {
	var stored tally
	for _, size := range []int{1_000_000, 10_000_000} {
		const last = 300_000 // before each kill, so that each has as much to recover
		done, err := s.fill(s.count(size-s.rounds*last) - int(stored.records))
		if stored.add(done); err != nil {
			return err
		}
		var peak int64
		for range s.rounds {
			got, done, err := s.timed(func() (tally, error) { return s.fill(s.count(last)) })
			if stored.add(done); err != nil {
				return err
			}
			s.report("Writes: 16 × 100, up to "+digits(float64(size))+" stored", got)
			peak = max(peak, s.usage().peak)
			if err := s.restart(stored.records, "Ready after `kill -9` with up to "+digits(float64(size))); err != nil {
				return err
			}
		}
		if err := s.verify(stored); err != nil {
			return err
		}
		s.report("Peak memory with "+digits(float64(size)), sample{unit: "MiB", value: float64(max(peak, s.usage().peak)) / (1 << 20)})
	}
	return nil
}

// restart kills the server after a write, and times it until it serves all records.
func (s *session) restart(records int64, what string) error {
	if s.isPeer() {
		// Redis holds acknowledged writes back for up to 2 s while a sync is slow.
		time.Sleep(s.span(3 * time.Second))
	}
	s.processes[0].kill()
	began := time.Now()
	if err := s.processes[0].start(); err != nil {
		return err
	}
	var found int64
	err := s.until(func() (err error) {
		found, err = s.system.count()
		return err
	})
	if s.report(what, sample{unit: "ms", value: time.Since(began).Seconds() * 1000}); err == nil && found != records {
		err = fmt.Errorf("%d of %d records are left", found, records)
	}
	return err
}
