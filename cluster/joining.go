package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/gossip"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	searchInterval = 100 * time.Millisecond
	joinTimeout    = 5 * time.Second
	// A node that cannot join says why after firstExcuse, and then now and again.
	firstExcuse, excuseInterval = 3 * time.Second, 30 * time.Second
)

// findCluster joins or founds a cluster, and ends when this node is in one.
func (c *Cluster) findCluster() {
	excuseAt := time.Now().Add(firstExcuse)
	for c.raft.Load() == nil && c.failure.Err() == nil {
		news := c.news.next()
		err := c.tryToEnter(c.network.Load())
		if err != nil && time.Now().After(excuseAt) && c.ctx.Err() == nil {
			c.log.Warn("not in a cluster yet", "reason", err)
			excuseAt = time.Now().Add(excuseInterval)
		}
		if !sleep.Until(c.ctx, searchInterval, news) {
			return
		}
	}
}

func (c *Cluster) tryToEnter(n *network) error {
	seeding := n.pool.Seeding()
	if members := clustered(n.pool.Live()); len(members) > 0 {
		return c.join(n, members, seeding.Unanswered)
	}
	switch {
	case seeding.Unanswered != nil && len(n.pool.Live()) == 0:
		return fmt.Errorf("--join: %w", seeding.Unanswered)
	case c.config.BootstrapExpect == 0:
		return errors.New("no cluster has been found; give --join an address of one, or found one with --bootstrap-expect")
	}
	return c.tryToFound(n)
}

func clustered(nodes []gossip.Node) []gossip.Node {
	return slices.DeleteFunc(nodes, func(n gossip.Node) bool { return n.Cluster == "" })
}

// join applies to the nodes of a cluster in turn. If it has heard from two
// clusters, only the nodes that it was pointed at count.
func (c *Cluster) join(n *network, members []gossip.Node, unanswered error) error {
	first := members[0].Cluster
	if slices.ContainsFunc(members, func(m gossip.Node) bool { return m.Cluster != first }) {
		members = slices.DeleteFunc(members, func(m gossip.Node) bool { return !n.pool.IsSeed(m.Addr) })
	}
	if c.pledge.wasGiven() {
		unanswered = nil // the founder counts on this node
	}
	request := application{Name: c.config.Name, Contact: n.contact, OnlyReplace: unanswered != nil}
	err := errors.New("nodes of several clusters share this secret, and --join names none of them")
	for _, m := range members {
		var v verdict
		if v, err = c.apply(n, m.Member, request); err == nil && v.Leader != 0 {
			v, err = c.apply(n, v.Leader, request)
		}
		switch {
		case v.Refusal != "":
			c.setFailure(errors.New(v.Refusal))
			return nil
		case v.Cluster != "":
			return c.enter(v.Cluster, nil)
		case err == nil && unanswered != nil:
			err = fmt.Errorf("--join: %w", unanswered)
		case err == nil:
			err = errors.New("the cluster has no leader to let this node in; a majority of its voters must be up")
		}
	}
	return err
}

func (c *Cluster) apply(n *network, to record.MemberID, request application) (verdict, error) {
	ctx, cancel := context.WithTimeout(c.ctx, joinTimeout)
	defer cancel()
	v, err := joinCall.send(ctx, n, to, request)
	if err != nil {
		n.control.hangUp(to)
	}
	return v, err
}

// enter binds the data directory to a cluster and starts Raft. A founder passes
// the first catalog.
func (c *Cluster) enter(clusterID string, first *catalog.State) error {
	if err := c.store.Bind(clusterID, first); err != nil {
		return err
	}
	if n := c.network.Load(); n != nil {
		n.pool.SetCluster(c.clusterID())
		c.log.Info("entered a cluster", "cluster", c.clusterID(), "founder", first != nil)
	}
	err := c.catchUpWithSnapshot()
	if err == nil {
		err = c.startRaft()
	}
	if err != nil && c.ctx.Err() == nil {
		c.setFailure(err)
	}
	return err
}
