package sender

import (
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

// buffer is the records that are not in the spool yet. It belongs to Sender.mu.
type buffer struct {
	batches []*batch // one for each topic, which becomes one frame
	byTopic map[string]*batch
	latest  *batch
	spare   []*batch

	rows, bytes int64
	stuck       bool   // a spill has failed, and must succeed before more is added
	emptied     uint64 // how many have succeeded
	message     []byte
}

type batch struct {
	topic string
	qwp.Builder
	bytes int64
}

// spareBatches bounds the memory that is kept for reuse.
const spareBatches = 8

func (b *buffer) batchFor(topic string) (*batch, error) {
	if b.latest != nil && b.latest.topic == topic {
		return b.latest, nil
	}
	to := b.byTopic[topic]
	if to == nil {
		if err := qwp.CheckName(topic); err != nil {
			return nil, &RecordError{topic, err}
		}
		if n := len(b.spare) - 1; n >= 0 {
			to, b.spare = b.spare[n], b.spare[:n]
		} else {
			to = new(batch)
		}
		if b.byTopic == nil {
			b.byTopic = map[string]*batch{}
		}
		to.topic, b.byTopic[topic], b.batches = topic, to, append(b.batches, to)
	}
	b.latest = to
	return to, nil
}

func (b *buffer) dropFirst() {
	first := b.batches[0]
	b.batches[0], b.batches, b.latest = nil, b.batches[1:], nil
	b.rows, b.bytes = b.rows-int64(first.Len()), b.bytes-first.bytes
	delete(b.byTopic, first.topic)
	if len(b.spare) < spareBatches {
		first.Reset()
		first.bytes, b.spare = 0, append(b.spare, first)
	}
}

// add buffers a row, unless the buffer must first be emptied and cannot be.
func (s *Sender) add(topic string, row qwp.Row, size int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	if err := s.failed.Load(); err != nil {
		return *err
	}
	b, c := &s.buffer, s.config
	if b.stuck || b.bytes+size > s.frameBytes || b.rows == s.frameRows {
		if err := qwp.CheckName(topic); err != nil { // which must not wait for room
			return &RecordError{topic, err}
		}
		if err := s.spill(); err != nil {
			return err
		}
	}
	to, err := b.batchFor(topic)
	if err != nil {
		return err
	}
	to.Add(row)
	to.bytes, b.bytes, b.rows = to.bytes+size, b.bytes+size, b.rows+1
	if b.rows == 1 && c.flushInterval > 0 {
		s.timer.Reset(c.flushInterval)
	}
	if b.rows == c.flushRows || c.flushBytes > 0 && b.bytes >= c.flushBytes {
		_ = s.spill() // the row is taken; the next call meets the same error
	}
	return nil
}

// spill moves the buffer into the spool, as far as that has room. The caller holds mu.
func (s *Sender) spill() error {
	b := &s.buffer
	for len(b.batches) > 0 {
		first := b.batches[0]
		b.message = first.AppendMessage(b.message[:0], first.topic)
		if err := s.spool.Append(b.message, first.Len()); err != nil {
			if b.stuck = true; errors.Is(err, spool.ErrFull) {
				return err
			}
			return s.diskError(err)
		}
		b.dropFirst()
		s.courier.nudge()
	}
	s.timer.Stop()
	b.stuck = false
	b.emptied++
	return nil
}

// spillAll returns once the records that are buffered now are in the spool.
func (s *Sender) spillAll(ctx context.Context, closing bool) error {
	var first *uint64
	attempt := func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch emptied := s.buffer.emptied; {
		case first != nil && *first != emptied:
			return nil // another call has done it
		case s.closed && !closing:
			return ErrClosed
		default:
			first = &emptied
			return s.spill()
		}
	}
	if err := attempt(); !errors.Is(err, spool.ErrFull) {
		return err
	}
	return s.whileFull(ctx, attempt)
}

// flushInTime flushes at the interval, and retries flushes that found no room.
func (s *Sender) flushInTime() {
	retry := time.NewTicker(tendInterval)
	defer retry.Stop()
	for {
		due := false
		select {
		case <-s.timer.C:
			due = true
		case <-retry.C:
		case <-s.running.Done():
			return
		}
		var err error
		s.mu.Lock()
		if due || s.buffer.stuck && s.config.autoFlush == on {
			err = s.spill()
		}
		s.mu.Unlock()
		if !errors.Is(err, spool.ErrFull) {
			s.reportDisk(err)
		}
	}
}
