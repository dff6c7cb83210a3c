package api

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/api/openapi/openapitest"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/homes"
)

// node is a whole single node in this process, behind a real socket. A test
// changes the settings that it cares about, and then starts it.
type node struct {
	api     Options
	engine  engine.Options
	cluster cluster.Config

	ahead  atomic.Int64 // how far the engine's clock runs ahead
	server *Server
	socket *httptest.Server
	parts  parts
	stop   func()
}

func newNode(t testing.TB) *node {
	dir := t.TempDir()
	logger := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))
	n := &node{
		api:     Options{Node: "solo", Version: "test", Limits: DefaultLimits(), Logger: logger},
		engine:  engine.Options{Dir: filepath.Join(dir, "records"), Logger: logger},
		cluster: cluster.Config{Dir: dir, Name: "solo", Version: "test", Logger: logger},
	}
	n.engine.Now = func() time.Time { return time.Now().Add(time.Duration(n.ahead.Load())) }
	return n
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) withKeys(t testing.TB, list string) *node {
	var err error
	n.api.Keys, err = auth.Parse(list)
	must(t, err)
	return n
}

func (n *node) listen(t testing.TB) {
	n.server = New(n.api)
	n.socket = httptest.NewUnstartedServer(n.server)
	n.socket.Config.Protocols = new(http.Protocols)
	n.socket.Config.Protocols.SetHTTP1(true)
	n.socket.Config.Protocols.SetUnencryptedHTTP2(true)
	n.socket.Start()
	t.Cleanup(n.socket.Close)
}

func (n *node) attach(t testing.TB) {
	n.cluster.URL = n.socket.URL
	c, err := cluster.Open(n.cluster)
	must(t, err)
	n.engine.Member, n.engine.Catalog = c.Self().ID, c.Position
	n.engine.Progress, n.engine.OnSync = n.server.SetProgress, n.server.ObserveSync
	e, err := engine.Open(n.engine)
	must(t, err)
	m := routers.New(routers.Options{Engine: e, Cluster: c, Logger: n.api.Logger})
	h, err := homes.New(homes.Options{Dir: filepath.Join(n.cluster.Dir, "leases"), Engine: e, Cluster: c, Routers: m, Logger: n.api.Logger, Now: n.engine.Now})
	must(t, err)
	n.parts = parts{engine: e, cluster: c, mesh: m, homes: h}
	n.server.Attach(e, c, m, h)
	must(t, c.Start(m))
	<-c.Joined()
	m.Start(t.Context())
	h.Start()

	server, socket := n.server, n.socket
	n.stop = sync.OnceFunc(func() {
		server.Drain()
		socket.CloseClientConnections()
		socket.Close()
		server.Close()
		h.Close()
		m.Close()
		if err := cmp.Or(c.Close(), e.Close()); err != nil && n.engine.FS == nil {
			t.Error(err)
		}
	})
	t.Cleanup(n.stop)
}

func (n *node) start(t testing.TB) *node {
	n.listen(t)
	n.attach(t)
	n.server.SetReady()
	return n
}

type protocol string

const (
	http1 protocol = "HTTP1"
	http2 protocol = "HTTP2"
)

func overEachProtocol(t *testing.T, test func(*testing.T, protocol)) {
	for _, p := range []protocol{http1, http2} {
		t.Run(string(p), func(t *testing.T) { test(t, p) })
	}
}

func (n *node) target(t testing.TB, p protocol) contract.Target {
	transport := contract.NewTransport(t, p == http2)
	client := &http.Client{Transport: transport, Timeout: 2 * time.Minute}
	if _, timed := t.(*testing.B); !timed {
		client.Transport = openapitest.Transport(t, transport)
	}
	return contract.Target{URL: n.socket.URL, Client: client}
}

func (n *node) session(t *testing.T) *contract.Session {
	return contract.NewSession(t, n.target(t, http1))
}

// as returns a session with the same prefix and another key.
func as(s *contract.Session, secret string) *contract.Session {
	other := *s
	other.Secret = secret
	return &other
}

const (
	appendToT = "POST /v0/topics/@t"
	readT     = "POST /v0/topics/@t/diff"
	watchT    = `{"topics":{"@t":{}}}`
	wantsJSON = "Accept: application/json"
)
