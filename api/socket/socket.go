// Package socket is a part of the topicmesh server. It is the server's end of a
// WebSocket, with the deadlines that keep a stalled client from holding it.
//
// It knows nothing of what the messages mean, and leaves the Origin to its caller.
package socket

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
)

const (
	pieceBytes = 128 << 10
	// farewell is how long a client gets to take part in closing.
	farewell = time.Second

	// The first bytes of whole control frames.
	pingFrame = 0x89
	pongFrame = 0x8a
)

// Conn is an open WebSocket. Any goroutine may Send; one at a time may read.
type Conn struct {
	ws         *websocket.Conn
	raw        *timedConn
	heartbeats chan time.Duration

	turn  chan struct{} // held while writing
	sends atomic.Uint64 // odd while one is under way
}

// Accept upgrades a request. If that is not a WebSocket handshake, it returns why,
// and has written nothing. The client must take each piece of a message within
// stall, unless that is 0.
func Accept(w http.ResponseWriter, r *http.Request, stall time.Duration) (*Conn, error) {
	h := &handshake{ResponseWriter: w, stall: stall}
	c := &Conn{heartbeats: make(chan time.Duration, 1), turn: make(chan struct{}, 1)}
	ws, err := websocket.Accept(h, r, &websocket.AcceptOptions{
		InsecureSkipVerify: true,
		OnPingReceived: func(_ context.Context, payload []byte) bool {
			_ = c.control(pongFrame, payload) // a failure has closed the socket
			return false
		},
	})
	if err != nil {
		w.Header().Del("Connection")
		w.Header().Del("Upgrade")
		_, cause, _ := strings.Cut(err.Error(), ": ")
		return nil, errors.New(cause)
	}
	ws.SetReadLimit(-1) // passing one would close the socket
	c.ws, c.raw = ws, h.raw
	return c, nil
}

// handshake keeps the library's plain-text refusals from the client, and gives the
// library a connection whose writes are timed.
type handshake struct {
	http.ResponseWriter
	stall time.Duration
	raw   *timedConn
}

func (h *handshake) Write(text []byte) (int, error) { return len(text), nil }

func (h *handshake) WriteHeader(status int) {
	if status == http.StatusSwitchingProtocols {
		h.ResponseWriter.WriteHeader(status)
	}
}

func (h *handshake) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := Hijack(h.ResponseWriter)
	if err != nil {
		return nil, nil, err
	}
	h.raw = &timedConn{conn, h.stall}
	buffers.Writer.Reset(h.raw)
	return h.raw, buffers, nil
}

type timedConn struct {
	net.Conn
	stall time.Duration
}

func (c *timedConn) Write(text []byte) (written int, err error) {
	for written < len(text) && err == nil {
		if c.stall > 0 {
			_ = c.SetWriteDeadline(time.Now().Add(c.stall)) // on a dead connection the write fails anyway
		}
		var n int
		n, err = c.Conn.Write(text[written:min(len(text), written+pieceBytes)])
		written += n
	}
	return written, err
}

// Next waits for a message, which must be read to its end before the next.
func (c *Conn) Next() (message io.Reader, isText bool, err error) {
	kind, message, err := c.ws.Reader(context.Background())
	return message, kind == websocket.MessageText, err
}

// SetReadDeadline times the reading of a message. Missing it breaks the socket.
func (c *Conn) SetReadDeadline(at time.Time) error { return c.raw.SetReadDeadline(at) }

// Send writes one text message, the parts joined. A failure closes the socket.
func (c *Conn) Send(parts ...[]byte) error {
	return c.inTurn(func() error {
		c.sends.Add(1)
		defer c.sends.Add(1)
		return c.send(parts)
	})
}

// control writes a ping or a pong between two messages. The library would give it five
// seconds, the wait behind a message included, and then close a socket that is only slow.
func (c *Conn) control(frame byte, payload []byte) error {
	return c.inTurn(func() error {
		_, err := c.raw.Write(append([]byte{frame, byte(len(payload))}, payload...))
		return err
	})
}

func (c *Conn) inTurn(write func() error) error {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	err := write()
	if err != nil {
		_ = c.raw.Close() // it may be closed already
	}
	return err
}

func (c *Conn) send(parts [][]byte) error {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if size <= pieceBytes {
		return c.ws.Write(context.Background(), websocket.MessageText, bytes.Join(parts, nil))
	}
	// In fragments, a large part that many sockets share is not copied for each.
	w, err := c.ws.Writer(context.Background(), websocket.MessageText)
	for _, part := range parts {
		if err == nil && len(part) > 0 {
			_, err = w.Write(part)
		}
	}
	if err != nil {
		return err
	}
	return w.Close()
}

// KeepAlive sends a ping after each interval in which nothing was sent, so that
// proxies do not hang up, until ctx ends or a ping finds the client gone.
func (c *Conn) KeepAlive(ctx context.Context, interval time.Duration) {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for before := c.sends.Load(); ; {
		select {
		case <-ctx.Done():
			return
		case interval = <-c.heartbeats:
			tick.Reset(interval)
		case <-tick.C:
			// A missing pong means nothing, since it may be queued behind a slow request.
			if now := c.sends.Load(); now == before && now%2 == 0 && c.control(pingFrame, nil) != nil {
				return
			}
		}
		before = c.sends.Load()
	}
}

// SetHeartbeat changes the interval of KeepAlive. It is for the goroutine that reads.
func (c *Conn) SetHeartbeat(interval time.Duration) {
	select {
	case <-c.heartbeats:
	default:
	}
	c.heartbeats <- interval
}

// Close tells the client that the server is going away, and ends all calls that
// are blocked on the socket. It takes a moment at most, and may be called again.
func (c *Conn) Close() {
	cut := time.AfterFunc(farewell, func() { _ = c.raw.Close() })
	defer cut.Stop()
	_ = c.ws.Close(websocket.StatusGoingAway, "") // the client may be gone already
}
