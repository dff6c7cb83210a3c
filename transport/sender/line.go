package sender

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	// ownerPatience outlasts another process's look at a slot.
	ownerPatience = 500 * time.Millisecond
	// tendInterval is how soon what a disk refused is tried again.
	tendInterval = 500 * time.Millisecond
	// repeatAfter is how long the handler is spared an error that it has just had.
	repeatAfter = time.Minute
)

// line is one spool on its way to the hosts: the Sender's own, or an orphan's.
type line struct {
	*reporter
	config *config
	hosts  *hosts
	spool  *spool.Spool
	slot   string // empty in memory

	connected                                   atomic.Bool
	ackedRecords, reconnects, replays, rejected atomic.Int64
	rejection                                   atomic.Pointer[RejectedError] // the first that no call has returned
	damage                                      atomic.Pointer[DamageError]   // the first
}

func openLine(c *config, hosts *hosts, r *reporter, slot string, patience time.Duration) (*line, error) {
	l := &line{reporter: r, config: c, hosts: hosts, slot: slot}
	if slot == "" {
		l.spool = spool.InMemory(c.limits)
		return l, nil
	}
	var err error
	l.spool, err = spool.Open(slot, c.limits, patience)
	if locked, ok := errors.AsType[*spool.LockedError](err); ok {
		return nil, &LockedError{slot, locked.PID}
	} else if err != nil {
		return nil, l.diskError(err)
	}
	l.tidy()
	return l, nil
}

func (l *line) diskError(err error) error {
	if _, is := errors.AsType[*DiskError](err); is || err == nil {
		return err
	}
	return &DiskError{l.slot, err}
}

func (l *line) reportDisk(err error) {
	if err != nil {
		l.reportLasting(l.diskError(err))
	}
}

func (l *line) reportDamage(damage []spool.Damage) {
	for _, d := range damage {
		err := DamageError{Path: d.Path, Offset: d.Offset, Bytes: d.Bytes, Saved: d.Kept}
		l.damage.CompareAndSwap(nil, &err)
		l.report(&err)
	}
}

func (l *line) tidy() {
	damage, err := l.spool.Tidy()
	l.reportDamage(damage)
	l.reportDisk(err)
}

func (l *line) tend(ctx context.Context) {
	for sleep.For(ctx, tendInterval) {
		l.tidy()
	}
}

func (l *line) close() error {
	damage, err := l.spool.Close(l.config.durability != syncNever)
	l.reportDamage(damage)
	return l.diskError(err)
}

// reject reports a frame that the server will never take, once it is saved.
func (l *line) reject(f spool.Frame, reason error) error {
	rejected := &RejectedError{Err: reason}
	var lines []byte
	err := eachRow(f.Message, func(topic string, r qwp.Row) {
		rejected.Topic = topic
		rejected.Records = append(rejected.Records, Record{
			Data: json.RawMessage(bytes.Clone(r.Data)), Meta: bytes.Clone(r.Meta), Tag: string(r.Tag), Node: string(r.Node),
		})
		// A topic's name needs no escapes.
		lines = append(r.AppendFields(fmt.Appendf(lines, `{"topic":"%s",`, topic)), '}', '\n')
	})
	if err != nil { // only a bug can have spooled it, so keep it as it is
		rejected.Err, rejected.Records, lines = errors.Join(reason, err), nil, f.Message
	}
	if rejected.Saved, err = l.spool.SaveRejected(f.ID, lines, rejected.Error()); err != nil {
		return l.diskError(err)
	}
	l.rejected.Add(1)
	l.rejection.CompareAndSwap(nil, rejected)
	l.report(rejected)
	return nil
}

func (l *line) takeRejection() error {
	if rejected := l.rejection.Swap(nil); rejected != nil {
		return rejected
	}
	return nil
}

type rowSink struct {
	topic string
	visit func(string, qwp.Row)
}

func (s *rowSink) Table(name string, _, _ int) { s.topic = name }
func (s *rowSink) Row(r qwp.Row)               { s.visit(s.topic, r) }

func eachRow(message []byte, visit func(topic string, r qwp.Row)) error {
	if _, refusal := new(qwp.Decoder).Decode(message, &rowSink{visit: visit}); refusal != nil {
		return refusal
	}
	return nil
}

// reporter calls the handler, one error at a time.
type reporter struct {
	handler func(error)

	mu     sync.Mutex
	recent map[string]time.Time // lasting errors, by their text
}

func (r *reporter) report(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handler(err)
}

// reportLasting is for an error that every retry would repeat.
func (r *reporter) reportLasting(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.recent[err.Error()]) < repeatAfter {
		return
	}
	if len(r.recent) == 0 || len(r.recent) == 64 {
		r.recent = map[string]time.Time{}
	}
	r.recent[err.Error()] = time.Now()
	r.handler(err)
}
