package routers

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Cluster is what routers need of the cluster.
type Cluster interface {
	Self() catalog.Member
	Catalog() *catalog.State
	Position() (index uint64, stale bool)
	Handle(service string, serve func(ctx context.Context, from record.MemberID, conn net.Conn))
	Dial(ctx context.Context, to record.MemberID, service string) (net.Conn, error)
}

// Options configure a Mesh.
type Options struct {
	Engine  *engine.Engine
	Cluster Cluster
	Logger  *slog.Logger
	// OnWrite, if set, is a follower outside the mesh. It is told what
	// engine.Engine.OnWrite tells, and may keep FollowerBookmark in any topic.
	OnWrite func(*engine.Topic)
	// Inherit, if set, is called once the node has all that its peers hold of the members
	// that have departed: after each departure, and again after each start.
	Inherit Inherit
}

// FollowerBookmark is the bookmark of Options.OnWrite.
const FollowerBookmark record.RouterID = 1

const (
	// copiers is how many topic routers can work at once, so that those waiting
	// for a sync do not hold up the rest.
	copiers = 16
	// gatherFor is the least time from one turn of a topic router to the next that a
	// write brings about. So a busy source's routers copy many writes at a time, and do
	// not stand between each of them and its reply.
	gatherFor = 10 * time.Millisecond
	// retryEvery paces whatever waits for something that sends no signal.
	retryEvery = 100 * time.Millisecond
	// startLimit bounds the wait for peers before the node turns ready.
	startLimit = 1500 * time.Millisecond
	// drainLimit bounds the wait for a router that is about to stop.
	drainLimit = 2 * time.Second
)

// Mesh runs all of one node's routers.
//
// The lock order is Mesh.mu, then that of a neighbour, a link or a router. None
// is held while waiting for the network or the clock.
type Mesh struct {
	engine  *engine.Engine
	cluster Cluster
	log     *slog.Logger
	self    record.MemberID
	onWrite func(*engine.Topic)
	inherit Inherit
	state   atomic.Pointer[catalog.State] // that the engine is in line with
	// copiedLateAt is when a router was last held, or was working off a backlog.
	copiedLateAt atomic.Int64

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	workers sync.WaitGroup
	work    *turns[*topicRouter]
	stalls  chan struct{} // signalled while stalled is not empty

	mu         sync.RWMutex
	started    bool
	from, into map[record.TopicID][]*topicRouter // the slices are never changed in place
	routers    map[record.RouterID]*topicRouter
	stalled    map[*topicRouter]bool // to be tried again
	neighbours map[record.MemberID]*neighbour
	salvages   []*engine.Topic   // that have yet to be emptied
	inherited  []record.MemberID // the departed members whose legacy is here
}

// New brings the engine in line with the catalog and offers the mirror service.
// The Mesh must then be the cluster's observer.
func New(options Options) *Mesh {
	m := &Mesh{
		engine: options.Engine, cluster: options.Cluster, self: options.Cluster.Self().ID, onWrite: options.OnWrite, inherit: options.Inherit,
		log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), work: newTurns[*topicRouter](), stalls: make(chan struct{}, 1),
		from: map[record.TopicID][]*topicRouter{}, into: map[record.TopicID][]*topicRouter{},
		routers: map[record.RouterID]*topicRouter{}, stalled: map[*topicRouter]bool{},
		neighbours: map[record.MemberID]*neighbour{},
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.Apply(m.firstChange())
	m.engine.OnWrite(m.written)
	m.cluster.Handle(mirrorService, m.serve)
	return m
}

// Start begins forwarding, and asks the peers whether this node may go on with
// its streams. It waits only briefly for them, since a new stream is always safe.
func (m *Mesh) Start(ctx context.Context) {
	m.dropStrayBookmarks()
	m.engine.AllowReclaim()
	m.mu.Lock()
	m.started = true
	for _, n := range m.neighbours {
		m.workers.Go(n.keepLinked)
	}
	m.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	m.resumeStreams(ctx)
	// A node with no stream has asked nobody. Before it has a link it would take a
	// sender's frames ahead of all the earlier ones.
	m.HasMajority(ctx)
	for range copiers {
		m.workers.Go(m.runCopier)
	}
	m.workers.Go(m.retryStalled)
	m.every(horizonEvery, (&horizon{m, legacy{mesh: m}}).update)
	m.every(retireEvery, m.retireStreams)
	m.every(spreadEvery, m.noteDeletesSpread)
	m.every(reviewEvery, m.reviewWaits)
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, salvage := range m.salvages {
		m.workers.Go(func() { m.refill(salvage) })
	}
}

func (m *Mesh) every(interval time.Duration, do func()) {
	m.workers.Go(func() {
		for sleep.For(m.ctx, interval) {
			do()
		}
	})
}

// Close lets routers and mirrors finish what they can in a moment, and stops them.
func (m *Mesh) Close() {
	ctx, cancel := context.WithTimeout(m.ctx, drainLimit)
	defer cancel()
	seen := map[record.TopicID]bool{}
	for _, r := range m.topicRouters() {
		m.catchUp(ctx, r.dest.ID(), seen)
	}
	for _, n := range m.allNeighbours() {
		for n.sending() && sleep.For(ctx, 5*time.Millisecond) {
		}
	}
	m.Stop()
}

// Stop ends all forwarding at once.
func (m *Mesh) Stop() {
	m.mu.Lock()
	m.cancel()
	m.mu.Unlock()
	m.workers.Wait()
}

// written wakes whatever reads from a topic, or waits for its records.
func (m *Mesh) written(t *engine.Topic) {
	if m.onWrite != nil {
		m.onWrite(t)
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, r := range m.from[t.ID()] {
		r.wake()
	}
	for _, r := range m.into[t.ID()] {
		if m.stalled[r] {
			m.work.add(r, 0)
		}
	}
	for _, n := range m.neighbours {
		if out := n.out.Load(); out != nil {
			out.wake(t.ID())
		}
	}
}
