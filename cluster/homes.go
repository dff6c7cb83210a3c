package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// A queue's home acts on its own word, so two nodes must never both think that
// they are the home. No clocks are compared to that end, only their rates.
//
// A voter's answer to a ping says how far its log reaches. It vouches for the
// caller, from the moment the ping was sent and for the length of a tenure, once
// the caller has applied that far. A node stands while a majority vouches for it.
// A move is committed only when a majority has it in its log, so whoever is
// vouched for after that has applied it. A successor therefore need only wait one
// tenure from when it learns of the move.

// vouch is one answer to a ping.
type vouch struct {
	sent  time.Time
	index uint64 // that must have been applied for it to count
}

// vouches keeps what a voter last said that counts, and the next that will. While
// the catalog keeps changing, the very latest might never do so.
type vouches struct{ counted, next vouch }

func (v *vouches) add(latest vouch, applied uint64) {
	if v.next.index <= applied {
		v.counted, v.next = v.next, latest
	} else if latest.index <= v.next.index { // or the entry was never committed
		v.next = latest
	}
}

func (v *vouches) latest(applied uint64) time.Time {
	if v.next.index <= applied {
		return v.next.sent
	}
	return v.counted.sent
}

// logged is the last change to the catalog that this node has in its log.
func (c *Cluster) logged() uint64 {
	if c.clusterID() == "" {
		return 0 // the log is not open yet
	}
	return max(c.Catalog().Index(), c.store.Log.LastChange())
}

// Standing returns the catalog, and whether this node may act as the home that it
// names: no other node can have begun to. It never waits.
func (c *Cluster) Standing() (state *catalog.State, stands bool) {
	state = c.Catalog()
	return state, c.hasMajority(state, func(l *link) time.Time { return l.vouchedAt(state.Index()) })
}

// HasSucceeded reports whether the earlier homes have stopped, of all the queues that
// the last call of Catalog or Standing showed as this node's. The wait allows for
// clocks that run at rates five in a hundred apart.
func (c *Cluster) HasSucceeded() bool {
	return time.Since(c.started)-time.Duration(c.inherited.Load()) > c.config.tuning.tenure*21/20
}

// noteInheritance is called before a change is shown.
func (c *Cluster) noteInheritance(change catalog.Change) {
	for _, t := range change.Topics {
		if was := change.Before.TopicByID(t.ID); t.Home == c.id && t.Numbers.Base > 0 && (was == nil || was.Numbers.Base != t.Numbers.Base) {
			c.inherited.Store(int64(time.Since(c.started)))
			return
		}
	}
}

// hasMajority reports whether most voters are this node or have a moment that lies
// within the last tenure.
func (c *Cluster) hasMajority(state *catalog.State, moment func(*link) time.Time) bool {
	n, voters, count := c.network.Load(), 0, 0
	for _, m := range state.Roster() {
		if !m.Voter {
			continue
		}
		if voters++; m.ID == c.id {
			count++
		} else if n != nil {
			if l := n.links.get(m.ID); l != nil && time.Since(moment(l)) < c.config.tuning.tenure {
				count++
			}
		}
	}
	return count > voters/2
}

// CatalogChanged returns a channel that is closed when Catalog next changes.
func (c *Cluster) CatalogChanged() <-chan struct{} { return c.applied.next() }

// tendHomes has this node, whenever it leads, take over the queues of a home that
// has departed or has not been seen standing for a while.
func (c *Cluster) tendHomes() {
	// Silence says something of a home only while this node hears most others.
	hearingSince := time.Now()
	for sleep.For(c.ctx, tendInterval) {
		state := c.Catalog()
		if !c.hasMajority(state, (*link).answeredAt) {
			hearingSince = time.Now()
		} else if c.raft.Load().leads() {
			for home := range state.Homes() {
				if c.hasLost(state, home, hearingSince) {
					c.takeOver(home)
				}
			}
		}
	}
}

func (c *Cluster) hasLost(state *catalog.State, home record.MemberID, hearingSince time.Time) bool {
	n := c.network.Load()
	if !state.IsMember(home) {
		return true
	} else if home == c.id || n == nil {
		return false
	}
	l := n.links.get(home)
	return l != nil && min(time.Since(l.stoodAt()), time.Since(hearingSince)) > c.config.tuning.homeless
}

// takeOver goes by append rather than change, since only a leader's view counts.
func (c *Cluster) takeOver(home record.MemberID) {
	cmd := catalog.Command{Request: c.requests.open(), From: c.id, MoveHomes: &catalog.MoveHomes{From: home, To: c.id}}
	defer c.requests.finish(cmd.Request)
	ctx, cancel := context.WithTimeout(c.ctx, quorumPatience)
	defer cancel()
	if err := c.commit(ctx, cmd); err == nil {
		c.log.Info("this node takes over the queues of a home that is gone", "home", c.Catalog().MemberName(home))
	}
}

// errNoHeir is why HandOverHomes did nothing.
var errNoHeir = errors.New("no member within reach has been running for longer than this node")

// HandOverHomes moves queues from this node to the member within reach that has
// been running longest, and so holds most of what lives only in memory.
func (c *Cluster) HandOverHomes(ctx context.Context, queues []record.TopicID) error {
	heir, started := c.id, c.identity().Run
	if n := c.network.Load(); n != nil {
		for _, l := range n.links.all() {
			if v := l.look(); v.reach == answering && !v.stuck && v.run < started {
				heir, started = l.member, v.run
			}
		}
	}
	if heir == c.id {
		return errNoHeir
	}
	return c.MoveHomes(ctx, queues, heir)
}

// MoveHomes moves queues from this node to another member.
func (c *Cluster) MoveHomes(ctx context.Context, queues []record.TopicID, heir record.MemberID) error {
	for batch := range slices.Chunk(queues, adoptBatch) {
		if _, err := c.change(ctx, catalog.Command{MoveHomes: &catalog.MoveHomes{From: c.id, To: heir, Topics: batch}}); err != nil {
			return err
		}
	}
	return nil
}

// ReserveNumbers lets the home of a queue number its jobs up to seq.
func (c *Cluster) ReserveNumbers(ctx context.Context, queue *catalog.Topic, seq record.Seq) error {
	_, err := c.change(ctx, catalog.Command{ReserveNumbers: &catalog.ReserveNumbers{Topic: queue.ID, Base: queue.Numbers.Base, Seq: seq}})
	return err
}
