package client_test

import (
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
)

// fault is what a link does with a request.
type fault int32

const (
	sound      fault = iota
	losesReply       // the node gets the request, and the connection breaks
	broken           // the connection breaks at once
	silent           // nothing comes back
	unrouted         // a proxy that has lost its node answers 404
)

// link is a way to the node that can fail.
type link struct {
	URL      string
	fault    atomic.Int32
	requests atomic.Int64

	mu    sync.Mutex
	conns []net.Conn
}

func newLink(t testing.TB, f fault) *link {
	target, err := url.Parse(nodeURL)
	must(t, err)
	l, proxy := new(link), httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	l.fault.Store(int32(f))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.requests.Add(1)
		switch fault(l.fault.Load()) {
		case sound:
			proxy.ServeHTTP(w, r)
			return
		case unrouted:
			http.NotFound(w, r)
			return
		case losesReply:
			proxy.ServeHTTP(httptest.NewRecorder(), r)
		case silent:
			_, _ = io.Copy(io.Discard, r.Body) // or the server would not notice the client leave
			<-r.Context().Done()
		}
		panic(http.ErrAbortHandler)
	}))
	server.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if state == http.StateNew {
			l.conns = append(l.conns, conn)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	t.Cleanup(func() { l.turn(broken) })
	l.URL = server.URL
	return l
}

// turn changes the fault, and breaks the connections that are open.
func (l *link) turn(f fault) {
	l.fault.Store(int32(f))
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
	l.conns = nil
}

// nowhere is the URL of a port that refuses connections: it is in use, but only as the
// near end of a connection.
func nowhere(t testing.TB) string {
	conn, err := net.Dial("tcp", newLink(t, sound).URL[len("http://"):])
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return "http://" + conn.LocalAddr().String()
}
