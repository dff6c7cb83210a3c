// Package gossip is a part of the topicmesh server. It finds the other nodes and
// their present addresses through memberlist, encrypted under the cluster's key.
//
// What it reports is a hint. It decides nothing about membership, which is the
// catalog's, and the peer handshake confirms who is at an address.
package gossip

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	exchangeTimeout  = 2 * time.Second
	broadcastTimeout = 100 * time.Millisecond
	bindTries        = 10 // a picked TCP port may be taken for UDP
)

// Node is one running process, as it describes itself.
type Node struct {
	Member   record.MemberID `json:"member"`
	Run      int64           `json:"run"` // when the process started, in ns
	Name     string          `json:"name"`
	Cluster  string          `json:"cluster,omitempty"`
	Expect   int             `json:"expect,omitempty"` // the nodes it would found a cluster with
	PeerPort uint16          `json:"peer_port"`
	Addr     netip.AddrPort  `json:"-"` // its gossip address
}

// PeerAddr is the address of the node's cluster port.
func (n Node) PeerAddr() string { return netip.AddrPortFrom(n.Addr.Addr(), n.PeerPort).String() }

// key is the node's name in memberlist. It is new for each run, because
// memberlist refuses a known name on a new address until it has timed the old out.
func (n Node) key() string { return fmt.Sprintf("%s/%x", n.Member, n.Run) }

// Options configure a Pool.
type Options struct {
	Self      Node // but for Addr
	Bind      netip.AddrPort
	Advertise netip.Addr
	Key       []byte
	Seeds     []string // hosts, with or without a port
	Logger    *slog.Logger
	// Changed is called, and must not block, when the Pool has news.
	Changed func()
	// Probe is the time between failure checks, and scales the other timings.
	Probe time.Duration
	// Wrap, if set, stands between memberlist and its sockets.
	Wrap func(memberlist.NodeAwareTransport) memberlist.NodeAwareTransport
}

// Pool is this node's view of the others.
type Pool struct {
	options  Options
	list     *memberlist.Memberlist
	sockets  *sockets
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup
	warnings throttle

	// mu is taken inside memberlist's locks, so it is never held in a call to it.
	mu      sync.Mutex
	self    Node
	live    map[string]Node
	last    map[record.MemberID]Node // the latest run heard of, live or not
	seeds   []seed
	foreign *Node // a node of another cluster at one of the seeds
}

// Start binds the gossip port and begins to look for the seeds. When ctx ends, so
// do that search and any Knock; Close is still due.
func Start(ctx context.Context, options Options) (*Pool, error) {
	p := &Pool{
		options: options, self: options.Self,
		live: map[string]Node{}, last: map[record.MemberID]Node{}, seeds: make([]seed, len(options.Seeds)),
	}
	p.ctx, p.cancel = context.WithCancel(ctx)
	logger := log.New(logWriter{p}, "", 0)
	var err error
	if p.sockets, err = bind(p.ctx, options.Bind, logger); err != nil {
		p.cancel()
		return nil, err
	}
	p.self.Addr = netip.AddrPortFrom(options.Advertise, uint16(p.sockets.GetAutoBindPort()))

	config := memberlist.DefaultLANConfig()
	config.Name, config.Logger, config.SecretKey = p.self.key(), logger, options.Key
	config.AdvertiseAddr, config.AdvertisePort = options.Advertise.String(), int(p.self.Addr.Port())
	config.Delegate, config.Events, config.Alive = delegate{p}, delegate{p}, delegate{p}
	config.ProbeInterval, config.ProbeTimeout = options.Probe, options.Probe/2
	config.GossipInterval, config.PushPullInterval = options.Probe/5, 10*options.Probe
	config.GossipToTheDeadTime, config.TCPTimeout = 10*options.Probe, exchangeTimeout
	config.Transport = p.sockets
	if options.Wrap != nil {
		config.Transport = options.Wrap(p.sockets)
	}
	if p.list, err = memberlist.Create(config); err != nil {
		p.cancel()
		return nil, errors.Join(err, p.sockets.Shutdown())
	}
	for i := range options.Seeds {
		p.workers.Go(func() { p.followSeed(i) })
	}
	return p, nil
}

