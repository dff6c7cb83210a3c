package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
)

// port is the API's socket. It speaks HTTP/1.1 and HTTP/2, both over TLS or both
// in cleartext.
type port struct {
	url    string
	failed chan error
	// close returns once no handler runs and none will. It may be called again.
	close func()

	listener net.Listener
	server   *http.Server
	accepter sync.WaitGroup
	handlers sync.RWMutex // held for reading by each, since http.Server.Close does not wait
}

// listen binds the port. Connections queue until serve is called.
func listen(s settings.Settings, logger *slog.Logger) (*port, error) {
	listener, err := net.Listen("tcp", s.Address())
	if err != nil {
		return nil, fmt.Errorf("%w; choose another --host or --port", err)
	}
	p := &port{listener: listener, failed: make(chan error, 1), server: &http.Server{
		// The API times bodies and replies itself, so that a long poll can outlast them.
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(httpLog{logger}, "", 0),
		// Resetting a stalled stream is itself a write, so HTTP/2 needs this as well.
		// It takes about three of these to fire, since a partial write starts another.
		HTTP2:     &http.HTTP2Config{WriteByteTimeout: s.API.Limits.StallTimeout / 3},
		Protocols: new(http.Protocols),
	}}
	p.close = sync.OnceFunc(p.shutDown)
	p.server.Protocols.SetHTTP1(true)
	scheme := "http"
	if s.Certificate == nil {
		p.server.Protocols.SetUnencryptedHTTP2(true)
	} else {
		scheme = "https"
		p.server.Protocols.SetHTTP2(true)
		p.server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{*s.Certificate}}
	}
	host := strings.Trim(cmp.Or(s.Cluster.Advertise, s.Host), "[]")
	p.url = scheme + "://" + net.JoinHostPort(host, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	return p, nil
}

func (p *port) serve(handler http.Handler) {
	p.server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !p.handlers.TryRLock() {
			panic(http.ErrAbortHandler) // its connection has just been closed
		}
		defer p.handlers.RUnlock()
		handler.ServeHTTP(w, r)
	})
	run := p.server.Serve
	if p.server.TLSConfig != nil {
		run = func(l net.Listener) error { return p.server.ServeTLS(l, "", "") }
	}
	p.accepter.Go(func() {
		if err := run(p.listener); !errors.Is(err, http.ErrServerClosed) {
			p.failed <- err
		}
	})
}

func (p *port) shutDown() {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	if p.server.Shutdown(ctx) != nil {
		_ = p.server.Close() // fails only as Shutdown already has
	}
	_ = p.listener.Close() // in case it was never served
	p.accepter.Wait()
	p.handlers.Lock() // for good
}

// httpLog passes on what net/http has to say. Most of it is about clients that
// hung up or spoke another protocol, which is nothing for an operator to act on.
type httpLog struct{ logger *slog.Logger }

func (h httpLog) Write(line []byte) (int, error) {
	text, level := strings.TrimSpace(string(line)), slog.LevelDebug
	if strings.Contains(text, "panic serving") || strings.HasPrefix(text, "http: Accept error") {
		level = slog.LevelError
	}
	h.logger.Log(context.Background(), level, text)
	return len(line), nil
}
