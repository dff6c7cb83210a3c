package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// ingestIntake is what a connection's messages leave behind for the next.
type ingestIntake struct {
	decoder qwp.Decoder
	next    int64 // the number of the message at hand
	// unrefused is the first message since which none has been refused. A mark must
	// not pass over a refused one, or it would count as a repeat if it came again.
	unrefused int64
	held      *ingestMessage // nil, or the rows that wait for a message to commit them
	topics    map[string]*ingestTopic
}

var ingestBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (in *ingest) receive() error {
	for {
		kind, from, err := in.socket.Reader(context.Background())
		if err != nil {
			return errIngestGone
		}
		if kind != websocket.MessageBinary {
			return websocket.CloseError{Code: websocket.StatusUnsupportedData, Reason: "QWP has only binary messages"}
		}
		if err := in.receiveOne(from); err != nil {
			return err
		}
	}
}

func (in *ingest) receiveOne(from io.Reader) error {
	buffer := ingestBuffers.Get().(*[]byte)
	defer ingestBuffers.Put(buffer)
	if in.intake.held == nil {
		in.intake.held = &ingestMessage{memory: &ingestMemory{Body: in.server.bodies.Open(in.response, in.request)}}
	}
	if err := in.readMessage(from, buffer); err != nil {
		return err
	}

	in.taking.Lock()
	defer in.taking.Unlock()
	if in.open.Err() != nil {
		return context.Cause(in.open)
	}
	began := time.Now()
	err := ingestSafely(func() error { return in.take(*buffer) })
	if err == nil {
		in.intake.next++
		return nil
	}
	if errors.As(err, new(websocket.CloseError)) {
		return err
	}
	f := in.trouble(err)
	if f.code == internal {
		_ = in.refuse(qwp.StatusInternal.Errorf("%s", f.message)) // the close code says the same
	} else {
		sleep.For(in.open, ingestRest-time.Since(began))
	}
	return f
}

const (
	ingestReadBytes = 64 << 10
	// ingestSlowestRate, in bytes a second, ends a message that trickles in just often
	// enough not to count as stalled.
	ingestSlowestRate = 2 << 10
	// ingestSignOfLife is how often a client is pinged while one of its messages is
	// arriving. Its own pings wait behind that, and it would take the node for dead.
	ingestSignOfLife = time.Second
)

func (in *ingest) readMessage(from io.Reader, into *[]byte) error {
	defer in.conn.SetReadDeadline(time.Time{}) //nolint:errcheck // on a dead connection the next read fails anyway
	began := time.Now()
	signalled := began
	for *into = (*into)[:0]; ; {
		if stall := in.server.options.Limits.StallTimeout; stall > 0 {
			earned := time.Duration(len(*into)) * time.Second / ingestSlowestRate
			_ = in.conn.SetReadDeadline(began.Add(stall + min(time.Since(began), earned)))
		}
		if time.Since(signalled) > ingestSignOfLife {
			signalled = time.Now()
			in.receivers.Go(in.ping)
		}
		have := len(*into)
		*into = slices.Grow(*into, ingestReadBytes)
		n, err := from.Read((*into)[have : have+ingestReadBytes])
		if *into = (*into)[:have+n]; have+n > qwp.MaxMessageBytes {
			return websocket.CloseError{
				Code: websocket.StatusMessageTooBig, Reason: fmt.Sprintf("a message has at most %d bytes", qwp.MaxMessageBytes),
			}
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return errIngestGone
		}
		if full := in.intake.held.memory.use(in.open, n); full != nil || err != nil {
			return full
		}
	}
}

func (in *ingest) ping() {
	ctx, cancel := context.WithTimeout(context.Background(), ingestPatience)
	defer cancel()
	_ = in.socket.Ping(ctx) // the pong is of no interest
}

// take decides on one message. An error is a trouble that ends the connection.
func (in *ingest) take(text []byte) error {
	held := in.intake.held
	fresh := ingestSink{ctx: in.open, payer: held.memory}
	hold, refusal := in.intake.decoder.Decode(text, &fresh)
	held.memory.used -= len(text)
	if fresh.err != nil {
		return fresh.err
	}
	if refusal == nil {
		refusal = in.judge(held, &fresh.ingestMessage)
	}
	if refusal == nil {
		held.absorb(&fresh.ingestMessage)
		if held.number = in.intake.next; hold {
			return nil
		}
		in.intake.held = nil
		return in.commit(held)
	}

	held.memory.used -= fresh.charged
	if len(held.writes) == 0 {
		in.intake.held = nil
		held.free()
	} else if !hold && refusal.Status == qwp.StatusUnacceptable {
		// The client drops this message and counts the ones before it as settled.
		in.intake.held = nil
		if err := in.commit(held); err != nil {
			return err
		}
	}
	if in.intake.unrefused == 0 { // a client may drop the frame and tell nobody
		in.server.options.Logger.Warn("refused a QWP message; later ones on this connection are not logged",
			"from", in.request.RemoteAddr, "status", int(refusal.Status), "reason", refusal.Text)
	}
	in.intake.unrefused = in.intake.next + 1
	return in.refuse(refusal)
}

func (in *ingest) refuse(refusal *qwp.Error) error {
	m := &ingestMessage{number: in.intake.next, refusal: refusal}
	if err := in.makeWay(m); err != nil {
		return err
	}
	in.taken <- m
	return nil
}

// makeWay waits for a place in the pipeline. Where that should have a time limit,
// answer has one.
func (in *ingest) makeWay(m *ingestMessage) error {
	m.weight = int64(min(max(m.bytes, ingestWindow/qwp.MaxInFlight), ingestWindow))
	return in.window.Acquire(in.open, m.weight)
}

// ingestSink turns a message's rows into writes, and pays for their memory as it goes.
type ingestSink struct {
	ingestMessage
	ctx     context.Context
	payer   *ingestMemory
	write   *ingestWrite
	charged int
	err     error
}

// ingestRowOverhead is about what the lengths of a stored record's parts take.
const ingestRowOverhead = 5

func (s *ingestSink) Table(name string, rows, size int) {
	size += ingestRowOverhead * rows
	if s.charge(size); s.err == nil {
		s.write = s.writeTo(name, size)
	}
}

func (s *ingestSink) Row(r qwp.Row) {
	s.rows++
	s.bytes += len(r.Data) + len(r.Meta) + len(r.Tag) + len(r.Node)
	if s.bytes > s.charged {
		s.charge(s.bytes - s.charged/2)
	}
	if s.err == nil {
		s.write.records.Add(record.Record(r))
	}
}

func (s *ingestSink) charge(n int) {
	if s.charged += n; s.err == nil {
		s.err = s.payer.use(s.ctx, n)
	}
}
