package harness

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
)

// Cluster is nodes that share a secret and have each other as seeds.
type Cluster struct {
	Nodes  []*Node
	Secret string

	t      testing.TB
	bridge *Host // nil: the nodes are on loopback
}

func newCluster(t testing.TB) *Cluster { return &Cluster{t: t, Secret: "the secret of " + t.Name()} }

// NewCluster returns nodes n1, n2 and so on, which found a cluster together once
// they have all been launched.
func NewCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := newCluster(t)
	c.addFounders(size, flags)
	return c
}

func (c *Cluster) addFounders(size int, flags []string) {
	c.t.Helper()
	for range size {
		c.Add(append([]string{"--bootstrap-expect", strconv.Itoa(size)}, flags...)...)
	}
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
	n.Name = fmt.Sprint("n", len(c.Nodes)+1)
	if c.bridge != nil {
		c.plugIn(n)
	}
	c.Adopt(n)
	return n
}

// Adopt gives a lone node the cluster's secret and seeds from its next start on.
func (c *Cluster) Adopt(n *Node) { n.cluster, c.Nodes = c, append(c.Nodes, n) }

// Without returns the other nodes.
func (c *Cluster) Without(n *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(other *Node) bool { return other == n })
}

// Start starts all nodes at once, and waits until they are ready and have a leader.
func (c *Cluster) Start() {
	c.t.Helper()
	for _, n := range c.Nodes {
		n.Launch()
	}
	for _, n := range c.Nodes {
		n.Await(n.Ready)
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
func (c *Cluster) Leader() *Node {
	c.t.Helper()
	return c.LeaderAmong(slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n.Process == nil || !n.Running() }))
}

// LeaderAmong waits until these nodes name the same one of them, and returns it.
func (c *Cluster) LeaderAmong(running []*Node) (leader *Node) {
	c.t.Helper()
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
	return c.Without(c.Leader())
}

// Member is a node as GET /v0/cluster shows it.
type Member struct{ Name, ID, URL, Role, Status string }

// View is what one node knows of its cluster.
type View struct {
	ClusterID string `json:"cluster_id"`
	Leader    string
	Nodes     []Member
}

// View asks the node about its cluster.
func (c *Client) View() (view View) {
	c.t.Helper()
	Must(c.t, c.Call("GET /v0/cluster", nil, &view))
	return view
}

// AwaitWhole waits until the nodes are one cluster with one leader, in which each
// sees just them, all alive, and as many of them voting as may.
func AwaitWhole(t testing.TB, nodes ...*Client) {
	t.Helper()
	const maxVoters = 5
	Eventually(t, func() error {
		first := nodes[0].View()
		for _, n := range nodes {
			view, alive, voters := n.View(), 0, 0
			for _, m := range view.Nodes {
				if m.Status == "alive" {
					alive++
				}
				if m.Role != "nonvoter" {
					voters++
				}
			}
			if view.Leader == "" || view.Leader != first.Leader || view.ClusterID != first.ClusterID ||
				len(view.Nodes) != len(nodes) || alive != len(nodes) || voters != min(len(nodes), maxVoters) {
				return fmt.Errorf("%s sees %+v, and %s sees %+v", n.URL, view, nodes[0].URL, first)
			}
		}
		return nil
	})
}

// AwaitWhole is the function of that name for all the cluster's nodes.
func (c *Cluster) AwaitWhole() {
	c.t.Helper()
	AwaitWhole(c.t, c.Clients()...)
}
