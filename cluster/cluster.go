package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/store"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
)

// promotionWait is how long a new member holds back Joined for its vote.
const promotionWait = 5 * time.Second

// Observer keeps other state in step with the catalog. For each change, on one
// goroutine at a time: Prepare is called; the change is made durable; Apply is
// called; Catalog and Position show it; and the node reports it applied. Several
// log entries may share one change. A change that a crash cut short before it was
// durable comes again. Neither method may wait for a change of the catalog.
type Observer interface {
	Prepare(catalog.Change)
	Apply(catalog.Change)
}

// Cluster is one node's part in a cluster.
type Cluster struct {
	config  Config
	log     *slog.Logger
	store   *store.Store
	id      record.MemberID
	started time.Time

	services map[string]peer.Service
	observer Observer
	network  atomic.Pointer[network]   // nil before Start, and without a secret
	raft     atomic.Pointer[consensus] // nil until the node belongs to a cluster
	leader   atomic.Pointer[leadership]
	requests requests
	pledge   pledge

	state   atomic.Pointer[catalog.State]
	applied signal // a new state was published
	news    signal // the members, the leader or what gossip knows has changed

	// inherited is when a queue last moved here, counted from started. Zero stands for
	// the start, since one may have just before.
	inherited atomic.Int64

	joined     chan struct{}
	markJoined func()
	failed     chan error
	// failure ends with the first final error, which is its cause.
	failure    context.Context
	setFailure context.CancelCauseFunc

	ctx     context.Context // ends with the cause ErrClosed
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup
	close   func() error
}

// Open reads the node's identity and the catalog that it last applied. It uses no
// network. Damaged or missing files give an error that wraps *frame.DamageError.
func Open(config Config) (*Cluster, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	config.tuning = cmp.Or(config.tuning, defaultTuning())
	files, state, err := store.Open(store.Options{Dir: config.Dir, Logger: config.Logger, Fault: config.tuning.diskFault})
	if err != nil {
		return nil, err
	}
	if config.Name, err = settleName(config, files, state); err == nil {
		err = files.Claim(config.Name)
	}
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}

	c := &Cluster{
		config: config, log: config.Logger, store: files, id: files.Identity().Member, started: time.Now(),
		services: map[string]peer.Service{}, joined: make(chan struct{}), failed: make(chan error, 1),
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.failure, c.setFailure = context.WithCancelCause(context.Background())
	context.AfterFunc(c.failure, func() { c.failed <- context.Cause(c.failure) })
	c.markJoined = sync.OnceFunc(func() { close(c.joined) })
	c.close = sync.OnceValue(c.shutDown)
	c.requests.session = uint64(record.NewID[record.MemberID]())
	c.state.Store(state)
	c.setLeader(0)
	return c, nil
}

// settleName lets only a node that is on its own take a new name, since others
// know a member, and mirror routers name it, by the old.
func settleName(config Config, files *store.Store, state *catalog.State) (string, error) {
	remembered := files.Identity().Name
	name, err := nameOrHost(cmp.Or(config.Name, remembered))
	if err == nil && name != remembered && len(state.Members()) > 1 {
		return "", fmt.Errorf("--name: %s belongs to the member %q, not %q", config.Dir, remembered, name)
	}
	return name, err
}

func nameOrHost(name string) (string, error) {
	if name == "" {
		host, err := os.Hostname()
		if err != nil {
			return "", fmt.Errorf("the host's name is unknown; set --name: %w", err)
		}
		name = host
	}
	if err := catalog.CheckMemberName(name); err != nil {
		return "", fmt.Errorf("--name: %w", err)
	}
	return name, nil
}

