package sender

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Record is one event. Only Data is required.
type Record struct {
	Data json.RawMessage // any JSON value
	Meta json.RawMessage // a JSON object
	Tag  string          // what deletes and routers' filters match
	Node string          // a label by which a reader can leave out its own records
}

// Option changes what a connect string cannot.
type Option func(*config)

// WithErrorHandler sets what is told of errors in the background. The default logs
// them with [slog.Default]. The handler is called one error at a time, from any
// goroutine, and possibly before FromConfig returns. Sending waits for it, so it
// should be quick, and of the Sender's methods it may call only Stats.
func WithErrorHandler(handler func(error)) Option {
	return func(c *config) { c.handler = handler }
}

// Sender sends records to topicmesh. Its methods may be called from any goroutine.
// Records that are sent to one topic one after another arrive in that order.
type Sender struct {
	*line
	courier courier
	limits  qwp.Limits
	// A frame's rows add up to no more than these, unless it has only one.
	frameRows, frameBytes int64

	running context.Context // ends, with ErrClosed, once Close has waited
	halt    context.CancelCauseFunc
	workers sync.WaitGroup
	closing sync.Once
	outcome error // of Close

	mu     sync.Mutex // taken before any lock of the spool's
	buffer buffer
	timer  *time.Timer // runs while the buffer has records, if there is an interval
	closed bool

	failed  atomic.Pointer[error] // why nothing more will be sent
	stalls  atomic.Int64
	orphans orphanCounts
}

// courier takes frames from the spool to the hosts.
type courier interface {
	// urge says that a caller is about to wait for frames to leave. The context that
	// it returns ends, with the cause, if that wait should be given up.
	urge() (attempt context.Context, done func())
	// nudge says that a frame has been added.
	nudge()
	// hindrance explains why frames are not leaving.
	hindrance() *SpoolFullError
}

// FromConfig returns a Sender for a connect string, which the package's
// documentation describes. The caller must close it.
//
// It blocks while it recovers the slot, if there is one, and for the first
// connection as initial_connect_retry says; with http it connects to nothing. The
// context bounds only that wait. Errors include [*ConfigError], [*LockedError],
// [*DiskError], [*AuthError], [*DurableAckError] and [*OutageError].
func FromConfig(ctx context.Context, conf string, opts ...Option) (*Sender, error) {
	c, err := parseConfig(conf)
	if err != nil {
		return nil, err
	}
	for _, apply := range opts {
		apply(c)
	}
	if c.handler == nil {
		c.handler = func(err error) { slog.Error("topicmesh sender", "error", err) }
	}
	hosts, err := newHosts(c)
	if err != nil {
		return nil, err
	}
	l, err := openLine(c, hosts, &reporter{handler: c.handler}, c.slot(), ownerPatience)
	if err != nil {
		return nil, err
	}
	s := newSender(l)
	if err := s.start(ctx); err != nil {
		s.halt(ErrClosed)
		return nil, errors.Join(err, l.close())
	}
	return s, nil
}

// postRows is how many records a node takes in one append over HTTP, by default.
const postRows = 10_000

func newSender(l *line) *Sender {
	s := &Sender{
		line: l, timer: time.NewTimer(time.Hour), frameRows: qwp.MaxRows,
		limits:     qwp.Limits{RecordBytes: l.config.recordBytes, MetaBytes: 16 << 10, TagBytes: 256, NodeBytes: 128},
		frameBytes: min(l.config.limits.SegmentBytes-spool.Overhead, qwp.MaxMessageBytes) - qwp.MessageOverhead,
	}
	if s.timer.Stop(); l.config.posts {
		s.frameRows = postRows
	}
	s.running, s.halt = context.WithCancelCause(context.Background())
	return s
}

func (s *Sender) start(ctx context.Context) error {
	if s.config.posts {
		p := newPoster(s.line)
		s.courier = p
		s.workers.Go(func() { p.run(s.running) })
	} else if err := s.startForwarding(ctx); err != nil {
		return err
	}
	s.workers.Go(s.flushInTime)
	s.workers.Go(func() { s.tend(s.running) })
	if s.slot != "" && s.config.durability == syncPeriodic {
		s.workers.Go(func() {
			for sleep.For(s.running, s.config.syncInterval) {
				s.reportDisk(s.spool.Sync())
			}
		})
	}
	return nil
}

