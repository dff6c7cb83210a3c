package sender

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// forwarder streams a spool over one connection after another.
type forwarder struct {
	*line
	// impatient has run return once every host has failed, as an orphan's drainer
	// must: the slot's owner may be waiting to start.
	impatient bool
	hope      context.Context // ends when it has stopped for good
	giveUp    context.CancelCauseFunc

	// These belong to run, and to its session while there is one.
	rota      rota
	trail     trail
	reached   bool      // a host has taken the upgrade
	lost      bool      // the last connection failed
	reported  time.Time // when the outage last was
	ackWait   time.Duration
	sent      map[[16]byte]uint64 // the highest FSN of each run
	setAside  map[spool.ID]bool   // rejected, but not trimmed yet
	suspect   spool.ID            // a frame that hosts have failed on
	suspicion int                 // how often

	health    sync.Mutex // guards the rest
	awaySince time.Time  // zero while a host answers
	movedAt   time.Time  // when a frame last left, or the spool last ceased to be empty
	empty     bool
	cause     error // the latest failure since then
}

func newForwarder(l *line) *forwarder {
	f := &forwarder{
		line: l, rota: rota{config: l.config}, trail: trail{previous: qwp.NodeID(l.spool.Previous())}, ackWait: l.hosts.silence,
		sent: map[[16]byte]uint64{}, setAside: map[spool.ID]bool{},
		awaySince: time.Now(), movedAt: time.Now(), empty: l.spool.Passed(l.spool.End()),
	}
	f.hope, f.giveUp = context.WithCancelCause(context.Background())
	return f
}

func (f *forwarder) urge() (context.Context, func()) { return f.hope, func() {} }

func (f *forwarder) nudge() {
	f.health.Lock()
	defer f.health.Unlock()
	if f.empty {
		f.empty, f.movedAt = false, time.Now()
	}
}

func (f *forwarder) hindrance() *SpoolFullError {
	f.health.Lock()
	defer f.health.Unlock()
	if f.awaySince.IsZero() {
		return &SpoolFullError{Since: f.movedAt, Err: f.cause}
	}
	return &SpoolFullError{Away: true, Since: f.awaySince, Err: f.cause}
}

func (f *forwarder) noteLife() {
	f.health.Lock()
	defer f.health.Unlock()
	if !f.awaySince.IsZero() {
		f.awaySince, f.cause = time.Time{}, nil
	}
}

func (f *forwarder) noteProgress() {
	f.health.Lock()
	defer f.health.Unlock()
	f.awaySince, f.movedAt, f.cause, f.empty = time.Time{}, time.Now(), nil, f.spool.Passed(f.spool.End())
}

func (f *forwarder) noteFailure(err error) {
	f.health.Lock()
	defer f.health.Unlock()
	_, ours := errors.AsType[*DiskError](err)
	code := websocket.CloseStatus(err)
	if f.cause = err; ours || code == websocket.StatusTryAgainLater || code == qwp.CloseBehind {
		f.awaySince = time.Time{}
	} else if f.awaySince.IsZero() {
		f.awaySince = time.Now()
	}
}

// connect tries the present host, for the frames from the first in the spool.
func (f *forwarder) connect(ctx context.Context) (*link, error) {
	first, _, err := f.spool.Read(f.spool.Head(), new([]byte))
	if err != nil {
		return nil, f.diskError(err)
	}
	if f.trail.isDetour(f.rota.host()) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.config.detour)
		defer cancel()
	}
	l, err := f.hosts.dial(ctx, f.rota.host(), first.ID, f.trail.follows())
	if err != nil {
		return nil, err
	}
	if f.lost {
		f.reconnects.Add(1)
	}
	if f.reached, f.lost = true, false; !l.dedups {
		f.reportLasting(fmt.Errorf("%s does not recognise repeats, so a replay can show a record twice", l.host))
	}
	f.connected.Store(true)
	return l, nil
}

