package test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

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

func TestAnArchiveAckTimesOutWhileTheStoreFailsAndIsGivenOnceItWorks(t *testing.T) {
	t.Parallel()
	// The store is reached through a link, so that one rename breaks or mends it.
	root := t.TempDir()
	link, folder, file := filepath.Join(root, "link"), t.TempDir(), filepath.Join(root, "file")
	point := func(target string) {
		harness.Must(t, os.Symlink(target, link+".new"))
		harness.Must(t, os.Rename(link+".new", link))
	}
	harness.Must(t, os.WriteFile(file, nil, 0o600))
	point(folder)
	n := harness.StartNode(t, "--archive-url", "file://"+link)
	n.Create("topics/t", `{"ack":"archive"}`)
	const post, remove = "POST /v0/topics/t", "POST /v0/topics/t/delete"
	metrics := func(want string) {
		t.Helper()
		n.Session().Await("GET /metrics", "", want, "Accept: application/json")
	}
	n.Do(post, `{"records":[{"data":1}],"ack_timeout_ms":60000}`).Is(200, "")
	metrics(`{"topics_archive_healthy":1,"topics_archive_lag_records":0}`)
	n.Do("POST /v0/topics/ram", `{"records":[{"data":1}],"ack":"archive","config":{"durability":"memory"}}`).Invalid(`"disk" or "fsync"`)

	point(file)
	const keyed = `{"records":[{"data":2}],"idempotency_key":"k","ack_timeout_ms":`
	n.Do(post, keyed+`50}`).Fails(504, "ack_timeout", "in the archive").Detail(`{"seqs":[2]}`)
	metrics(`{"topics_archive_healthy":0,"topics_archive_lag_records":1}`)
	n.Do(post, keyed+`50}`).Fails(504, "ack_timeout", "the store is failing")
	deleting := n.Session().Start(remove, `{"before_seq":2}`)

	// A client that hangs up during a long wait does not keep its slot for all of it.
	socket := n.Session().Socket()
	socket.Send(`{"op":"subscribe","topic":"t","tail":true,"heartbeat_ms":1000}`).Expect("subscribed", "")
	socket.Expect("caught_up", "")
	socket.Send(`{"op":"publish","topic":"t","records":[{"data":3}],"ack_timeout_ms":600000}`).Expect("record", "")
	harness.Must(t, socket.Conn.CloseNow())
	metrics(`{"topics_sse_connections":0}`)
	deleting().Fails(504, "ack_timeout").Detail(`{"deleted":1}`)

	point(folder)
	n.Do(post, keyed+`60000}`).Is(200, `{"seqs":[2],"deduped":true}`)
	n.Session().Await(remove, `{"before_seq":2}`, `{"deleted":0,"count":2}`)
	metrics(`{"topics_archive_healthy":1,"topics_archive_lag_records":0}`)
}
