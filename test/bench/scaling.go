package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

// These workloads have no peer: they compare topicmesh with itself.

// routing finds the top rate at which a source's routers keep up, and then times
// acknowledgements at half of it, beside those of a topic with no router.
func routing(s *session) error {
	t := s.system.(*topicmesh)
	for i := range s.size {
		if _, _, err := t.clients[0].PutRouter(s.ctx, fmt.Sprint("r", i), client.RouterPatch{Source: t.topic, Dest: fmt.Sprint("copy", i)}); err != nil {
			return err
		}
	}
	var written tally
	top, _, err := s.timed(func() (_ tally, err error) {
		written, err = s.fill(s.count(4_000_000 / s.size))
		for i := 0; i < s.size && err == nil; i++ {
			err = s.until(func() error {
				router, err := t.clients[0].Router(s.ctx, fmt.Sprint("r", i))
				if err == nil {
					err = arrived(int64(router.Forwarded), written.records)
				}
				return err
			})
		}
		return tally{records: written.records * int64(s.size), bytes: written.bytes * int64(s.size)}, err
	})
	if s.report("Copies by routers", top); err != nil {
		return err
	}
	routed, done, err := s.paced(top.value / float64(s.size) / 2)
	if written.add(done); err != nil {
		return err
	}
	for _, t.topic = range []string{"copy0", fmt.Sprint("copy", s.size-1)} {
		if err := s.verify(written); err != nil {
			return err
		}
	}
	t.topic = "unrouted"
	unrouted, done, err := s.paced(top.value / float64(s.size) / 2)
	if err != nil {
		return err
	}
	s.report("Ack p50 at half that rate, over that with no router", sample{unit: "×", value: routed.value / unrouted.value})
	return s.verify(done)
}

// paced writes batches of 100 at a rate of records, and returns the median wait for an ack.
func (s *session) paced(rate float64) (sample, tally, error) {
	writers, err := s.connect(16)
	if err != nil {
		return sample{}, tally{}, err
	}
	took, step, began := make([][]time.Duration, len(writers)), time.Duration(100/rate*float64(time.Second)), time.Now()
	done, err := each(len(writers), func(i int) (done tally, err error) {
		f := newFeed(i)
		for due := time.Duration(i) * step; due <= s.span(round) && err == nil; due += time.Duration(len(writers)) * step {
			time.Sleep(time.Until(began.Add(due)))
			batch, sent := f.next(100), time.Now()
			done.wrote(batch)
			err = writers[i].write(batch)
			took[i] = append(took[i], time.Since(sent))
		}
		return done, err
	})
	return percentile(slices.Concat(took...), 0.5), done, err
}

// manyTopics creates topics by writing a record to each, and then leaves them alone.
func manyTopics(s *session) error {
	t, topics := s.system.(*topicmesh), s.count(s.size)
	const callers = 64
	eachTopic := func(do func(c *client.Client, topic string, batch []event) (tally, error), shift int) (tally, error) {
		return each(callers, func(i int) (total tally, err error) {
			for n := i; n < topics && err == nil; n += callers {
				var done tally
				done, err = do(t.clients[(n+shift)%len(t.clients)], fmt.Sprint("t", n), events()[n:n+1])
				total.add(done)
			}
			return total, err
		})
	}
	got, written, err := s.timed(func() (tally, error) {
		return eachTopic(func(c *client.Client, topic string, batch []event) (done tally, err error) {
			done.wrote(batch)
			_, err = c.Append(s.ctx, topic, []client.Record{{Data: batch[0].json}}, client.AppendOptions{Unkeyed: true})
			return done, err
		}, 0)
	})
	got.written = 0
	if s.report("Topics made by a first write, 3 nodes", got); err != nil {
		return err
	}
	read, err := eachTopic(func(c *client.Client, topic string, _ []event) (done tally, err error) {
		page, err := c.Read(s.ctx, topic, client.ReadOptions{Wait: 30 * time.Second})
		for i := 0; err == nil && i < len(page.Records); i++ {
			done.read(page.Records[i].Data)
		}
		return done, err
	}, 1)
	if err != nil {
		return err
	}
	time.Sleep(s.span(8 * time.Second)) // for the last checkpoint
	for range s.rounds {
		stop, before, idle := s.startProfiles(), s.usage(), s.span(5*time.Second)
		time.Sleep(idle)
		s.report("CPU of each node once they are idle", sample{unit: "% of a core", value: 100 * (s.usage().cpu - before.cpu).Seconds() / idle.Seconds() / float64(s.nodes)})
		stop()
	}
	s.report("Peak memory of a node with them", sample{unit: "MiB", value: float64(s.usage().peak) / (1 << 20)})
	return read.mustBe(written)
}