// isFinal reports whether a failure that may have ended a round stops the forwarder.
// A lack of durable acks does so only before any host has given them: later on it
// is a fault of the hosts, which may be mended.
func (f *forwarder) isFinal(err error, roundOver bool) (final error) {
	if refused, ok := errors.AsType[*AuthError](err); ok {
		return refused
	}
	if lacking, ok := errors.AsType[*DurableAckError](f.rota.last); ok && roundOver && !f.reached {
		return lacking
	}
	return nil
}

// connectFirst is for initial_connect_retry off and on.
func (f *forwarder) connectFirst(ctx context.Context) (*link, error) {
	deadline := time.Now().Add(f.config.outageAfter)
	for {
		l, err := f.connect(ctx)
		if _, ours := errors.AsType[*DiskError](err); ours || err == nil {
			return l, err
		}
		roundOver := f.rota.failed(err)
		if final := f.isFinal(err, roundOver); final != nil {
			return nil, final
		}
		if roundOver && ctx.Err() == nil {
			if f.config.initialRetry == off || !time.Now().Before(deadline) {
				return nil, f.rota.outage()
			}
			sleep.For(ctx, min(f.rota.rest(), time.Until(deadline)))
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("%w while connecting: %w", ctx.Err(), err)
		}
	}
}

// run forwards until ctx ends or an error is final. It starts with l, if not nil.
func (f *forwarder) run(ctx context.Context, l *link) error {
	for {
		var err error
		if l == nil {
			l, err = f.connect(ctx)
		}
		if err == nil {
			err = f.stream(ctx, l)
			l, f.lost = nil, err != nil
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			if err := f.recoverFrom(ctx, err); err != nil {
				return err
			}
		}
	}
}

// stream returns nil when the next frame needs a connection of its own.
func (f *forwarder) stream(ctx context.Context, l *link) error {
	defer f.connected.Store(false)
	began, s := time.Now(), newSession(f, l)
	err := s.run(ctx)
	if err != nil {
		f.trail.lost(l.node)
	}
	if s.progressed || time.Since(began) > 2*f.ackWait {
		f.rota.succeeded()
		f.ackWait = f.hosts.silence
	}
	return err
}

// recoverFrom moves to the next host, pausing if all have failed, or returns why not.
func (f *forwarder) recoverFrom(ctx context.Context, err error) error {
	f.noteFailure(err)
	if _, ours := errors.AsType[*DiskError](err); ours {
		if f.reportDisk(err); f.impatient {
			return err
		}
		sleep.For(ctx, max(f.rota.rest(), tendInterval))
		return ctx.Err()
	}
	host := f.rota.host()
	roundOver := f.rota.failed(err)
	if final := f.isFinal(err, roundOver); final != nil {
		return final
	}
	if _, lacking := errors.AsType[*DurableAckError](err); lacking || isComplaint(err) {
		f.reportLasting(err)
	}
	if hopeful := f.trail.failed(host, err, roundOver); hopeful || !roundOver {
		return nil
	}
	if f.impatient && !errors.Is(f.rota.last, errHostFault) { // that is tried until the frame is set aside
		return f.rota.outage()
	}
	if errors.Is(f.rota.last, errNoAck) { // the link may be too slow for any host to do better
		f.ackWait = min(2*f.ackWait, time.Hour)
	}
	if after := f.config.outageAfter; time.Since(f.rota.since) >= after && time.Since(f.reported) >= after {
		f.reported = time.Now()
		f.report(f.rota.outage())
	}
	sleep.For(ctx, f.rota.rest())
	return ctx.Err()
}

// isComplaint reports whether a host closed the connection over something that a
// replay is likely to repeat. The sender goes on all the same, since to stop or to
// drop frames would be worse.
func isComplaint(err error) bool {
	switch websocket.CloseStatus(err) {
	case websocket.StatusProtocolError, websocket.StatusUnsupportedData, websocket.StatusInvalidFramePayloadData,
		websocket.StatusPolicyViolation, websocket.StatusMandatoryExtension:
		return true
	}
	return errors.Is(err, errHostFault)
}
