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
