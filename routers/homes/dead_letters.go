package homes

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	moveJobs = 1000
	// movePause is how long jobs wait that the dead-letter topic would not take.
	movePause = 250 * time.Millisecond
	// moveWait bounds how long a claim waits to see through the move that it caused.
	moveWait = 2 * time.Second
	// quorumCheck is how often a move that waits for a majority asks if it still should.
	quorumCheck = 2 * time.Second
)

// moves is a desk's dealings with its dead-letter topic.
type moves struct {
	current *move       // under way
	retry   *time.Timer // set while jobs wait after a move that failed
	refused bool        // the last one did, and the log has said so
}

// move takes one batch of doomed jobs to the dead-letter topic.
type move struct {
	done chan struct{}
	effect
}

// startMove returns the move under way, after starting one if that is due.
func (d *desk) startMove() *move {
	if d.current == nil && d.retry == nil && !d.closed && d.table != nil && d.table.HasDoomed() {
		m := &move{done: make(chan struct{})}
		if d.homes.spawn(func() { d.run(m) }) {
			d.current = m
		}
	}
	return d.current
}

// awaitMove lets a claim's caller find the job in the dead-letter topic, if that
// costs no more than a little of the leases that it has got.
func (d *desk) awaitMove(w *waiter) {
	wait := moveWait
	if jobs := w.result.Claimed; len(jobs) > 0 {
		wait = min(wait, time.UnixMilli(jobs[0].Deadline).Sub(d.homes.now())/4)
	}
	ctx, cancel := context.WithTimeout(w.ctx, wait)
	defer cancel()
	select {
	case <-w.move.done:
		w.result.effect = w.move.effect
	case <-ctx.Done():
	}
}

func (d *desk) run(m *move) {
	defer close(m.done)
	var jobs []*queue.Job
	var last []queue.Delivery
	err := d.enter(true)
	defer d.leave()
	if err == nil {
		jobs, last, err = d.table.Doomed(moveJobs)
	}
	if entry := d.entry; len(jobs) > 0 {
		d.leave()
		jobs, err = d.post(entry, jobs, last, m)
		d.mu.Lock()
		if removeErr := d.remove(jobs); removeErr != nil {
			err = removeErr
		} else if len(jobs) > 0 {
			d.table.CountDeadLetters(len(jobs))
			m.removed = queue.Positions(jobs)
			d.rouse()
		}
	}
	if d.current = nil; err == nil {
		d.refused = false
		return
	}
	if !d.refused && !errors.Is(err, errElsewhere) && d.homes.ctx.Err() == nil {
		d.refused = true
		d.homes.log.Warn("a queue's jobs wait for their move to the dead-letter topic", "topic", d.entry.Name, "error", err)
	}
	d.retry = time.AfterFunc(movePause, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.retry = nil
		d.startMove()
	})
}

// post appends the jobs to the dead-letter topic, and returns those that are safe
// there. Each is a write of its own, with a key, so that as many go as fit and none
// goes twice.
func (d *desk) post(source *catalog.Topic, jobs []*queue.Job, last []queue.Delivery, m *move) (safe []*queue.Job, refusal error) {
	ctx := d.homes.ctx
	target, log, err := d.deadLetterTopic(source)
	if err != nil {
		return nil, err
	}
	var writes []*engine.Pending
	for i := 0; i < len(last) && refusal == nil; i++ {
		var write *engine.Pending
		if write, refusal = log.Submit(ctx, queue.DeadLetter(d.id, source.Name, &last[i])); refusal == nil {
			writes = append(writes, write)
		}
	}
	var ends record.Vector
	for i, write := range writes {
		if appended, err := write.Wait(); err != nil {
			refusal = err
		} else {
			safe = append(safe, jobs[i])
			ends.Advance(appended.End.Stream, appended.End.Position)
		}
	}
	mirrored := target.Config.Mirror == catalog.MirrorAll
	for _, end := range ends {
		if err := d.secure(log, end, mirrored && source.IsSharedQueue()); err != nil {
			return nil, err
		}
	}
	if mirrored {
		m.deadLetterTopic, m.deadLetters = target.ID, ends
	}
	return safe, refusal
}

// secure waits until a dead letter would outlive the power, and on a majority if so
// asked, as far as its topic's class allows. The sync is needed even for the disk
// class: otherwise the job's delete could reach the disk and its dead letter not.
func (d *desk) secure(log *engine.Topic, end record.Point, onMajority bool) error {
	for {
		var err error
		ctx, cancel := context.WithTimeout(d.homes.ctx, quorumCheck)
		if onMajority {
			err = d.homes.routers.AwaitQuorum(ctx, log.ID(), end)
		} else {
			err = log.Secure(ctx, end)
		}
		cancel()
		switch {
		case errors.Is(err, engine.ErrNotDurable):
			return nil
		case !errors.Is(err, context.DeadlineExceeded):
			return err
		case !d.isFor(d.homes.cluster.Catalog().TopicByID(d.id)):
			return errElsewhere
		}
	}
}

// deadLetterTopic creates a missing one no less durable than the queue, and mirrored
// as the queue is.
func (d *desk) deadLetterTopic(source *catalog.Topic) (target *catalog.Topic, log *engine.Topic, err error) {
	config := &source.Config
	if target = d.homes.cluster.Catalog().Topic(*config.DeadLetter); target == nil {
		if !config.AutoCreate {
			return nil, nil, fmt.Errorf("topic %q does not exist and auto_create is false", *config.DeadLetter)
		}
		patch := catalog.ConfigPatch{Durability: new(max(config.Durability, record.Disk)), Mirror: new(config.Mirror)}
		if target, _, err = d.homes.cluster.EnsureTopic(d.homes.ctx, *config.DeadLetter, patch); err != nil {
			return nil, nil, err
		}
	}
	if log = d.homes.engine.Topic(target.ID); log == nil {
		return nil, nil, engine.ErrDropped
	}
	return target, log, nil
}
