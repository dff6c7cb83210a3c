package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"
	"unicode/utf8"

	"github.com/hashicorp/memberlist"

	"github.com/topicmesh/topicmesh/cluster/gossip"
)

const (
	minSecretLength = 16
	maxVoters       = 5
)

// Config is how a node takes part in a cluster.
type Config struct {
	Dir  string // the data directory, which the caller has locked
	Name string // "" is the remembered name, or at first the host's
	// Secret keys all traffic between nodes. Without one the node is a cluster
	// by itself and opens no port.
	Secret    string
	Host      string // to bind both ports on
	Advertise string // the host that peers should use; "" works it out
	// ClusterPort and GossipPort are picked by the system if 0.
	ClusterPort, GossipPort int
	// Join holds gossip addresses. One without a port has this node's gossip port.
	Join []string
	// BootstrapExpect is how many new nodes found a cluster together. With 0 a
	// new node waits to be let into one.
	BootstrapExpect int
	// URL and Version are shown in Status. An unspecified host in URL is replaced
	// with the advertised one.
	URL, Version string
	// MaxTopics and MaxRouters bind the changes made through this node; 0 is no cap.
	MaxTopics, MaxRouters int
	Logger                *slog.Logger

	tuning *tuning // nil but in tests
}

// CheckSecret says why a secret will not do for a cluster, without quoting it.
func CheckSecret(secret string) error {
	if utf8.RuneCountInString(secret) < minSecretLength {
		return fmt.Errorf("the secret needs at least %d characters", minSecretLength)
	}
	return nil
}

func (c *Config) check() error {
	if err := CheckSecret(c.Secret); c.Secret != "" && err != nil {
		return fmt.Errorf("--cluster-secret: %w", err)
	}
	switch {
	case c.Secret == "" && (len(c.Join) > 0 || c.BootstrapExpect != 0):
		return errors.New("--join and --bootstrap-expect need --cluster-secret")
	case c.BootstrapExpect < 0:
		return errors.New("--bootstrap-expect must not be negative")
	case c.GossipPort != int(uint16(c.GossipPort)) || c.ClusterPort != int(uint16(c.ClusterPort)):
		return errors.New("--cluster-port and --gossip-port are 0 to 65535")
	}
	for _, seed := range c.Join {
		if _, _, err := gossip.SplitSeed(seed); err != nil {
			return fmt.Errorf("--join: %w", err)
		}
	}
	return nil
}

// tuning is what tests may scale or stand in for.
type tuning struct {
	election time.Duration // a follower stands after one to three of these without a leader
	probe    time.Duration // between gossip's failure checks
	// listen is how long a new node waits before it founds a cluster, so that the
	// members of one that it belonged to before a wipe can find it first.
	listen time.Duration
	// A queue's home goes on for tenure after it last heard a majority, and is
	// replaced when it has not been seen standing for homeless. The sum of the two
	// is about how long a failover takes.
	tenure, homeless time.Duration

	snapshotEvery uint64
	snapshotCheck time.Duration
	// trailing is how many entries stay in the log behind a snapshot, so that a
	// follower that is only a little behind is not sent the whole catalog.
	trailing uint64

	diskFault  func() error
	connect    func(ctx context.Context, network, addr string) (net.Conn, error)
	wrapGossip func(memberlist.NodeAwareTransport) memberlist.NodeAwareTransport
}

func defaultTuning() *tuning {
	return &tuning{
		election:      500 * time.Millisecond,
		probe:         time.Second,
		listen:        750 * time.Millisecond,
		tenure:        2500 * time.Millisecond,
		homeless:      4500 * time.Millisecond,
		snapshotEvery: 8192,
		snapshotCheck: 2 * time.Second,
		trailing:      4 * maxInFlight,
	}
}
