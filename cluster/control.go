package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
)

const (
	controlService  = "control"
	maxControlBytes = 16 << 20
	maxControlCalls = 4 * maxInFlight // at once, on one connection
	controlIdle     = 30 * time.Second
)

// control carries the nodes' own calls to each other as JSON over HTTP/2, so that
// any number of them share one connection to a peer and each can be cancelled.
type control struct {
	listener *peer.Listener
	server   *http.Server
	client   *http.Transport

	mu    sync.Mutex
	lines map[record.MemberID]*line
}

// line is the connection to one peer.
type line struct {
	turn chan struct{} // held to use conn, so that one caller dials for all
	conn *http.ClientConn
}

type callerKey struct{}

// call is the path of one kind of call, typed with what goes each way.
type call[Request, Reply any] string

func newControl(c *Cluster) *control {
	routes := http.NewServeMux()
	proposeCall.route(routes, c.servePropose)
	pingCall.route(routes, c.servePing)
	joinCall.route(routes, c.serveJoin)
	pledgeCall.route(routes, c.servePledge)

	protocols := new(http.Protocols)
	protocols.SetUnencryptedHTTP2(true) // the peer connection below it is TLS
	return &control{
		listener: peer.NewListener(memberAddr(c.id)),
		server: &http.Server{
			Handler: routes, Protocols: protocols, ReadHeaderTimeout: rpcTimeout, IdleTimeout: controlIdle,
			HTTP2:    &http.HTTP2Config{MaxConcurrentStreams: maxControlCalls},
			ErrorLog: slog.NewLogLogger(c.log.Handler(), slog.LevelDebug),
			ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
				return context.WithValue(ctx, callerKey{}, record.MemberID(conn.(*peer.Conn).Remote.Member))
			},
		},
		client: &http.Transport{
			Protocols: protocols,
			DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
				host, _, _ := net.SplitHostPort(addr)
				to, err := record.ParseID[record.MemberID](host)
				if err != nil {
					return nil, err
				}
				return c.Dial(ctx, to, controlService)
			},
		},
		lines: map[record.MemberID]*line{},
	}
}

// serve returns when the listener is closed.
func (k *control) serve() { _ = k.server.Serve(k.listener) }

func (k *control) connect(ctx context.Context, to record.MemberID) (*http.ClientConn, error) {
	k.mu.Lock()
	l := k.lines[to]
	if l == nil {
		l = &line{turn: make(chan struct{}, 1)}
		k.lines[to] = l
	}
	k.mu.Unlock()

	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l.conn != nil && l.conn.Err() == nil {
		return l.conn, nil
	}
	ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
	defer cancel()
	var err error
	l.conn, err = k.client.NewClientConn(ctx, "http", net.JoinHostPort(to.String(), "80"))
	return l.conn, err
}

// hangUp drops a connection that has gone silent, so that the next call dials.
func (k *control) hangUp(to record.MemberID) {
	k.mu.Lock()
	l := k.lines[to]
	k.mu.Unlock()
	if l == nil {
		return
	}
	l.turn <- struct{}{}
	defer func() { <-l.turn }()
	if l.conn != nil {
		_ = l.conn.Close()
		l.conn = nil
	}
}

func (path call[Request, Reply]) route(routes *http.ServeMux, serve func(context.Context, record.MemberID, Request) (Reply, error)) {
	routes.HandleFunc(http.MethodPost+" "+string(path), func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if err := json.NewDecoder(io.LimitReader(r.Body, maxControlBytes)).Decode(&request); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		reply, err := serve(r.Context(), r.Context().Value(callerKey{}).(record.MemberID), request)
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_ = json.NewEncoder(w).Encode(reply) // a caller that has gone asks again
	})
}

func (path call[Request, Reply]) send(ctx context.Context, n *network, to record.MemberID, request Request) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+to.String()+string(path), bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	conn, err := n.control.connect(ctx, to)
	if err != nil {
		return reply, err
	}
	response, err := conn.RoundTrip(post)
	if err != nil {
		return reply, err
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxControlBytes))
	if err != nil {
		return reply, err
	}
	if response.StatusCode != http.StatusOK {
		return reply, fmt.Errorf("member %s: %s", to, bytes.TrimSpace(text))
	}
	err = json.Unmarshal(text, &reply)
	return reply, err
}
