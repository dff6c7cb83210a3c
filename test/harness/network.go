package harness

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"testing"
)

// Host is a network namespace whose eth0 is on a bridge with its peers', as in a
// container.
type Host struct {
	PID int // of a process in it
	IP  string
}

func (h Host) launcher() []string {
	return []string{"nsenter", "--net", "--target", strconv.Itoa(h.PID)}
}

func (h Host) ip(args ...string) error {
	_, err := Tool(slices.Concat(h.launcher(), []string{"ip"}, args)...)
	return err
}

// Silence makes all that the host sends to another vanish, with no error and no
// reset, by addressing it to a network card that does not exist.
func (h Host) Silence(to Host) error {
	return h.ip("neighbour", "replace", to.IP, "lladdr", "02:00:00:00:00:00", "nud", "permanent", "dev", "eth0")
}

// Mend undoes every Silence.
func (h Host) Mend() error { return h.ip("neighbour", "flush", "dev", "eth0", "nud", "permanent") }

// NeedNamespaces ends a test that may not make or enter network namespaces.
func NeedNamespaces(t testing.TB) {
	t.Helper()
	if _, err := Tool("unshare", "--net", "nsenter", "--net=/proc/self/ns/net", "ip", "link", "add", "switch", "type", "bridge"); err != nil {
		Lacking(t, "root on Linux, with iproute2 and util-linux", err)
	}
}

// newHost makes a namespace with no way out. It lasts while a process in it waits
// for input from this one, so it cannot be left behind.
func newHost(t testing.TB, ip string) Host {
	t.Helper()
	keeper := exec.Command("cat")
	keeper.SysProcAttr = inNewNetwork()
	Must(t, keep(t, keeper))
	return Host{keeper.Process.Pid, ip}
}

// NewSplitCluster is NewCluster with each node on a host of its own, so that the
// links between them can be cut. A node's URL works only through its own client.
func NewSplitCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	NeedNamespaces(t)
	bridge := newHost(t, "")
	Must(t, bridge.ip("link", "add", "switch", "up", "type", "bridge"))
	c := newCluster(t)
	c.bridge = &bridge
	c.addFounders(size, flags)
	return c
}

// StartSplitCluster returns a NewSplitCluster that has formed.
func StartSplitCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewSplitCluster(t, size, flags...)
	c.Start()
	return c
}

// plugIn moves a new node to a host of its own on the cluster's bridge.
func (c *Cluster) plugIn(n *Node) {
	c.t.Helper()
	host := newHost(c.t, fmt.Sprint("10.77.0.", len(c.Nodes)+1))
	Must(c.t, c.bridge.ip("link", "add", n.Name, "up", "master", "switch", "type", "veth", "peer", "name", "eth0", "netns", strconv.Itoa(host.PID)))
	Must(c.t, host.ip("address", "add", host.IP+"/24", "dev", "eth0"))
	Must(c.t, host.ip("link", "set", "eth0", "up"))
	Must(c.t, host.ip("link", "set", "lo", "up"))
	n.own, n.Host, n.Launcher = host, "0.0.0.0", host.launcher()
	n.Flags = append(n.Flags, "--advertise", host.IP, "--allow-insecure-no-auth")
	n.HTTP.Transport.(*http.Transport).DialContext = func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = withinNetwork(host.PID, func() error {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
}

// Cut drops all packets between two nodes of a split cluster, running or not.
func (c *Cluster) Cut(a, b *Node) {
	c.t.Helper()
	c.CutOneWay(a, b)
	c.CutOneWay(b, a)
}

// CutOneWay drops only the packets from one to the other.
func (c *Cluster) CutOneWay(from, to *Node) {
	c.t.Helper()
	Must(c.t, from.own.Silence(to.own))
}

// Isolate cuts a node off from all the others.
func (c *Cluster) Isolate(n *Node) {
	c.t.Helper()
	for _, other := range c.Without(n) {
		c.Cut(n, other)
	}
}

// Heal undoes every cut.
func (c *Cluster) Heal() {
	c.t.Helper()
	for _, n := range c.Nodes {
		Must(c.t, n.own.Mend())
	}
}