// Start opens the ports and starts Raft and gossip. It does not wait for peers.
// The observer may be called before Start returns. Close is due even if it fails.
func (c *Cluster) Start(observer Observer) error {
	c.observer = observer
	if err := c.catchUpWithSnapshot(); err != nil {
		return err
	}
	state := c.Catalog()
	if isGone(state, c.id) {
		return errRemoved
	}
	if c.config.Secret != "" {
		if err := c.openNetwork(); err != nil {
			return err
		}
	} else if len(state.Members()) > 1 || len(votersOf(state)) > 1 || c.clusterID() != "" && !state.Formed() {
		return fmt.Errorf("%s belongs to a cluster of several nodes; start it with --cluster-secret, "+
			"or make it a cluster by itself with `topicmesh cluster recover`", c.config.Dir)
	}

	var err error
	switch {
	case c.clusterID() != "":
		err = c.startRaft()
	case c.config.Secret == "":
		err = c.found(1)
	}
	if err != nil {
		return err
	}
	if state := c.Catalog(); state.Formed() && state.IsMember(c.id) {
		c.markJoined()
	} else {
		c.workers.Go(c.findCluster)
		c.workers.Go(c.awaitMembership)
	}
	return nil
}

// awaitMembership holds Joined back until this node votes, if it is to: once
// every new node has said that it is ready, losing one must not lose the majority.
func (c *Cluster) awaitMembership() {
	for !c.applied.within(c.ctx, excuseInterval, func() bool { return c.Catalog().Formed() && c.Catalog().IsMember(c.id) }) {
		if c.ctx.Err() != nil {
			return
		}
		if c.clusterID() != "" {
			c.log.Warn("not ready yet", "reason", "waiting for the leader's catalog, or for the other founding nodes")
		}
	}
	c.applied.within(c.ctx, promotionWait, func() bool {
		self, _ := c.Catalog().Member(c.id)
		return self.Voter || len(votersOf(c.Catalog())) >= maxVoters
	})
	if c.ctx.Err() == nil {
		c.markJoined()
	}
}

// Joined is closed once this node is a member with a catalog. After a restart
// that is by the time Start returns, even with no peer in reach.
func (c *Cluster) Joined() <-chan struct{} { return c.joined }

// Failed delivers at most one error, after which the node must stop: its name is
// taken, it was pointed at another cluster, it was removed, or the cluster has
// moved on to a format that it cannot read.
func (c *Cluster) Failed() <-chan error { return c.failed }

// Self returns this node as a member, whether or not it has joined yet.
func (c *Cluster) Self() catalog.Member {
	self, _ := c.Catalog().Member(c.id)
	self.ID, self.Name, self.Contact = c.id, c.config.Name, catalog.Contact{URL: c.config.URL, Version: c.config.Version}
	if n := c.network.Load(); n != nil {
		self.Contact = n.contact
	}
	return self
}

// Catalog returns the catalog as this node has applied it. It never waits.
func (c *Cluster) Catalog() *catalog.State { return c.state.Load() }

// Position returns the index of Catalog, and whether the cluster's catalog may
// be ahead of it: no leader has been heard for half a second, or this node knows
// of entries that it has not applied. It takes no lock.
func (c *Cluster) Position() (index uint64, stale bool) {
	index = c.Catalog().Index()
	r := c.raft.Load()
	return index, r == nil || !r.current() || c.store.Log.LastChange() > index
}

func (c *Cluster) clusterID() string { return c.store.Identity().Cluster }

// isGone reports whether a member has departed and Raft no longer needs its vote.
func isGone(state *catalog.State, id record.MemberID) bool {
	m, _ := state.Member(id)
	return m.Departed && !m.Voter
}

func votersOf(state *catalog.State) (voters []record.MemberID) {
	for _, m := range state.Roster() {
		if m.Voter {
			voters = append(voters, m.ID)
		}
	}
	return voters
}

// Close hands the leadership on, tells the peers, and stops everything. It may be
// called more than once, and without Start.
func (c *Cluster) Close() error { return c.close() }

func (c *Cluster) shutDown() error {
	n := c.network.Load()
	if n != nil {
		c.handOver(n)
		n.links.sayGoodbye()
	}
	c.cancel(ErrClosed)
	c.store.Interrupt()
	var err error
	if n != nil {
		err = n.closePort()
	}
	c.workers.Wait()
	if r := c.raft.Load(); r != nil {
		err = errors.Join(err, r.stop())
	}
	if n != nil {
		err = errors.Join(err, n.pool.Close())
	}
	return errors.Join(err, c.store.Close())
}
