package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestASenderPassesOverANodeThatCannotGetItsEarlierFrames(t *testing.T) {
	t.Parallel()
	c, slots := harness.StartSplitCluster(t, 3), t.TempDir()
	c.Nodes[0].Create("topics/orders", "")
	harness.AwaitOneCatalog(t, c.Clients()...)
	var hosts, sent []string
	for _, n := range c.Nodes {
		hosts = append(hosts, harness.Relay(t, n.Client, nil))
	}
	// Each call is one life of the producer.
	send := func(data string, hosts ...string) {
		s := senderOpen(t, "ws::sf_dir="+slots+";addr="+strings.Join(hosts, ","))
		senderSend(t, s, "orders", data)
		harness.Must(t, s.Drain(t.Context()))
		harness.Must(t, s.Close(t.Context()))
		sent = append(sent, data)
	}
	healInOrder := func() {
		t.Helper()
		c.Heal()
		for _, n := range c.Nodes {
			if got := n.AwaitRecords("orders", harness.Query{}, len(sent)).Data(); !slices.Equal(got, sent) {
				t.Fatalf("%s has %q, want %q", n.Name, got, sent)
			}
		}
	}

	c.Isolate(c.Nodes[0])
	send("while the first host is cut off", hosts[1])
	send("which is tried first after a restart", hosts...)
	healInOrder()

	send("on the last host", hosts[2])
	c.Isolate(c.Nodes[2])
	send("which is then cut off", hosts[2])
	// Once others have declined, each try of it has only a second, which a busy machine may miss.
	send("and is still the one to go on with", append(hosts, harness.Relay(t, c.Nodes[2].Client, nil), harness.Relay(t, c.Nodes[2].Client, nil))...)
	healInOrder()

	c.Isolate(c.Nodes[0])
	send("a host that cannot tell gets the records if there is no other", hosts[0])
	healInOrder()
}
