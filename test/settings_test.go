package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestEachLimitFollowsItsSetting(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, "--max-topics", "4", "--max-routers", "1", "--max-batch-records", "3", "--max-record-bytes", "2K",
		"--max-meta-bytes", "20", "--max-tag-bytes", "4", "--max-node-bytes", "5", "--max-inflight-per-key", "2",
		"--max-idempotency-keys", "1", "--max-ephemeral-bytes", "4K", "--max-total-bytes", "16K")
	n.Env, n.Secret = []string{"TOPICS_MAX_BODY_BYTES=8KiB", "TOPICS_API_KEYS=key"}, "key"
	n.Start()
	one := func(fields string) string { return `{"records":[{` + fields + `}]}` }
	refused := func(reply *contract.Reply, status int, limit string, most int) {
		t.Helper()
		reply.Is(status, "").Detail(fmt.Sprintf(`{"limit":%q,"max":%d}`, limit, most))
	}
	const post = "POST /v0/topics/a"
	n.Do(post, contract.Batch(3)).Is(201, "")
	refused(n.Do(post, contract.Batch(4)), 400, "max_batch_records", 3)
	refused(n.Do(post, one(`"data":`+contract.Filler(2049))), 400, "max_record_bytes", 2048)
	refused(n.Do(post, one(`"data":1,"meta":{"k":`+contract.Filler(20)+`}`)), 400, "max_meta_bytes", 20)
	refused(n.Do(post, one(`"data":1,"tag":"12345"`)), 400, "max_tag_bytes", 4)
	refused(n.Do(post, one(`"data":1,"node":"123456"`)), 400, "max_node_bytes", 5)
	refused(n.Do(post, one(`"data":`+contract.Filler(9000))), 413, "max_body_bytes", 8192)

	n.Session().Do(post, contract.Batch(1), "Idempotency-Key: one").Is(200, "")
	refused(n.Session().Do(post, contract.Batch(1), "Idempotency-Key: two"), 429, "max_idempotency_keys", 1)

	n.Create("routers/first", `{"source":"b","dest":"c"}`)
	refused(n.Do("PUT /v0/routers/second", `{"source":"b","dest":"c"}`), 429, "max_routers", 1)
	n.Create("topics/ram", `{"durability":"ephemeral"}`)
	refused(n.Do("PUT /v0/topics/fifth", ""), 429, "max_topics", 4)

	untilRefused := func(topic string) (reply *contract.Reply) {
		for i := 0; i < 20 && (reply == nil || reply.Status == http.StatusOK); i++ {
			reply = n.Do("POST /v0/topics/"+topic, one(`"data":`+contract.Filler(1000)))
		}
		return reply
	}
	refused(untilRefused("ram"), 429, "max_ephemeral_bytes", 4096)
	refused(untilRefused("a"), 429, "max_total_bytes", 16384)

	// Of three long polls, one is the third.
	refusals := make(chan error, 3)
	for range cap(refusals) {
		go func() {
			_, err := n.Read("c", harness.Query{WaitMs: 30_000})
			refusals <- err
		}()
	}
	if err := <-refusals; err == nil || !strings.Contains(err.Error(), "429 throttled") {
		t.Errorf("the first poll to end gave %v", err)
	}
}

func TestKeysProbesAndLogsFollowTheirSettings(t *testing.T) {
	t.Parallel()
	keys := filepath.Join(t.TempDir(), "keys")
	harness.Must(t, os.WriteFile(keys, []byte("s3cret-all\ns3cret-reader:read\n"), 0o600))
	n := harness.NewNode(t, "--api-keys-file", keys, "--probe-auth", "--log-format", "json", "--log-level", "debug")
	n.Env, n.Secret = []string{"TOPICS_MAX_TOPIC=5"}, "s3cret-all"
	n.Start()
	n.Write("orders", "", "one")
	n.Secret = "s3cret-reader"
	n.AwaitData("orders", "one")
	n.Do("POST /v0/topics/orders", contract.Batch(1)).Fails(403, "forbidden")
	n.Secret = ""
	n.Do("GET /v0/health", "").Fails(401, "unauthorized")
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port)).Exits(1)
	harness.Run(t, "ready", "--port", strconv.Itoa(n.Port), "--token", "s3cret-reader").Exits(0)

	n.Signal(syscall.SIGTERM)
	n.Exits(0, "TOPICS_MAX_TOPIC", `"level":"DEBUG"`)
	for line := range strings.Lines(n.Stderr()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, "s3cret") {
			t.Errorf("the log has the line %s", line)
		}
	}
}

func TestTheNumberOfWALShardsMayChangeAfterACrash(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	const topics = 12
	var written []string
	for _, shards := range []string{"8", "1", "3"} {
		n.Flags = []string{"--wal-shards", shards}
		n.Start()
		written = append(written, shards)
		for i := range topics {
			n.Write(fmt.Sprint("t", i), "", shards)
			n.AwaitData(fmt.Sprint("t", i), written...)
		}
		n.Kill()
	}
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
	s = n.Session()
	s.Socket()
	s.OpenSocket("/v0/ws").Fails(429, "throttled").Detail(`{"limit":"max_sse_connections","max":1}`)
	harness.Run(t, "serve", "--port", "0", "--cors-origins", "app.example").Exits(2, "--cors-origins", "https://")
}
