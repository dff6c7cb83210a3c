package cluster

import (
	"context"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// wires stands between the nodes of a test and their real sockets. It can cut
// them apart, and it lets nothing out to an address that none of them holds.
type wires struct {
	mu     sync.Mutex
	owners map[string]*node
	cuts   map[[2]*node]bool
	healed signal
	// deaf is a node that its peers hear but whose own connections carry no replies.
	deaf atomic.Pointer[node]
}

func (w *wires) plug(n *node, contact catalog.Contact) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.owners == nil {
		w.owners = map[string]*node{}
	}
	w.owners[contact.PeerAddr], w.owners[contact.GossipAddr] = n, n
}

func (w *wires) unplug(n *node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.owners, func(_ string, owner *node) bool { return owner == n })
}

// cut drops all traffic between one node and some others, without a sign.
func (w *wires) cut(n *node, from ...*node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cuts == nil {
		w.cuts = map[[2]*node]bool{}
	}
	for _, other := range from {
		w.cuts[[2]*node{n, other}], w.cuts[[2]*node{other, n}] = true, true
	}
}

func (w *wires) heal() {
	w.mu.Lock()
	w.cuts = nil
	w.mu.Unlock()
	w.healed.raise()
}

func (w *wires) owner(addr string) *node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.owners[addr]
}

func (w *wires) isCut(a, b *node) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.cuts[[2]*node{a, b}]
}

func (w *wires) connect(from *node) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		if !w.healed.until(ctx, func() bool { return !w.isCut(from, w.owner(addr)) }) {
			return nil, ctx.Err()
		}
		to := w.owner(addr)
		if to == nil {
			return nil, syscall.ECONNREFUSED
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return &wire{Conn: conn, wires: w, from: from, to: to}, nil
	}
}

// wire is a connection that stays silent for good once it has lost a byte.
type wire struct {
	net.Conn
	wires    *wires
	from, to *node
	broken   atomic.Bool
}

func (c *wire) loses(also bool) bool {
	if also || c.wires.isCut(c.from, c.to) {
		c.broken.Store(true)
	}
	return c.broken.Load()
}

func (c *wire) Write(p []byte) (int, error) {
	if c.loses(false) {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *wire) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if err != nil || !c.loses(c.wires.deaf.Load() == c.from) {
			return n, err
		}
	}
}

func (w *wires) wrapGossip(from *node) func(memberlist.NodeAwareTransport) memberlist.NodeAwareTransport {
	return func(sockets memberlist.NodeAwareTransport) memberlist.NodeAwareTransport {
		return gossipWires{sockets, w, from}
	}
}

type gossipWires struct {
	memberlist.NodeAwareTransport
	wires *wires
	from  *node
}

func (g gossipWires) open(addr string) bool {
	to := g.wires.owner(addr)
	return to != nil && !g.wires.isCut(g.from, to)
}

func (g gossipWires) WriteToAddress(p []byte, to memberlist.Address) (time.Time, error) {
	if !g.open(to.Addr) {
		return time.Now(), nil
	}
	return g.NodeAwareTransport.WriteToAddress(p, to)
}

func (g gossipWires) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	if !g.open(to.Addr) {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.EHOSTUNREACH}
	}
	return g.NodeAwareTransport.DialAddressTimeout(to, timeout)
}
