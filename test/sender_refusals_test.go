package test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/sender"
)

func senderOpen(t *testing.T, conf string) *sender.Sender {
	t.Helper()
	s, err := sender.FromConfig(t.Context(), conf, sender.WithErrorHandler(func(err error) { t.Log(err) }))
	harness.Must(t, err)
	t.Cleanup(func() { _ = s.Close(t.Context()) })
	return s
}

func senderSend(t *testing.T, s *sender.Sender, topic, data string) {
	t.Helper()
	harness.Must(t, s.Send(t.Context(), topic, sender.Record{Data: fmt.Appendf(nil, "%q", data), Tag: "tag", Node: "né", Meta: []byte(`{"k": 1}`)}))
}

func senderFails[T error](t *testing.T, err error, words string) T {
	t.Helper()
	typed, ok := errors.AsType[T](err)
	if !ok || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want a %T with %q", err, typed, words)
	}
	return typed
}

func TestConnectingFailsLoudlyWithoutAnArchiveOrAKey(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	n.Env = []string{"TOPICS_API_KEYS=writer:write,reader:read"}
	n.Start()
	connect := func(more string) error {
		_, err := sender.FromConfig(t.Context(), senderConf("initial_connect_retry=on;"+more, n))
		return err
	}
	_ = senderFails[*sender.DurableAckError](t, connect("token=writer;request_durable_ack=on"), "it has no archive; start it with --archive-url")
	_ = senderFails[*sender.AuthError](t, connect("token=wrong"), "status 401")
	_ = senderFails[*sender.AuthError](t, connect("token=reader"), "status 403: this call needs a key with the write scope")
}

func TestARejectedFrameIsSavedInAFormThatCanBeSentAgain(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	n.Env, n.Secret = []string{"TOPICS_API_KEYS=root,till:write:shop."}, "root"
	n.Start()
	s := senderOpen(t, senderConf("token=till;sf_dir="+t.TempDir(), n))
	senderSend(t, s, "bank", "refused")
	senderSend(t, s, "shop.orders", "taken")
	rejected := senderFails[*sender.RejectedError](t, s.Drain(t.Context()), `do not cover "bank"`)

	harness.Run(t, "send", rejected.Topic, rejected.Saved, "--records", "--url", n.URL, "--token", "root").Exits(0)
	for topic, data := range map[string]string{"bank": "refused", "shop.orders": "taken"} {
		n.Do("POST /v0/topics/"+topic+"/diff", `{"include_tags":true}`).
			Is(200, `{"head_seq":1,"records":[{"data":"`+data+`","$tag":"tag","$node":"né","meta":{"k":1}}]}`)
	}
}

func TestAFullTopicHoldsAProducerBackAndCostsItNoRecord(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/jobs", `{"cap_records":300,"discard":"reject"}`)
	p := newProducer(t, "jobs").start(senderConf("sf_max_total_bytes=8K;sf_append_deadline_millis=50", n)).sendUpTo(2000, 100)
	p.awaitTold("the server is slow").awaitTold("the topic is at its cap")

	log := &harness.Log{}
	p.Await(func() error {
		harness.Must(t, n.ReadOn("jobs", log))
		n.Do("POST /v0/topics/jobs/delete", fmt.Sprintf(`{"before_seq":%d}`, log.Query.From+1)).Is(200, "")
		if len(log.Records) < 2000 {
			return fmt.Errorf("the consumer has had %d records", len(log.Records))
		}
		return nil
	})
	p.finish()
	harness.Must(t, n.ReadOn("jobs", log))
	for i, data := range log.Data() {
		if data != fmt.Sprint(i+1, "/0") || i == 2000 {
			t.Fatalf("record %d is %s", i+1, data)
		}
	}
}

func TestOverHTTPFlushReturnsTheOutcomeAndARetryShowsOnce(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, "--max-record-bytes", "100")
	relay := newSenderRelay(t, n)
	conf := fmt.Sprintf("http::addr=127.0.0.1:%d,%s;reconnect_max_backoff_millis=10;auto_flush=off;", harness.Ports(t), relay.addr)
	hasty := senderOpen(t, conf+"retry_timeout=0")
	senderSend(t, hasty, "t", "1")
	_ = senderFails[*sender.OutageError](t, hasty.Flush(t.Context()), "connection refused")
	n.Start()
	harness.Must(t, hasty.Flush(t.Context()))

	relay.lose.Store(3)
	s := senderOpen(t, conf+"retry_timeout=90000")
	senderSend(t, s, "t", "2")
	if harness.Must(t, s.Flush(t.Context())); relay.lose.Load() >= 0 {
		t.Fatal("no reply was lost")
	}
	senderSend(t, s, "large", strings.Repeat("x", 100))
	senderSend(t, s, "t", "3")
	if rejected := senderFails[*sender.RejectedError](t, s.Flush(t.Context()), "more than 100 bytes"); rejected.Topic != "large" {
		t.Error(rejected)
	}
	harness.Must(t, harness.Difference(n.ReadAll("t", harness.Query{}).Data(), []string{"1", "2", "3"}))

	// One flush of more records than an append takes.
	newProducer(t, "numbers").start(conf+"retry_timeout=90000").sendUpTo(25_000, 25_000).finish().check(n)
}

// BenchmarkSenderUntilAcked sends 100-byte records to a node, one Send each.
func BenchmarkSenderUntilAcked(b *testing.B) {
	record := sender.Record{Data: []byte(`{"id":123456,"sku":"A-7","price":12.5,"note":"` + strings.Repeat("x", 52) + `"}`)}
	for name, conf := range map[string]string{"memory": "", "disk": "sf_dir=" + b.TempDir()} {
		b.Run(name, func(b *testing.B) {
			s, err := sender.FromConfig(b.Context(), senderConf(conf, harness.StartNode(b)))
			harness.Must(b, err)
			defer s.Close(b.Context())
			b.ResetTimer()
			for range b.N {
				if err := s.Send(b.Context(), "orders", record); err != nil {
					b.Fatal(err)
				}
			}
			harness.Must(b, s.Drain(b.Context()))
			b.StopTimer()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "records/s")
		})
	}
}
