package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/engine/record"
)

// staleAfter is how long word from a leader counts as fresh.
const staleAfter = 500 * time.Millisecond

// consensus is the running Raft of a node that belongs to a cluster.
type consensus struct {
	*raft.Raft
	cluster   *Cluster
	transport *transport
	slots     chan struct{} // one for each command in flight
	noting    sync.Mutex    // held in noteLeader

	// heard is when a leader last spoke, and level when one last had committed
	// nothing that this node lacks. Both count from the cluster's start; 0 is never.
	heard, level atomic.Int64
}

// leadership is one leader's time in office, as this node sees it.
type leadership struct {
	id  record.MemberID // 0 while there is none
	ctx context.Context // ends with it
	end context.CancelFunc
}

func serverID(id record.MemberID) raft.ServerID { return raft.ServerID(id.String()) }

// memberID is 0 for the empty id.
func memberID(id raft.ServerID) record.MemberID {
	member, _ := record.ParseID[record.MemberID](string(id))
	return member
}

func (c *Cluster) raftConfig() *raft.Config {
	t := c.config.tuning
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = serverID(c.id), raftLogger(c.log)
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = t.election, t.election, t.election
	config.SnapshotThreshold, config.SnapshotInterval, config.TrailingLogs = t.snapshotEvery, t.snapshotCheck, t.trailing
	// Commands that arrive during a sync share the next one.
	config.BatchApplyCh, config.MaxAppendEntries = true, maxInFlight/2
	// Followers hear of commits at once, so this only paces an idle leader's word that
	// they are level. Raft waits for one to two times as long.
	config.CommitTimeout = staleAfter / 4
	config.NoSnapshotRestoreOnStart = true // the catalog is loaded already
	config.ShutdownOnRemove = false
	config.NoLegacyTelemetry = true
	return config
}

func (c *Cluster) startRaft() error {
	r := &consensus{cluster: c, slots: make(chan struct{}, maxInFlight)}
	r.transport = newTransport(c)
	c.store.Log.Leading = func() bool { return c.leader.Load().id == c.id }
	var err error
	r.Raft, err = raft.NewRaft(c.raftConfig(), &machine{cluster: c}, c.store.Log, c.store.Log, c.store.Snapshots, r.transport)
	if err != nil {
		return errors.Join(fmt.Errorf("start Raft: %w", err), r.transport.Close())
	}
	c.raft.Store(r)
	// A filter is called in step with the event, which a channel would not be.
	r.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if _, ok := o.Data.(raft.LeaderObservation); ok {
			r.noteLeader()
		}
		return false
	}))
	r.noteLeader() // Raft has been running, and a sole voter may have elected itself
	c.workers.Go(r.receive)
	c.workers.Go(r.tend)
	c.workers.Go(c.tendHomes)
	c.workers.Go(c.announce)
	return nil
}

func (r *consensus) stop() error { return r.Shutdown().Error() }

func (r *consensus) noteLeader() {
	r.noting.Lock()
	defer r.noting.Unlock()
	if _, id := r.LeaderWithID(); memberID(id) != r.cluster.leader.Load().id {
		r.cluster.setLeader(memberID(id))
	}
}

func (c *Cluster) setLeader(id record.MemberID) {
	next := &leadership{id: id}
	next.ctx, next.end = context.WithCancel(context.Background())
	if previous := c.leader.Swap(next); previous != nil {
		previous.end()
	}
	if state := c.Catalog(); id != 0 && len(state.Members()) > 1 {
		c.log.Info("the cluster has a leader", "leader", state.MemberName(id))
	}
	c.news.raise()
}

// soleVoter reports whether this node is a majority by itself.
func (r *consensus) soleVoter() bool {
	voters := r.voters()
	return len(voters) == 1 && voters[0] == r.cluster.id
}

// servers returns the latest configuration, which may not be committed yet.
func (r *consensus) servers() []raft.Server { return r.GetConfiguration().Configuration().Servers }

func (r *consensus) voters() (ids []record.MemberID) {
	for _, s := range r.servers() {
		if s.Suffrage == raft.Voter {
			ids = append(ids, memberID(s.ID))
		}
	}
	return ids
}

func (r *consensus) now() int64 { return int64(max(time.Since(r.cluster.started), 1)) }

func (r *consensus) fresh(moment *atomic.Int64) bool {
	at := moment.Load()
	return at != 0 && r.now()-at < int64(staleAfter)
}

func (r *consensus) leads() bool { return r.State() == raft.Leader && r.cluster.store.Trouble() == nil }

func (r *consensus) hearsLeader() bool { return r.leads() || r.fresh(&r.heard) }

// current reports whether this node's log holds all that has been committed.
func (r *consensus) current() bool {
	return r.leads() || r.fresh(&r.level) || len(r.cluster.Catalog().Members()) == 1
}

// handOver passes the leadership to a voter in reach, which spares the cluster an
// election timeout.
func (c *Cluster) handOver(n *network) {
	r := c.raft.Load()
	if r == nil || !r.leads() {
		return
	}
	heir := n.links.furthest(r.voters())
	if heir == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(c.ctx, 2*c.config.tuning.election)
	defer cancel()
	err := await(ctx, func() raft.Future {
		return r.LeadershipTransferToServer(serverID(heir), raft.ServerAddress(serverID(heir)))
	})
	if err != nil {
		c.log.Debug("could not hand the leadership on", "error", err)
		return
	}
	// The heir may need this node's vote.
	c.news.until(ctx, func() bool { id := c.leader.Load().id; return id != 0 && id != c.id })
}
