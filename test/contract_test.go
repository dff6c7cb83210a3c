package test

import (
	"net/http"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

const contractKey = "the-suite-may-do-everything"

func contractOverEachProtocol(t *testing.T, n *harness.Node) {
	for name, http2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := &http.Client{Transport: contract.NewTransport(t, http2), Timeout: 2 * time.Minute}
			contract.Run(t, contract.Target{URL: n.URL, Secret: contractKey, Client: client})
		})
	}
}

func TestASingleNodeKeepsTheContract(t *testing.T) {
	t.Parallel()
	contractOverEachProtocol(t, harness.StartNode(t, "--api-keys", contractKey))
}

func TestTheLeaderAndAFollowerKeepTheContract(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, 3, "--api-keys", contractKey)
	for _, n := range c.Nodes {
		n.Secret = contractKey
	}
	c.Start()
	c.AwaitWhole()
	for role, n := range map[string]*harness.Node{"leader": c.Leader(), "follower": c.Followers()[0]} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			contractOverEachProtocol(t, n)
		})
	}
}
