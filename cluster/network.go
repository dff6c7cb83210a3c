package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/gossip"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// network is all that a node with a secret has and a lone one has not.
type network struct {
	cluster      *Cluster
	contact      catalog.Contact
	port         *peer.Port
	pool         *gossip.Pool
	raftListener *peer.Listener
	control      *control
	links        *links
}

// Handle serves other packages' traffic on the cluster port, and must be called
// before Start. Only current members get through. The context ends, and the
// connection is closed, when the caller departs or this node closes; the
// connection is also closed when serve returns.
func (c *Cluster) Handle(service string, serve func(ctx context.Context, from record.MemberID, conn net.Conn)) {
	c.services[service] = func(ctx context.Context, conn *peer.Conn) {
		serve(ctx, record.MemberID(conn.Remote.Member), conn)
	}
}

// Dial connects to a service of another member, wherever that is now. The context
// bounds only the dial. A member that has not yet heard of this one refuses, so
// callers retry.
func (c *Cluster) Dial(ctx context.Context, to record.MemberID, service string) (net.Conn, error) {
	n := c.network.Load()
	if n == nil {
		return nil, errors.New("this node has no cluster port")
	}
	node, _ := n.pool.Find(to)
	addr := node.PeerAddr()
	if node.Member == 0 {
		m, _ := c.Catalog().Member(to)
		if addr = m.PeerAddr; addr == "" {
			return nil, fmt.Errorf("the address of member %s is not known", to)
		}
	}
	conn, err := n.port.Dial(ctx, addr, uint64(to), service)
	if refusal, ok := errors.AsType[*peer.Refusal](err); ok && refusal.Reason == peer.Removed {
		c.setFailure(errRemoved)
	}
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (c *Cluster) identity() peer.Identity {
	return peer.Identity{Cluster: c.clusterID(), Member: uint64(c.id), Run: c.started.UnixNano()}
}

func (c *Cluster) admitHello(hello peer.Hello) *peer.Refusal {
	state, from := c.Catalog(), record.MemberID(hello.From.Member)
	switch {
	case isGone(state, from):
		return peer.Refuse(peer.Removed, "node %q is no longer a member", state.MemberName(from))
	case hello.Service == controlService: // how a stranger asks to join
		return nil
	case hello.From.Cluster == "" || hello.From.Cluster != c.clusterID():
		return peer.Refuse(peer.NotMember, "the two nodes are not yet in one cluster")
	case hello.Service == raftService: // a node that is behind may not know its leader yet
		return nil
	case !state.IsMember(from):
		return peer.Refuse(peer.NotMember, "%s is not known here as a member", from)
	}
	return nil
}

func (c *Cluster) openNetwork() error {
	config := c.config
	keys, err := peer.DeriveKeys(config.Secret)
	if err != nil {
		return err
	}
	bind, public, err := gossip.Addresses(c.ctx, config.Host, config.Advertise, config.Join)
	if err != nil {
		return err
	}
	n := &network{cluster: c, raftListener: peer.NewListener(memberAddr(c.id))}
	n.control, n.links = newControl(c), &links{network: n, byMember: map[record.MemberID]*link{}}
	c.services[raftService], c.services[controlService] = n.raftListener.Serve, n.control.listener.Serve
	n.port, err = peer.Listen(peer.Options{
		Addr: netip.AddrPortFrom(bind, uint16(config.ClusterPort)).String(),
		Keys: keys, Self: c.identity, Services: c.services, Admit: c.admitHello, Logger: c.log, Connect: config.tuning.connect,
	})
	if err != nil {
		return fmt.Errorf("--cluster-port: %w", err)
	}
	n.pool, err = gossip.Start(c.ctx, gossip.Options{
		Self: gossip.Node{
			Member: c.id, Run: c.identity().Run, Name: config.Name, Cluster: c.clusterID(),
			Expect: config.BootstrapExpect, PeerPort: n.port.Addr().AddrPort().Port(),
		},
		Bind: netip.AddrPortFrom(bind, uint16(config.GossipPort)), Advertise: public, Key: keys.Gossip, Seeds: config.Join,
		Logger: c.log, Changed: c.news.raise, Probe: config.tuning.probe, Wrap: config.tuning.wrapGossip,
	})
	if err != nil {
		return errors.Join(fmt.Errorf("--gossip-port: %w", err), n.port.Close())
	}
	self := n.pool.Self()
	n.contact = catalog.Contact{
		PeerAddr: self.PeerAddr(), GossipAddr: self.Addr.String(), URL: reachableURL(config.URL, public), Version: config.Version,
	}
	c.network.Store(n)
	c.workers.Go(n.control.serve)
	c.workers.Go(n.watchForMistakes)
	n.links.match(c.Catalog())
	n.port.Serve()
	return nil
}

func reachableURL(text string, public netip.Addr) string {
	u, err := url.Parse(text)
	if err != nil || u.Port() == "" {
		return text
	}
	if ip, _ := netip.ParseAddr(u.Hostname()); u.Hostname() == "" || ip.IsUnspecified() {
		u.Host = net.JoinHostPort(public.String(), u.Port())
	}
	return u.String()
}

// follow brings the connections in line with a change of the members.
func (n *network) follow(change catalog.Change) {
	n.links.match(change.After)
	for _, m := range change.After.Roster() {
		if isGone(change.After, m.ID) && !isGone(change.Before, m.ID) {
			n.port.Disconnect(uint64(m.ID))
		}
	}
}

func (n *network) closePort() error {
	err := errors.Join(n.raftListener.Close(), n.control.listener.Close(), n.port.Close())
	n.links.close()
	return err
}

// watchForMistakes fails a node that was started in a way that can never work.
func (n *network) watchForMistakes() {
	c := n.cluster
	for {
		news := c.news.next()
		// A node with peers of its own only ignores a stranger, whose address
		// may once have been a member's.
		if foreign := n.pool.Seeding().Foreign; foreign != nil && len(c.Catalog().Roster()) == 1 {
			c.setFailure(fmt.Errorf("--join: node %q at %s belongs to another cluster (%s) than this data directory (%s), "+
				"and clusters do not merge; to join it, start on an empty data directory",
				foreign.Name, foreign.Addr, foreign.Cluster, c.clusterID()))
		}
		for _, node := range n.pool.Live() {
			if node.Member == c.id && n.isOlderTwin(node) {
				c.setFailure(fmt.Errorf("node %q is already running at %s, on a copy of this data directory; "+
					"a new node needs an empty one", node.Name, node.Addr))
			}
		}
		if !sleep.Until(c.ctx, c.config.tuning.probe, news) {
			return
		}
	}
}

// isOlderTwin tells a second process with this member's id from gossip's memory
// of this node's last run.
func (n *network) isOlderTwin(node gossip.Node) bool {
	c := n.cluster
	ctx, cancel := context.WithTimeout(c.ctx, rpcTimeout)
	defer cancel()
	conn, err := n.port.Dial(ctx, node.PeerAddr(), uint64(c.id), controlService)
	if err != nil {
		return false
	}
	_ = conn.Close()
	return conn.Remote.Run < c.identity().Run
}
