package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/gossip"
	"github.com/topicmesh/topicmesh/engine/record"
)

// A cluster is founded by one node, which the others then join. Of the new nodes
// that know each other, the one with the lowest id asks all the rest to pledge
// themselves to it, and founds only if none declines and enough agree. A node
// pledges itself to one founder at a time, and to none if it knows of a cluster,
// so two founders cannot both count on it.
const (
	// pledgeTerm is far longer than collecting pledges and founding takes. It
	// frees the nodes of a founder that has died.
	pledgeTerm = 10 * time.Second
	// firstIndex leaves a gap at the log's start, so that every new member is
	// sent the snapshot with which the cluster was founded.
	firstIndex = 2
)

// pledge is the founder whom a new node has promised to follow.
type pledge struct {
	mu      sync.Mutex
	founder record.MemberID
	until   time.Time
}

func (p *pledge) give(founder record.MemberID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.founder != founder && time.Now().Before(p.until) {
		return false
	}
	p.founder, p.until = founder, time.Now().Add(pledgeTerm)
	return true
}

func (p *pledge) wasGiven() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.founder != 0
}

func (p *pledge) release(founder record.MemberID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.founder == founder {
		p.until = time.Time{}
	}
}

type pledgeRequest struct {
	Release bool `json:"release,omitempty"`
}

type pledgeReply struct {
	Given bool `json:"given"`
}

const pledgeCall = call[pledgeRequest, pledgeReply]("/pledge")

func (c *Cluster) servePledge(_ context.Context, founder record.MemberID, r pledgeRequest) (pledgeReply, error) {
	if r.Release {
		c.pledge.release(founder)
		return pledgeReply{}, nil
	}
	return pledgeReply{Given: c.givePledge(founder)}, nil
}

func (c *Cluster) givePledge(founder record.MemberID) bool {
	pool := c.network.Load().pool
	sure := pool.Seeding().Tried && time.Since(c.started) >= c.config.tuning.listen
	return sure && c.clusterID() == "" && len(clustered(pool.Live())) == 0 && c.pledge.give(founder)
}

// followers returns the nodes to ask for pledges, or why this node is not to found.
func (c *Cluster) followers(n *network) ([]gossip.Node, error) {
	others := slices.DeleteFunc(n.pool.Live(), func(o gossip.Node) bool { return o.Member == c.id })
	if found, expect := c.countNames(others), c.config.BootstrapExpect; found < expect {
		return nil, fmt.Errorf("%d of the %d nodes of --bootstrap-expect have found each other", found, expect)
	}
	if i := slices.IndexFunc(others, func(o gossip.Node) bool { return o.Expect > 0 && o.Member < c.id }); i >= 0 {
		return nil, fmt.Errorf("waiting for node %q to found the cluster", others[i].Name)
	}
	return others, nil
}

func (c *Cluster) tryToFound(n *network) error {
	if _, err := c.followers(n); err != nil {
		return err
	}
	// Gossip lags. A seed that failed at its last try may by now be in a cluster, or
	// be founding one with other nodes.
	n.pool.Refresh()
	others, err := c.followers(n)
	if err != nil {
		return err
	}
	if !c.givePledge(c.id) {
		return errors.New("making sure that there is no cluster already")
	}
	pledged, declined := c.askAll(n, others, pledgeRequest{})
	if expect := c.config.BootstrapExpect; !declined && c.countNames(pledged) >= expect && len(clustered(n.pool.Live())) == 0 {
		// The pledges stand even if this fails, as it may have left a catalog.
		return c.found(min(expect, maxVoters))
	}
	c.askAll(n, pledged, pledgeRequest{Release: true})
	c.pledge.release(c.id)
	return errors.New("the other nodes are not ready to found a cluster")
}

// countNames counts this node and the others, where two of one name are one.
func (c *Cluster) countNames(others []gossip.Node) int {
	names := map[string]bool{c.config.Name: true}
	for _, o := range others {
		names[o.Name] = true
	}
	return len(names)
}

// askAll leaves out of both its results the nodes that do not answer.
func (c *Cluster) askAll(n *network, nodes []gossip.Node, request pledgeRequest) (pledged []gossip.Node, declined bool) {
	ctx, cancel := context.WithTimeout(c.ctx, rpcTimeout)
	defer cancel()
	var calls sync.WaitGroup
	var mu sync.Mutex
	for _, node := range nodes {
		calls.Go(func() {
			reply, err := pledgeCall.send(ctx, n, node.Member, request)
			if err != nil {
				n.control.hangUp(node.Member)
				return
			}
			mu.Lock()
			defer mu.Unlock()
			if reply.Given {
				pledged = append(pledged, node)
			}
			declined = declined || !reply.Given
		})
	}
	calls.Wait()
	return pledged, declined
}

// found starts a cluster that counts as formed once it has so many voters.
func (c *Cluster) found(voters int) error {
	index := uint64(firstIndex)
	if c.store.Identity().WasReset {
		// The records here carry indexes of the catalog that was lost, and what
		// is made from now on must come after them. The clock in
		// microseconds has outrun any catalog.
		index = uint64(max(time.Now().UnixMicro(), firstIndex))
	}
	clusterID := record.NewID[record.MemberID]().String()
	return c.enter(clusterID, catalog.Found(clusterID, index, c.Self(), voters))
}