func (s *Sender) startForwarding(ctx context.Context) error {
	if s.slot != "" { // the mark was about what an earlier owner left
		if err := spool.ClearFailed(s.slot); err != nil {
			return s.diskError(err)
		}
	}
	f := newForwarder(s.line)
	s.courier = f
	var first *link
	if s.config.initialRetry != connectAsync {
		var err error
		if first, err = f.connectFirst(ctx); err != nil {
			return err
		}
	}
	s.workers.Go(func() {
		if err := f.run(s.running, first); s.running.Err() == nil {
			s.failed.Store(&err)
			s.report(err)
			f.giveUp(err)
		}
	})
	if s.config.drainOrphans == on {
		s.workers.Go(s.adoptOrphans)
	}
	return nil
}

// Send checks a record and buffers a copy, so the caller keeps its bytes. After an
// error the record has not been taken.
//
// It blocks only when the buffer is due to be flushed and the spool has no room:
// until ctx ends, or until sf_append_deadline_millis gives a [*SpoolFullError].
// Other errors are [*RecordError], [*DiskError], [ErrClosed], and a final one such
// as [*AuthError]. With http it waits for earlier posts, and returns their failure.
func (s *Sender) Send(ctx context.Context, topic string, r Record) error {
	row, err := s.limits.Check(qwp.Row{Data: r.Data, Meta: r.Meta, Tag: view(r.Tag), Node: view(r.Node)})
	if err != nil {
		return &RecordError{topic, err}
	}
	size := int64(qwp.RowBytes(row))
	if most := s.config.limits.TotalBytes - spool.Overhead - qwp.MessageOverhead; size > most {
		return &RecordError{topic, fmt.Errorf("its %d bytes can never fit in sf_max_total_bytes", size)}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	err = s.add(topic, row, size)
	if !errors.Is(err, spool.ErrFull) {
		return err
	}
	return s.whileFull(ctx, func() error { return s.add(topic, row, size) })
}

// view spares Send an allocation. A row's bytes are only ever read.
func view(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

// Flush moves all records that have been sent into the spool. With sf_dir they then
// outlive the process, and with sf_durability=flush the power too.
//
// It never waits for the network, but blocks on a full spool as Send does. After an
// error the Sender still has the records: call Flush again, and do not send them again.
//
// With http it is the same as Drain.
func (s *Sender) Flush(ctx context.Context) error {
	if s.config.posts {
		return s.Drain(ctx)
	}
	if err := s.spillAll(ctx, false); err != nil || s.config.durability != syncAtFlush {
		return err
	}
	return s.diskError(s.spool.Sync())
}

// Drain flushes, and blocks until the server has acknowledged all of that, and all
// that was recovered from the slot, at the level of request_durable_ack. It does
// not wait for orphans.
//
// It returns nil only if no frame has been rejected since it last returned; else the
// first [*RejectedError]. It gives up when ctx ends or on a final error, and with
// http on an [*OutageError] after retry_timeout. The Sender then still has the
// records: call Drain again, and do not send them again.
func (s *Sender) Drain(ctx context.Context) error {
	if err := s.spillAll(ctx, false); err != nil {
		return err
	}
	if s.config.durability == syncAtFlush {
		if err := s.spool.Sync(); err != nil {
			return s.diskError(err)
		}
	}
	if err := s.awaitAcks(ctx); err != nil {
		return err
	}
	return s.takeRejection()
}

// Close drains for as long as ctx and close_flush_timeout_millis allow, stops all
// work in the background, and frees the slot. Calls that are blocked return
// [ErrClosed]. Later calls of Close return what the first did.
//
// It returns nil only if all was acknowledged. An [*UnackedError] says how many
// records are left, and whether they are kept or lost; a [*RejectedError] is as for Drain.
func (s *Sender) Close(ctx context.Context) error {
	s.closing.Do(func() { s.outcome = s.shutDown(ctx) })
	return s.outcome
}

func (s *Sender) shutDown(ctx context.Context) error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, s.config.closeTimeout)
	defer cancel()
	why := s.spillAll(ctx, true)
	if err := s.awaitAcks(ctx); why == nil {
		why = err
	}
	s.halt(ErrClosed)
	s.workers.Wait()

	s.mu.Lock()
	_ = s.spill() // there may be room by now; what stays is counted below
	left := &UnackedError{Lost: s.buffer.rows, Slot: s.slot, Err: why}
	s.mu.Unlock()
	if spooled := s.spool.State().Records; s.slot == "" {
		left.Lost += spooled
	} else {
		left.Kept = spooled
	}
	if errors.Is(why, ctx.Err()) {
		left.Err = s.courier.hindrance().Err
	}
	err := errors.Join(s.takeRejection(), s.close())
	if left.Kept+left.Lost > 0 {
		return errors.Join(left, err)
	}
	return err
}
