package test

import (
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestWhatIsWrittenOnAnyNodeIsReadOnEvery(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	sources := harness.NewSources(t, 6)
	sources.Write("net-http", c.Clients(), func() {}) // and the first appends race to create the topic
	sources.Check("net-http", c.Clients())
}

func TestANodeKilledAmidWritesLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	for class, victimOf := range map[string]func(*harness.Cluster) *harness.Node{
		"disk":  (*harness.Cluster).Leader,
		"fsync": func(c *harness.Cluster) *harness.Node { return c.Followers()[0] },
	} {
		t.Run(class, func(t *testing.T) {
			t.Parallel()
			c := harness.StartCluster(t, 3)
			c.Nodes[0].Create("topics/net-http", `{"durability":"`+class+`"}`)
			sources, victim := harness.NewSources(t, 6), victimOf(c)
			sources.Write("net-http", c.Clients(), func() {
				victim.Kill()
				victim.Start()
			})
			sources.Check("net-http", c.Clients())
		})
	}
}

func TestARouterMadeThroughAFollowerWorksAcrossNodes(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	leader := c.Leader()
	maker, reader := c.Without(leader)[0], c.Without(leader)[1]
	maker.Create("routers/orders->audit", `{"source":"orders","dest":"audit"}`)
	awaitCatalog(t, c.Nodes)
	leader.Write("orders", "till-1", "A-7")
	reader.Do("POST /v0/topics/audit/diff", `{"wait_ms":30000,"include_origin":true}`).
		Is(200, `{"records":[{"$seq":1,"$node":"till-1","data":"A-7","$origin":{"node":"`+leader.Name+`"}}]}`)
}
