package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/sync/semaphore"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sleep"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const (
	// ingestPatience is how long a message waits out a passing trouble before its
	// client is sent away to replay it. With ingestGrace it is less than the
	// silence after which the sender gives a node up for dead.
	ingestPatience = 5 * time.Second
	// ingestGrace is what a connection that is ending gets to answer the messages it
	// has taken, and then again to exchange close frames.
	ingestGrace = time.Second
	// ingestRest keeps a client from coming straight back to a node in trouble.
	ingestRest = time.Second

	// ingestWindow bounds the records between a connection's socket and their acks,
	// so that one client cannot use up the memory for all bodies.
	ingestWindow = 32 << 20
)

// ingest is one QWP connection. Three goroutines form its pipeline:
//
//	receive  reads a message, checks it whole and submits its writes
//	answer   waits for each message's commit and ack level, and replies, in order
//	confirm  waits for the level of durable acks, if they were asked for
//
// Whichever meets trouble calls stop, and serve then winds all of them down.
type ingest struct {
	*call
	ingestTerms
	socket *websocket.Conn
	conn   net.Conn
	// receivers are the goroutines that may last until the socket is closed.
	receivers sync.WaitGroup

	open    context.Context // ends, with the reason, when no more messages are taken
	stop    context.CancelCauseFunc
	waiting context.Context // ends when those that were taken are given up
	giveUp  context.CancelFunc

	// taking is held while a message is on its way from the socket to taken, and
	// guards intake.
	taking sync.Mutex
	intake ingestIntake
	window *semaphore.Weighted // acquired for each message before it is submitted
	taken  chan *ingestMessage // has room for all that window admits
	owed   ingestDebts
}

func newIngest(c *call, terms ingestTerms, socket *websocket.Conn, conn net.Conn) *ingest {
	in := &ingest{
		call: c, ingestTerms: terms, socket: socket, conn: conn,
		window: semaphore.NewWeighted(ingestWindow), taken: make(chan *ingestMessage, qwp.MaxInFlight),
	}
	in.open, in.stop = context.WithCancelCause(c.ctx)
	in.waiting, in.giveUp = context.WithCancel(context.WithoutCancel(c.ctx))
	limits := &c.server.options.Limits
	in.intake.decoder.Limits = qwp.Limits{
		RecordBytes: limits.RecordBytes, MetaBytes: limits.MetaBytes, TagBytes: limits.TagBytes, NodeBytes: limits.NodeBytes,
	}
	in.intake.topics = map[string]*ingestTopic{}
	in.owed.init()
	socket.SetReadLimit(-1) // receive has its own, which lets earlier messages be answered
	return in
}

// errIngestGone ends a connection that nothing more can be said on.
var errIngestGone = errors.New("the connection broke off or stalled")

func (in *ingest) serve() {
	var answerers sync.WaitGroup
	in.receivers.Go(func() { in.stop(ingestSafely(in.receive)) })
	answerers.Go(in.answer)
	if in.durable != "" {
		answerers.Go(func() { in.stop(ingestSafely(in.confirm)) })
	}

	<-in.open.Done()
	cause := context.Cause(in.open)
	if errors.Is(cause, errIngestGone) {
		in.giveUp()
	}
	answered := make(chan struct{})
	in.receivers.Go(func() {
		in.taking.Lock()
		close(in.taken)
		in.taking.Unlock()
		answerers.Wait()
		close(answered)
	})
	select {
	case <-answered:
	case <-time.After(ingestGrace): // as when the disk hangs
	}
	in.giveUp()
	if errors.As(cause, new(ingestSetback)) {
		sleep.For(in.ctx, ingestRest)
	}

	cut := time.AfterFunc(ingestGrace, func() { _ = in.conn.Close() })
	_ = in.socket.Close(in.farewell(cause)) // a client that misses it replays just the same
	cut.Stop()
	in.receivers.Wait()
	in.intake.held.free()
}

// ingestSafely keeps a bug from taking the node down, as net/http does for handlers.
func ingestSafely(step func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return step()
}

// errIngestSlow stands for any wait that has outlasted ingestPatience.
var errIngestSlow = throttled.errorf("the node could not commit in time; replay here or on another node")

// trouble explains why a message could not be committed.
func (in *ingest) trouble(err error) *failure {
	switch {
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return errIngestSlow
	case errors.Is(err, engine.ErrDropped), errors.Is(err, engine.ErrNotDurable):
		return throttled.of(err) // the replay creates the topic again, or is refused
	}
	// What the system refuses, such as a read or one more open file, is no bug and may pass.
	if errno, ok := errors.AsType[syscall.Errno](err); ok && !errors.Is(err, engine.ErrStorageFailed) && !errors.Is(err, engine.ErrDiskFull) && !vfs.IsFull(err) {
		in.server.options.Logger.Error("a QWP message could not be committed", "from", in.request.RemoteAddr, "error", err)
		return storageFailed.errorf("the node could not use its storage: %v", errno)
	}
	return in.explain(err)
}

func (in *ingest) farewell(cause error) (websocket.StatusCode, string) {
	if fault, ok := errors.AsType[websocket.CloseError](cause); ok {
		return fault.Code, fault.Reason
	}
	if in.server.draining.Err() != nil {
		return websocket.StatusGoingAway, errShuttingDown.message
	}
	if errors.Is(cause, errIngestGone) {
		return websocket.StatusTryAgainLater, cause.Error()
	}
	f := in.trouble(cause)
	reason := strings.ToValidUTF8(f.message[:min(len(f.message), 123)], "") // all that a close frame holds
	if f.code == internal {
		return websocket.StatusInternalError, reason
	}
	return websocket.StatusTryAgainLater, reason
}

func (in *ingest) reply(r *qwp.Reply) error {
	if stall := in.server.options.Limits.StallTimeout; stall > 0 {
		_ = in.conn.SetWriteDeadline(time.Now().Add(stall)) // on a dead connection the write fails anyway
		defer in.conn.SetWriteDeadline(time.Time{})         //nolint:errcheck // likewise
	}
	if in.socket.Write(context.Background(), websocket.MessageBinary, r.Append(nil)) != nil {
		return errIngestGone
	}
	return nil
}
