package test

import (
	"net/http"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestWhatALostNodeHadOnlyArchivedComesBackWithoutARestore(t *testing.T) {
	t.Parallel()
	for name, depart := range map[string]func(t *testing.T, c *harness.Cluster, lost *harness.Node) (members []*harness.Node){
		"replaced": func(t *testing.T, c *harness.Cluster, lost *harness.Node) []*harness.Node {
			lost.Start()
			harness.AwaitOneCatalog(t, c.Clients()...)
			return c.Nodes
		},
		"left alone": func(_ *testing.T, c *harness.Cluster, _ *harness.Node) []*harness.Node {
			c.Nodes[0].Stop()
			c.Nodes[1].Stop()
			c.Nodes[0].Offline("cluster", "recover").Exits(0)
			c.Nodes[0].Start()
			return c.Nodes[:1]
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.StartCluster(t, 3, "--archive-url", "file://"+t.TempDir())
			lost, survivors := c.Nodes[2], c.Nodes[:2]
			lost.Create("topics/payments", `{"ack":"archive","idempotency_window_ms":3600000}`)
			route(lost, "payments", "audit")
			harness.AwaitOneCatalog(t, c.Clients()...)
			archiveWrite(lost, "payments", "shared", "refunded")
			for _, n := range survivors {
				n.AwaitData("audit", "shared", "refunded")
				n.AwaitData("payments", "shared", "refunded")
				n.Stop()
			}
			const keyed = `{"records":[{"data":"retried"}],"idempotency_key":"k","ack_timeout_ms":60000}`
			lost.Do("POST /v0/topics/payments/delete", `{"match":"refunded"}`).Is(http.StatusOK, `{"deleted":1}`)
			lost.Do("POST /v0/topics/payments", keyed).Is(http.StatusOK, "")
			archiveWrite(lost, "payments", "only on n3")
			archiveDestroy(lost)
			for _, n := range survivors {
				n.Start()
			}
			survivors[0].Do("POST /v0/topics/payments", keyed).Is(http.StatusOK, `{"deduped":false}`)

			for _, n := range depart(t, c, lost) {
				n.AwaitMetric("topics_departed_pending", 0)
				n.AwaitData("payments", "shared", "retried", "only on n3")
				n.AwaitData("audit", "shared", "refunded", "retried", "only on n3")
			}
		})
	}
}

func TestANodeSaysThatItWaitsForTheStoreAfterADeparture(t *testing.T) {
	t.Parallel()
	c, s3 := archiveCluster(t)
	n, lost := c.Nodes[0], c.Nodes[2]
	c.AwaitWhole()
	n.AwaitMetric("topics_departed_pending", 0)
	s3.Down.Store(true)
	archiveDestroy(lost)
	lost.Start()
	n.AwaitMetric("topics_departed_pending", 1)
	s3.Down.Store(false)
	n.AwaitMetric("topics_departed_pending", 0)
}
