package api

import (
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
)

func TestANodeKeepsTheContract(t *testing.T) {
	n := newNode(t).withKeys(t, "root").start(t)
	overEachProtocol(t, func(t *testing.T, p protocol) {
		target := n.target(t, p)
		target.Secret = "root"
		contract.Run(t, target)
	})
	if held := n.server.bodies.Held(); held != 0 {
		t.Errorf("bodies still hold %d bytes", held)
	}
}
