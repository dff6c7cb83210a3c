package api

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/homes"
)

// Server is a node's HTTP handler. Its methods may be called from any goroutine.
type Server struct {
	options Options
	started time.Time
	echo    *echo.Echo
	bodies  *body.Reader
	meters  *meters
	usage   map[*auth.Key]*usage
	streams atomic.Int64

	progress atomic.Uint64 // the bits of a float64
	parts    atomic.Pointer[parts]
	ready    atomic.Bool
	draining context.Context // done once Drain is called
	drain    context.CancelFunc
}

// parts is the rest of the node.
type parts struct {
	engine  *engine.Engine
	cluster *cluster.Cluster
	mesh    *routers.Mesh
	homes   *homes.Homes
	archive Archive // nil without one

	watching watching
}

// New returns a Server that answers probes and metrics, and all else with
// not_ready.
func New(options Options) *Server {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	limits := &options.Limits
	limits.BodyBytes = min(cmp.Or(limits.BodyBytes, body.Ceiling), body.Ceiling)
	limits.SessionTTL = cmp.Or(limits.SessionTTL, DefaultLimits().SessionTTL)

	s := &Server{options: options, started: time.Now(), meters: newMeters(), usage: map[*auth.Key]*usage{}}
	s.draining, s.drain = context.WithCancel(context.Background())
	s.bodies = body.NewReader(limits.BufferBytes, limits.StallTimeout, s.draining.Done())
	for _, key := range options.Keys {
		s.usage[key] = new(usage)
	}
	s.echo = s.newEcho()
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if len(s.options.Origins) == 0 || !s.share(w, r) {
		s.echo.ServeHTTP(w, r)
	}
}

// SetProgress reports how much of the WAL has been replayed, from 0 to 1.
func (s *Server) SetProgress(done float64) { s.progress.Store(math.Float64bits(done)) }

func (s *Server) replayProgress() float64 { return math.Float64frombits(s.progress.Load()) }

// ObserveSync counts one fsync of the WAL in the latency histogram.
func (s *Server) ObserveSync(took time.Duration) {
	s.meters.syncLatency.Observe(float64(took) / float64(time.Microsecond))
}

// Attach hands over the rest of the node, once the engine has recovered and
// before the cluster is started.
func (s *Server) Attach(e *engine.Engine, c *cluster.Cluster, m *routers.Mesh, h *homes.Homes) {
	s.SetProgress(1)
	p := &parts{engine: e, cluster: c, mesh: m, homes: h}
	p.watching = newWatching(p, &s.options.Limits)
	s.parts.Store(p)
}

// Close stops what Attach started. No request may be under way.
func (s *Server) Close() {
	if p := s.parts.Load(); p != nil {
		p.watching.peers.Close()
	}
}

// SetReady opens the remaining routes. Attach must have been called.
func (s *Server) SetReady() { s.ready.Store(true) }

// Drain answers new requests with shutting_down, and ends streams, long polls and
// waits for room. Other requests under way finish. It does not block.
func (s *Server) Drain() { s.drain() }

// stage is how far the node must have come for a route to answer.
type stage int

const (
	whenReady stage = iota
	whenAttached
	always
)

func (s *Server) reached(needed stage) error {
	switch {
	case needed == always:
		return nil
	case s.draining.Err() != nil:
		return errShuttingDown
	case s.parts.Load() == nil:
		return notReady.errorf("the node is replaying its log").with("replay_progress", s.replayProgress())
	case needed == whenReady && !s.ready.Load():
		return notReady.errorf("the node has not joined its cluster yet").with("replay_progress", 1)
	}
	return nil
}

// untilDrain returns a context that also ends when the server drains.
func (s *Server) untilDrain(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	stop := context.AfterFunc(s.draining, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
