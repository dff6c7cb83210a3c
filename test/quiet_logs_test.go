package test

import (
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAHealthyClusterLogsNoWarningAndNothingOfItsWork(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	var started []string
	for _, n := range c.Nodes {
		started = append(started, n.Stderr())
	}
	c.Nodes[1].Create("routers/audit", `{"source":"orders","dest":"audit"}`)
	load := harness.NewLoad(t, "orders", harness.Random(t))
	for _, n := range c.Nodes {
		load.Start(n.Client, 1)
	}
	load.AwaitAcks(100)
	load.AwaitEverywhere(c.Clients()...)
	for i, n := range c.Nodes {
		log := n.Stderr()[len(started[i]):]
		if strings.Count(log, "\n") > 20 || strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
			t.Errorf("%s has logged:\n%s", n.Name, log)
		}
	}
}
