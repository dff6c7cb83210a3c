package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/api/socket"
	"github.com/topicmesh/topicmesh/api/watch"
)

// conversation is one WebSocket. Its requests are answered one at a time, in order,
// while another goroutine sends the events of its subscriptions.
type conversation struct {
	*call
	conn      *socket.Conn
	connected context.Context // ends with the client; a drain lets requests finish

	// mu is held to use the watcher and to send what comes of that, so that no event
	// comes before its subscribed or after its unsubscribed.
	mu      sync.Mutex
	watcher *watch.Watcher
}

func openSocket(c *call) (answer, error) {
	if !c.server.allowsOrigin(c.request) {
		return nil, forbidden.errorf("pages from %.200q may not open a WebSocket; list the origin in --cors-origins", c.request.Header.Get("Origin"))
	}
	if err := c.holdStream(); err != nil {
		return nil, err
	}
	return streaming(func() {
		conn, err := socket.Accept(c.response, c.request, c.server.options.Limits.StallTimeout)
		if err != nil {
			invalidRequest.errorf("this path takes a WebSocket upgrade over HTTP/1.1: %.300v", err).send(c)
			return
		}
		(&conversation{call: c, conn: conn, watcher: c.watching.hub.NewWatcher()}).run()
	}), nil
}

func (v *conversation) run() {
	defer v.watcher.Close()
	ctx, stop := context.WithCancel(v.ctx)
	var (
		workers   sync.WaitGroup
		answering sync.Mutex
	)
	defer workers.Wait()
	defer stop()
	// Nobody reads while a request waits, so only a ping can find its client gone.
	var hangUp context.CancelFunc
	v.connected, hangUp = context.WithCancel(v.request.Context())
	defer hangUp()
	workers.Go(func() {
		if v.conn.KeepAlive(ctx, defaultHeartbeatMs*time.Millisecond); ctx.Err() == nil {
			hangUp()
		}
	})
	workers.Go(func() { v.sendEvents(ctx) })
	workers.Go(func() {
		<-ctx.Done()
		// A publish that is under way gets its ack, unless its client is too slow.
		impatience := time.AfterFunc(ackGrace, v.conn.Close)
		defer impatience.Stop()
		answering.Lock()
		defer answering.Unlock()
		v.conn.Close()
	})
	serve := func(message io.Reader, isText bool) error {
		answering.Lock()
		defer answering.Unlock()
		return v.serve(message, isText)
	}
	for {
		message, isText, err := v.conn.Next()
		if err != nil || serve(message, isText) != nil {
			return
		}
	}
}

func (v *conversation) newExchange() *exchange {
	return &exchange{socket: v, call: call{
		parts: v.parts, server: v.server, ctx: v.connected, request: v.request, key: v.key, began: time.Now(),
	}}
}

// serve answers one message. It fails only if the socket is beyond use.
func (v *conversation) serve(message io.Reader, isText bool) error {
	x := v.newExchange()
	x.body = v.server.bodies.OpenMessage(x.ctx, message, v.conn)
	defer x.body.Close()
	text, err := x.body.ReadMessage(v.server.options.Limits.BodyBytes, parse.AsksToWait)
	if _, broken := errors.AsType[*body.UnreadableError](err); broken {
		return err
	}
	// Even a message that is cut short or malformed may show its request_id.
	err = cmp.Or(err, x.readEnvelope(text), v.server.reached(whenReady))
	if err == nil && !isText {
		err = invalidRequest.errorf("send JSON as a text message, not a binary one")
	}
	if err == nil {
		err = x.perform(text)
	}
	if err == nil {
		return nil
	}
	x.body.Drop()
	if err := x.body.Skip(); err != nil {
		return err
	}
	x.refuse(err)
	return nil
}

var opNames = [...]string{
	watch.Records: "record", watch.CaughtUp: "caught_up", watch.Tombstone: "tombstone", watch.TopicDeleted: "topic_deleted",
}

func (v *conversation) sendEvents(ctx context.Context) {
	send := func(e *watch.Event) error {
		opening := `{"op":"` + opNames[e.Kind] + `",`
		if e.Place.Cursor != "" {
			opening += `"cursor":"` + e.Place.Cursor + `",`
		}
		return v.conn.Send([]byte(opening), e.Fields[0], e.Fields[1], closeBrace)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-v.watcher.Woken():
		}
		v.mu.Lock()
		err := v.watcher.Step(ctx, send)
		if failed, ok := errors.AsType[*watch.TopicError](err); ok {
			x := v.newExchange()
			x.name, err = failed.Topic, nil
			x.refuse(failed)
		}
		v.mu.Unlock()
		if err != nil {
			return // the socket is closed, which its reader notices
		}
	}
}
