package homes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Cluster is what homes need of the cluster.
type Cluster interface {
	Self() catalog.Member
	Catalog() *catalog.State
	CatalogChanged() <-chan struct{}
	Standing() (state *catalog.State, stands bool)
	HasSucceeded() bool
	Reaches(record.MemberID) bool

	EnsureTopic(ctx context.Context, name string, patch catalog.ConfigPatch) (t *catalog.Topic, created bool, err error)
	ReserveNumbers(ctx context.Context, queue *catalog.Topic, seq record.Seq) error
	HandOverHomes(ctx context.Context, queues []record.TopicID) error
	MoveHomes(ctx context.Context, queues []record.TopicID, heir record.MemberID) error

	Handle(service string, serve func(ctx context.Context, from record.MemberID, conn net.Conn))
	Dial(ctx context.Context, to record.MemberID, service string) (net.Conn, error)
}

// Routers is what homes need of the routers.
type Routers interface {
	CatchUp(ctx context.Context, topic record.TopicID)
	AwaitQuorum(ctx context.Context, topic record.TopicID, end record.Point) error
}

// Options configure Homes.
type Options struct {
	Dir     string // for durable leases; made when there are some
	Engine  *engine.Engine
	Cluster Cluster
	Routers Routers
	Logger  *slog.Logger

	// For tests. The defaults are the real disk and clock.
	FS  vfs.FS
	Now func() time.Time
}

// followPause lets a burst of changes to the catalog share one look at the queues.
const followPause = 50 * time.Millisecond

// Homes is one node's part in all queues. It is safe for concurrent use.
type Homes struct {
	engine  *engine.Engine
	cluster Cluster
	routers Routers
	files   queue.Files
	log     *slog.Logger
	now     func() time.Time
	self    record.MemberID
	stored  []record.TopicID // had a lease file when the node started
	started atomic.Bool

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	closing sync.RWMutex // held to add to workers, and to end ctx
	workers sync.WaitGroup

	mu     sync.RWMutex
	desks  map[record.TopicID]*desk
	routes map[record.MemberID]*route
}

// New offers the peers' service. It fails on a lease file of a newer release.
func New(options Options) (*Homes, error) {
	h := &Homes{
		engine: options.Engine, cluster: options.Cluster, routers: options.Routers, self: options.Cluster.Self().ID,
		files: queue.Files{FS: cmp.Or(options.FS, vfs.OS), Dir: options.Dir},
		log:   cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), now: options.Now,
		desks: map[record.TopicID]*desk{}, routes: map[record.MemberID]*route{},
	}
	if h.now == nil {
		h.now = time.Now
	}
	var err error
	if h.stored, err = h.files.List(); err != nil {
		return nil, fmt.Errorf("list the queues' leases: %w", err)
	}
	for _, id := range h.stored {
		if newer, ok := errors.AsType[*frame.VersionError](h.files.Check(id)); ok {
			return nil, newer
		}
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	h.cluster.Handle(service, h.servePeer)
	return h, nil
}

// Start begins to serve.
func (h *Homes) Start() {
	for _, id := range h.stored {
		if _, err := h.desk(id); err != nil {
			h.removeLeases(id)
		}
	}
	h.started.Store(true)
	h.spawn(h.followCatalog)
	h.spawn(h.handOverEmptied)
	h.spawn(h.leaveFailedStorage)
}

// Close ends the calls that wait, and everything else. Durable leases stay.
func (h *Homes) Close() {
	h.closing.Lock()
	h.cancel()
	h.closing.Unlock()
	h.workers.Wait()
	for _, d := range h.allDesks() {
		d.saveLast()
	}
}

// hold makes Close wait for workers.Done, or reports that it is too late.
func (h *Homes) hold() bool {
	h.closing.RLock()
	defer h.closing.RUnlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.workers.Add(1)
	return true
}

func (h *Homes) spawn(work func()) bool {
	if !h.hold() {
		return false
	}
	go func() {
		defer h.workers.Done()
		work()
	}()
	return true
}

// serves reports whether a topic, which may be nil, is a queue that lives here.
func (h *Homes) serves(entry *catalog.Topic) bool {
	return entry != nil && entry.Config.Type == catalog.TypeQueue && (!entry.IsSharedQueue() || entry.Home == h.self)
}

// desk returns the desk of a queue that lives here, and opens it if need be.
func (h *Homes) desk(id record.TopicID) (*desk, error) {
	h.mu.RLock()
	d := h.desks[id]
	h.mu.RUnlock()
	if d != nil && d.isFor(h.cluster.Catalog().TopicByID(id)) {
		return d, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	entry, log := h.review(id), h.engine.Topic(id)
	if !h.serves(entry) || log == nil {
		return nil, errElsewhere
	}
	if h.desks[id] == nil {
		h.desks[id] = newDesk(h, entry, log)
	}
	return h.desks[id], nil
}

// review closes a queue's desk if the queue has gone or moved, and returns its entry.
// The caller holds mu.
func (h *Homes) review(id record.TopicID) *catalog.Topic {
	entry := h.cluster.Catalog().TopicByID(id)
	if d := h.desks[id]; d != nil && !d.isFor(entry) {
		d.close()
		delete(h.desks, id)
		h.removeLeases(id)
	}
	return entry
}

func (h *Homes) removeLeases(id record.TopicID) {
	if err := h.files.Remove(id); err != nil {
		h.log.Warn("could not remove leases that are no longer needed", "error", err)
	}
}

func (h *Homes) allDesks() []*desk {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Collect(maps.Values(h.desks))
}

// followCatalog applies to the desks what no call has: a delete, a move, new settings.
func (h *Homes) followCatalog() {
	for {
		changed, state := h.cluster.CatalogChanged(), h.cluster.Catalog()
		for _, d := range h.allDesks() {
			if entry := state.TopicByID(d.id); d.isFor(entry) {
				d.follow(entry)
				continue
			}
			h.mu.Lock()
			h.review(d.id)
			h.mu.Unlock()
		}
		select {
		case <-changed:
		case <-h.ctx.Done():
		}
		if !sleep.For(h.ctx, followPause) {
			return
		}
	}
}
