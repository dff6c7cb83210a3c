package test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAQuorumWriteSaysWhetherItWasWritten(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n, others := c.Nodes[0], c.Nodes[1:]
	n.Create("topics/pay", `{"ack":"quorum"}`)
	const post, patient = "POST /v0/topics/pay", 60_000
	keyed := func(key string, timeoutMs int) string {
		return fmt.Sprintf(`{"records":[{"data":%q}],"idempotency_key":%[1]q,"ack_timeout_ms":%d}`, key, timeoutMs)
	}
	n.Session().Insist(post, keyed("first", patient)).Is(200, `{"seqs":[1]}`)
	for _, peer := range others { // the ack speaks for only one of them
		peer.AwaitData("pay", "first")
	}

	// Peers that have only just frozen are not yet known to be out of reach.
	for _, peer := range others {
		peer.Freeze()
	}
	const remove = "POST /v0/topics/pay/delete"
	deleting := n.Session().Start(remove, `{"before_seq":2}`)
	n.Do(post, keyed("second", 100)).Fails(504, "ack_timeout", "idempotency key").Detail(`{"seqs":[2],"first_seq":2,"last_seq":2}`)
	deleting().Fails(504, "ack_timeout", "on a majority").Detail(`{"deleted":1}`)
	others[0].Signal(syscall.SIGCONT)
	n.Session().Await(remove, `{"before_seq":2}`, `{"deleted":0}`)
	others[0].Do("GET /v0/topics/pay", "").Is(200, `{"earliest_seq":2}`)
	n.Session().Await(post, keyed("second", patient), `{"seqs":[2],"deduped":true}`)
	others[0].AwaitData("pay", "second")

	for _, peer := range others {
		peer.Kill()
	}
	n.Session().Await(post, keyed("second", 1), `{"error":{"code":"no_quorum"}}`)
	n.Do(post, keyed("refused", patient)).Fails(503, "no_quorum", "nothing was written")
	n.Do(remove, `{"before_seq":9}`).Fails(503, "no_quorum")
	n.Do("GET /v0/topics/pay", "").Is(200, `{"count":1}`)
	n.Do(post, `{"records":[{"data":"local"}],"ack":"local"}`).Is(200, `{"seqs":[3]}`)
}

func TestANodeIsRemovedOnlyOnceItIsDrainedOrByForce(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	n, drained, dead := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	drained.Write("t", "", "kept")
	n.AwaitData("t", "kept")

	dead.Kill()
	n.Write("t", "", "unseen")
	n.AwaitReply("GET /v0/cluster", `{"nodes":[{"mirror_lag_records":0},{"mirror_lag_records":0},{"name":"n3","status":"dead"}]}`)
	if lag := n.Do("GET /v0/cluster", ""); lag.Number("nodes.2.mirror_lag_records") < 1 || lag.Number("nodes.2.mirror_lag_ms") < 1 {
		t.Errorf("a dead node shows no lag: %s", lag.Text)
	}
	n.Do("DELETE /v0/cluster/nodes/n3", "").Fails(409, "node_not_drained", "out of reach", "force").Detail(`{"node":"n3"}`)
	c.LeaderAmong(c.Without(dead))
	n.Change("DELETE /v0/cluster/nodes/n3?force=true", "").Is(200, `{"node":"n3","deleted":true}`)
	n.Change("DELETE /v0/cluster/nodes/n3", "").Is(200, `{"deleted":false}`)

	n.Change("DELETE /v0/cluster/nodes/n2", "").Is(200, `{"deleted":true}`)
	drained.Exits(1, "removed")
	n.AwaitReply("GET /v0/cluster", `{"leader":"n1","nodes":[{"name":"n1"}]}`)
	n.Do("DELETE /v0/cluster/nodes/n1", "").Invalid("only member")
	n.AwaitData("t", "kept", "unseen")
}

func TestCursorsAndOriginsMeanTheSameOnEveryNode(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	a, b, late := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	a.Create("topics/t", "")
	a.Write("t", "", "a1")
	b.AwaitData("t", "a1")
	b.Write("t", "", "b1", "b2")
	for _, n := range c.Nodes {
		n.AwaitData("t", "a1", "b1", "b2")
	}
	const read = "POST /v0/topics/t/diff"
	first := b.Do(read, `{"limit":2,"include_origin":true}`).Is(200, `{"records":[{"$origin":{"node":"n1"}},{"$origin":{"node":"n2"}}]}`)
	a.Do(read, `{"include_origin":true}`).Is(200, `{"records":[{},{"$origin":{"id":"`+first.String("records.1.$origin.id")+`"}},{}]}`)

	cursor := `"` + first.String("cursor") + `"`
	late.Do(read, `{"cursor":`+cursor+`}`).Is(200, `{"records":[{"data":"b2"}]}`)
	late.Do("POST /v0/topics/t/delete", `{"through_cursor":`+cursor+`}`).Is(200, `{"deleted":2}`)
	a.Session().Await(read, "", `{"records":[{"data":"b2"}],"tombstone":null}`)
}

func TestStreamSettingsTakeEffect(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, "--api-keys", "one,two", "--cors-origins", "https://App.example/",
		"--max-watch-sessions", "1", "--max-sse-connections-per-key", "1")
	n.Secret = "one"
	n.Start()
	n.Create("topics/t", "")
	s := n.Session()
	s.Watch(`{"topics":{"t":{}}}`)
	s.Do("POST /v0/watch", `{"topics":{"t":{}}}`).Fails(429, "throttled").Detail(`{"limit":"max_watch_sessions","max":1}`)
	s.OpenSocket("/v0/ws", "Origin: https://app.example").Is(101, "")
	s.OpenSocket("/v0/ws").Fails(429, "throttled").Detail(`{"limit":"max_sse_connections_per_key","max":1}`)
	n.Stop()

	n.Flags = []string{"--max-sse-connections", "1"}
	n.Start()
	s = contract.NewSession(t, n.Target())
	s.Socket()
	s.OpenSocket("/v0/ws").Fails(429, "throttled").Detail(`{"limit":"max_sse_connections","max":1}`)
	harness.Run(t, "serve", "--port", "0", "--cors-origins", "app.example").Exits(2, "--cors-origins", "https://")
}