// Self returns this node.
func (p *Pool) Self() Node {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.self
}

// SetCluster announces the cluster that this node now belongs to. Nodes of any
// other are ignored from then on.
func (p *Pool) SetCluster(id string) {
	p.mu.Lock()
	p.self.Cluster = id
	p.mu.Unlock()
	// memberlist drops an update, and reports no error, if it refutes a rumour meanwhile.
	for meta := (delegate{p}).NodeMeta(0); !bytes.Equal(p.list.LocalNode().Meta, meta); {
		_ = p.list.UpdateNode(time.Nanosecond) // the news spreads without being waited for
	}
}

// Live returns the other processes that are thought to run, the latest started first.
func (p *Pool) Live() []Node {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.SortedFunc(maps.Values(p.live), func(a, b Node) int { return cmp.Compare(b.Run, a.Run) })
}

// Find returns the latest live run of a member, or else the last one heard of,
// or else the zero Node.
func (p *Pool) Find(member record.MemberID) (node Node, live bool) {
	for _, n := range p.Live() {
		if n.Member == member {
			return n, true
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last[member], false
}

// Knock swaps views with whoever is at an address. memberlist never calls on a
// node that it has given up, so this is what mends a long partition.
func (p *Pool) Knock(addr netip.AddrPort) error {
	_, err := p.list.Join([]string{addr.String()})
	return err
}

// Close tells the others that this process is going, and closes the port.
func (p *Pool) Close() error {
	p.cancel()
	p.workers.Wait()
	_ = p.list.Leave(broadcastTimeout) // those who miss it find out by probing
	return p.list.Shutdown()
}

// delegate receives memberlist's calls.
type delegate struct{ *Pool }

func describe(n *memberlist.Node) (Node, error) {
	var node Node
	err := json.Unmarshal(n.Meta, &node)
	ip, _ := netip.AddrFromSlice(n.Addr)
	node.Addr = netip.AddrPortFrom(ip.Unmap(), n.Port)
	return node, err
}

func (d delegate) NodeMeta(int) []byte {
	meta, _ := json.Marshal(d.Self()) // plain fields, and within the limit with the longest name
	return meta
}

// NotifyAlive keeps clusters that share a secret from merging.
func (d delegate) NotifyAlive(n *memberlist.Node) error {
	node, err := describe(n)
	if err != nil {
		return err
	}
	own := d.Self().Cluster
	if own == "" || node.Cluster == "" || node.Cluster == own {
		return nil
	}
	if d.IsSeed(node.Addr) {
		d.mu.Lock()
		d.foreign = &node
		d.mu.Unlock()
		d.options.Changed()
	}
	d.warn("ignoring a node of another cluster", "name", node.Name, "addr", node.Addr, "cluster", node.Cluster)
	return errors.New("it belongs to another cluster")
}

func (d delegate) NotifyJoin(n *memberlist.Node) {
	node, err := describe(n)
	if err != nil || n.Name == d.options.Self.key() {
		return
	}
	d.mu.Lock()
	d.live[n.Name] = node
	if node.Run >= d.last[node.Member].Run {
		d.last[node.Member] = node
	}
	d.mu.Unlock()
	d.options.Changed()
}

func (d delegate) NotifyUpdate(n *memberlist.Node) { d.NotifyJoin(n) }

func (d delegate) NotifyLeave(n *memberlist.Node) {
	d.mu.Lock()
	delete(d.live, n.Name)
	d.mu.Unlock()
	d.options.Changed()
}

func (delegate) NotifyMsg([]byte)                {}
func (delegate) GetBroadcasts(_, _ int) [][]byte { return nil }
func (delegate) LocalState(bool) []byte          { return nil }
func (delegate) MergeRemoteState([]byte, bool)   {}
