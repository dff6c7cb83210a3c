package harness

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// Node is a data directory and an address that outlive the processes which use
// them. Its fields may be changed while it is stopped.
type Node struct {
	*Process // the latest
	*Client

	Name, Dir string
	Host      string
	Port      int // of the API; the cluster port and the gossip port follow it
	Flags     []string
	Env       []string
	Launcher  []string

	t       testing.TB
	cluster *Cluster // nil: it stands alone
}

// NewNode returns a lone node that has not been started.
func NewNode(t testing.TB, flags ...string) *Node {
	t.Helper()
	n := &Node{t: t, Name: "solo", Dir: filepath.Join(t.TempDir(), "data"), Host: "127.0.0.1", Flags: flags, Client: NewClient(t, "")}
	n.Move()
	return n
}

// StartNode returns a lone node that is ready.
func StartNode(t testing.TB, flags ...string) *Node {
	t.Helper()
	n := NewNode(t, flags...)
	n.Start()
	return n
}

// Move gives a stopped node new ports.
func (n *Node) Move() {
	n.t.Helper()
	n.Port = Ports(n.t)
	n.URL = fmt.Sprintf("http://%s:%d", n.Host, n.Port)
}

// Wipe removes a stopped node's directory.
func (n *Node) Wipe() {
	n.t.Helper()
	Must(n.t, os.RemoveAll(n.Dir))
}

func (n *Node) gossipPort() int { return n.Port + 2 }

// Launch starts a process for the node, and does not wait for it.
func (n *Node) Launch() *Process {
	n.t.Helper()
	args := []string{"serve", "--name", n.Name, "--data-dir", n.Dir, "--host", n.Host, "--port", strconv.Itoa(n.Port)}
	if n.cluster != nil {
		args = append(args, "--cluster-secret", n.cluster.secret,
			"--cluster-port", strconv.Itoa(n.Port+1), "--gossip-port", strconv.Itoa(n.gossipPort()))
		for _, peer := range n.cluster.Nodes {
			args = append(args, "--join", fmt.Sprintf("%s:%d", peer.Host, peer.gossipPort()))
		}
	}
	n.HTTP.CloseIdleConnections() // they were to the last process
	n.Process = Command{Args: slices.Concat(args, n.Flags), Env: n.Env, Launcher: n.Launcher}.Start(n.t)
	return n.Process
}

// Start starts a process for the node and waits until it is ready.
func (n *Node) Start() {
	n.t.Helper()
	n.Launch().Await(n.Ready)
}

// Offline runs a command such as "check" on the node's directory.
func (n *Node) Offline(args ...string) *Process {
	n.t.Helper()
	return Run(n.t, append(args, "--data-dir", n.Dir)...)
}

// Cluster is nodes that share a secret and have each other as seeds.
type Cluster struct {
	Nodes []*Node

	t      testing.TB
	secret string
}

// NewCluster returns nodes n1, n2 and so on, which found a cluster together once
// they have all been launched.
func NewCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := &Cluster{t: t, secret: "the secret of " + t.Name()}
	for range size {
		c.Add(append([]string{"--bootstrap-expect", strconv.Itoa(size)}, flags...)...)
	}
	return c
}

// StartCluster returns a cluster that has formed.
func StartCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, size, flags...)
	c.Start()
	return c
}

// Add returns one more node, which has not been started.
func (c *Cluster) Add(flags ...string) *Node {
	c.t.Helper()
	n := NewNode(c.t, flags...)
	n.Name, n.cluster = fmt.Sprint("n", len(c.Nodes)+1), c
	c.Nodes = append(c.Nodes, n)
	return n
}

// Start starts all nodes at once, and waits until they are ready and have a leader.
func (c *Cluster) Start() {
	c.t.Helper()
	for _, n := range c.Nodes {
		n.Launch()
	}
	for _, n := range c.Nodes {
		n.Process.Await(n.Ready)
	}
	c.Leader()
}

// Clients returns each node's client.
func (c *Cluster) Clients() []*Client {
	clients := make([]*Client, len(c.Nodes))
	for i, n := range c.Nodes {
		clients[i] = n.Client
	}
	return clients
}

// Leader waits until the running nodes name the same one of them, and returns it.
func (c *Cluster) Leader() (leader *Node) {
	c.t.Helper()
	running := slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n.Process == nil || !n.Running() })
	Eventually(c.t, func() error {
		leader = nil
		for _, n := range running {
			var status struct{ Leader string }
			if err := n.Call("GET /v0/cluster", nil, &status); err != nil {
				return err
			}
			i := slices.IndexFunc(running, func(other *Node) bool { return other.Name == status.Leader })
			if i < 0 || leader != nil && leader != running[i] {
				return fmt.Errorf("%s takes %q for the leader", n.Name, status.Leader)
			}
			leader = running[i]
		}
		if leader == nil {
			return errors.New("no node is running")
		}
		return nil
	})
	return leader
}

// Followers returns the nodes other than the leader.
func (c *Cluster) Followers() []*Node {
	c.t.Helper()
	leader := c.Leader()
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n == leader })
}
