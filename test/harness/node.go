package harness

import (
	"cmp"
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
	own     Host     // in a split cluster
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
	n.TakeAddress(Ports(n.t))
}

// Wipe removes a stopped node's directory.
func (n *Node) Wipe() {
	n.t.Helper()
	Must(n.t, os.RemoveAll(n.Dir))
}

// TakeAddress gives a stopped node these ports, such as another's.
func (n *Node) TakeAddress(port int) { n.Port, n.URL = port, "http://"+loopback(port) }

// ClusterAddress is where the node's peers reach its cluster port.
func (n *Node) ClusterAddress() string { return fmt.Sprint(cmp.Or(n.own.IP, n.Host), ":", n.Port+1) }

// GossipAddress is where they reach its gossip port.
func (n *Node) GossipAddress() string { return fmt.Sprint(cmp.Or(n.own.IP, n.Host), ":", n.Port+2) }

// Launch starts a process for the node, and does not wait for it.
func (n *Node) Launch() *Process {
	n.t.Helper()
	args := []string{"serve", "--name", n.Name, "--data-dir", n.Dir, "--host", n.Host, "--port", strconv.Itoa(n.Port)}
	if n.cluster != nil {
		args = append(args, "--cluster-secret", n.cluster.Secret,
			"--cluster-port", strconv.Itoa(n.Port+1), "--gossip-port", strconv.Itoa(n.Port+2))
		for _, peer := range n.cluster.Nodes {
			args = append(args, "--join", peer.GossipAddress())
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

// Restart stops the node cleanly and starts it again.
func (n *Node) Restart() {
	n.t.Helper()
	n.Stop()
	n.Start()
}

// Files returns the paths in the node's directory that match a pattern such as
// "records/wal/*", and ends the test if there are none.
func (n *Node) Files(pattern string) []string {
	n.t.Helper()
	paths, err := filepath.Glob(filepath.Join(n.Dir, pattern))
	if len(paths) == 0 {
		n.t.Fatalf("%s has no %s: %v", n.Dir, pattern, err)
	}
	return paths
}
