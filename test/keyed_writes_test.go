package test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const keyedPayment = `{"idempotency_key":"pay-17","records":[{"data":"debit","tag":"pay"},{"data":"credit","tag":"pay"}]}`

func TestAWriteWhoseReplyWasLostShowsOnceAfterItsRetries(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	first := c.Nodes[0]
	first.Create("topics/payments", `{"idempotency_window_ms":3600000}`)
	awaitCatalog(t, c.Nodes)
	conn, err := net.Dial("tcp", strings.TrimPrefix(first.URL, "http://"))
	harness.Must(t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "POST /v0/topics/payments HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
		len(keyedPayment), keyedPayment)
	harness.Must(t, err)
	first.AwaitData("payments", "debit", "credit") // and the reply is never read

	first.Kill()
	first.Start()
	for range 2 { // from the WAL, and then from a checkpoint
		for _, n := range c.Nodes {
			n.AwaitData("payments", "debit", "credit")
			n.Do("POST /v0/topics/payments", keyedPayment).Is(200, `{"deduped":true,"first_seq":1,"last_seq":2}`)
			n.Restart()
		}
	}
	fence(c.Nodes, "payments", "debit", "credit")
}

func TestAKeyedWriteTakenOnBothSidesOfAPartitionShowsOnce(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	route(c.Nodes[0], "payments", "audit")
	awaitCatalog(t, c.Nodes)
	c.Isolate(c.Nodes[0])
	for _, n := range c.Nodes[:2] {
		n.Do("POST /v0/topics/payments", keyedPayment).Is(200, `{"deduped":false}`)
	}
	c.Nodes[0].Kill()
	c.Nodes[0].Start()
	c.Heal()
	holds := fence(c.Nodes, "payments", "debit", "credit")
	for _, n := range c.Nodes {
		n.AwaitData("audit", holds...)
	}

	// The first node shows another twin than the second, whose delete must take both.
	c.Nodes[1].Do("POST /v0/topics/payments/delete", `{"match":"pay"}`).Is(200, `{"deleted":2}`)
	for _, n := range c.Nodes {
		awaitHolding(t, n, "payments", holds[2:]...)
	}
}
