package sender

import (
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

const (
	// fragmentBytes is how much of a message goes out before a ping can. On a slow
	// link the pongs are what shows that a long message is getting through.
	fragmentBytes = 64 << 10
	// goodbyeTimeout bounds the exchange of close frames, which only spares the
	// node a reset.
	goodbyeTimeout = 250 * time.Millisecond
	maxReplyBytes  = 1 << 20
)

// link is one connection to a host.
type link struct {
	*websocket.Conn
	host   string
	first  spool.ID // of its message 0
	node   qwp.NodeID
	dedups bool
	socket *socket
}

func (h *hosts) dial(ctx context.Context, host string, first spool.ID, follows qwp.Follows) (*link, error) {
	header := h.header()
	header.Set(qwp.HeaderMaxVersion, "1")
	header.Set(qwp.HeaderClientID, clientID)
	header.Set(qwp.HeaderSender, hex.EncodeToString(first.Run[:]))
	header.Set(qwp.HeaderFirstFSN, strconv.FormatUint(first.FSN, 10))
	switch h.durableAck {
	case durableArchive:
		header.Set(qwp.HeaderRequestDurableAck, qwp.DurableArchive)
	case durableQuorum:
		header.Set(qwp.HeaderRequestDurableAck, qwp.DurableQuorum)
	}
	if follows.Node != 0 {
		header.Set(qwp.HeaderFollows, follows.String())
	}

	ctx, cancel := context.WithTimeout(ctx, h.silence)
	defer cancel()
	client, transport := h.client()
	defer transport.CloseIdleConnections() // after a refusal
	var dialled atomic.Pointer[socket]
	transport.DialContext = func(_ context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		s := &socket{Conn: conn}
		dialled.Store(s)
		return s, nil
	}
	transport.TLSHandshakeTimeout = h.silence
	conn, response, err := websocket.Dial(ctx, h.url(host, qwp.Path), &websocket.DialOptions{HTTPClient: client, HTTPHeader: header})
	if err != nil && response != nil && response.StatusCode != http.StatusSwitchingProtocols {
		_, err = refusal(host, response)
		return nil, err
	} else if err != nil {
		return nil, unreachable(host, err)
	}

	enabled := func(name string) bool { return strings.EqualFold(response.Header.Get(name), qwp.Enabled) }
	l := &link{
		Conn: conn, host: host, first: first, socket: dialled.Load(),
		node: qwp.ParseNodeID(response.Header.Get(qwp.HeaderNode)), dedups: enabled(qwp.HeaderDedup),
	}
	conn.SetReadLimit(maxReplyBytes)
	if version := response.Header.Get(qwp.HeaderVersion); version != "1" {
		err = fmt.Errorf("%s took the upgrade but does not speak QWP version 1", host)
	} else if h.durableAck != off && !enabled(qwp.HeaderDurableAck) {
		err = &DurableAckError{host, h.durableAck}
	}
	if err != nil {
		l.close(true)
		return nil, err
	}
	return l, nil
}

// send blocks until the kernel has the message, or the link is closed.
func (l *link) send(message []byte) error {
	l.socket.cork()
	w, err := l.Writer(context.Background(), websocket.MessageBinary)
	for err == nil && len(message) > 0 {
		n := min(len(message), fragmentBytes)
		if _, err = w.Write(message[:n]); err == nil && n < len(message) {
			err = l.socket.flush()
		}
		message = message[n:]
	}
	if err == nil {
		err = w.Close()
	}
	if err != nil {
		return err
	}
	return l.socket.uncork()
}

// close ends all reads and writes.
func (l *link) close(politely bool) {
	if politely {
		cut := time.AfterFunc(goodbyeTimeout, func() { _ = l.socket.Close() })
		_ = l.Close(websocket.StatusNormalClosure, "") // the link is of no more use either way
		cut.Stop()
	}
	_ = l.socket.Close()
	_ = l.CloseNow()
}

// socket is the connection under a WebSocket, and under TLS if there is any. While
// corked it gathers writes, which the WebSocket would make 4 KiB at a time. That
// also lets a ping pass while a message waits for a host that is not reading: the
// WebSocket would end the connection over a ping that is held up.
type socket struct {
	net.Conn
	reads atomic.Int64 // that have brought bytes

	writing sync.Mutex // taken before mu
	spare   []byte

	mu       sync.Mutex
	corked   bool
	gathered []byte
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if n > 0 {
		s.reads.Add(1)
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	s.gathered = append(s.gathered, p...)
	corked := s.corked
	s.mu.Unlock()
	if corked {
		return len(p), nil
	}
	return len(p), s.flush()
}

func (s *socket) flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.spare, s.gathered = s.gathered, s.spare[:0]
	s.mu.Unlock()
	if len(s.spare) == 0 {
		return nil
	}
	_, err := s.Conn.Write(s.spare)
	return err
}

func (s *socket) cork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corked = true
}

func (s *socket) uncork() error {
	for {
		s.mu.Lock()
		s.corked = len(s.gathered) > 0
		done := !s.corked
		s.mu.Unlock()
		if done {
			return nil
		}
		if err := s.flush(); err != nil {
			return err
		}
	}
}
