package client_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/client"
)

// sameAsAPI checks that a value's JSON is what the node gives at a path, so that no
// field of the API is missing from the types. A null may be left out.
func sameAsAPI(t *testing.T, value any, path string) {
	t.Helper()
	response, err := http.Get(nodeURL + path)
	must(t, err)
	defer response.Body.Close()
	var got, want map[string]any
	must(t, json.NewDecoder(response.Body).Decode(&want))
	text, err := json.Marshal(value)
	must(t, err)
	must(t, json.Unmarshal(text, &got))
	for name, field := range want {
		if _, has := got[name]; name == "performance" || field == nil && !has {
			delete(want, name)
		}
	}
	equal(t, got, want)
}

func TestEverySettingOfATopicCanBeSetKeptAndCleared(t *testing.T) {
	ctx, c, topic := begin(t)
	want := client.TopicConfig{
		Type: client.TypeQueue, Durability: client.DurabilityFsync, Mirror: client.MirrorAll, Ack: client.AckQuorum,
		TTL: time.Hour, CapRecords: 5, CapBytes: 600, Discard: client.DiscardReject, IdempotencyWindow: time.Millisecond,
		Priority: new(0), Lease: time.Minute, ClaimJitter: time.Second, MaxDeliveries: 3, DeadLetter: "dead", LeasesDurable: true,
	}
	config, created, err := c.PutTopic(ctx, topic, client.TopicPatch{
		Type: want.Type, Durability: want.Durability, Mirror: want.Mirror, Ack: want.Ack, TTL: &want.TTL, CapRecords: &want.CapRecords,
		CapBytes: &want.CapBytes, Discard: want.Discard, IdempotencyWindow: new(time.Microsecond), DedupeNode: new(false), Priority: want.Priority,
		AutoPriority: new(false), Lease: &want.Lease, ClaimJitter: &want.ClaimJitter, MaxDeliveries: &want.MaxDeliveries,
		DeadLetter: want.DeadLetter, AutoCreate: new(false), LeasesDurable: new(true),
	})
	must(t, err)
	equal(t, []any{config, created}, []any{want, true})

	write(ctx, t, c, topic, "1")
	info, err := c.Topic(ctx, topic)
	must(t, err)
	equal(t, []any{info.Config, info.Queue.Ready, info.LastWrite.IsZero(), info.LastRead.IsZero()}, []any{want, int64(1), false, true})
	sameAsAPI(t, info, "/v0/topics/"+topic+"?touch=false")

	config, created, err = c.PutTopic(ctx, topic, client.TopicPatch{TTL: new(time.Duration(0)), ClearPriority: true, ClearDeadLetter: true})
	must(t, err)
	want.TTL, want.Priority, want.DeadLetter = 0, nil, ""
	equal(t, []any{config, created}, []any{want, false})

	_, _, err = c.PutTopic(ctx, topic, client.TopicPatch{Mirror: client.MirrorNone})
	is(t, err, client.ErrTopicIncompatible)
	_, err = c.DeleteTopic(ctx, topic, client.DeleteTopicOptions{IfEmpty: true})
	is(t, err, client.ErrTopicNotEmpty)
}

func TestEverySettingOfARouterCanBeSetKeptAndCleared(t *testing.T) {
	ctx, c, source := begin(t)
	want := client.RouterConfig{
		Name: source + "->b", Source: source, Dest: source + "-b", Filter: &client.Match{Tag: "a", Prefix: true},
		AllowCycle: true, Guarantee: client.GuaranteeExactlyOnce, MaxHops: 3,
	}
	_, _, err := c.PutRouter(ctx, want.Name, client.RouterPatch{Source: source, Dest: want.Dest, CreateDest: new(false)})
	is(t, err, client.ErrTopicNotFound)
	_, _, err = c.PutRouter(ctx, want.Name, client.RouterPatch{Source: source, Dest: source, SourceNode: "solo", DestNode: "solo"})
	fails(t, err, "different nodes")
	config, created, err := c.PutRouter(ctx, want.Name, client.RouterPatch{
		Source: source, Dest: want.Dest, PreserveNode: new(false), PreserveTag: new(false), Filter: want.Filter,
		AllowCycle: new(true), Guarantee: want.Guarantee, MaxHops: 3,
	})
	must(t, err)
	equal(t, []any{config, created}, []any{want, true})
	config, created, err = c.PutRouter(ctx, want.Name, client.RouterPatch{Source: source, Dest: want.Dest, ClearFilter: true, ClearNodes: true})
	must(t, err)
	want.Filter = nil
	equal(t, []any{config, created}, []any{want, false})

	write(ctx, t, c, source, "1")
	router, err := c.Router(ctx, want.Name)
	must(t, err)
	equal(t, router, client.Router{RouterConfig: want, State: "running", Forwarded: 1})
	sameAsAPI(t, router, "/v0/routers/"+want.Name)
	var listed []client.Router
	for router, err := range c.Routers(ctx, client.RouterFilter{Dest: want.Dest}) {
		must(t, err)
		listed = append(listed, router)
	}
	equal(t, listed, []client.Router{router})

	gone, err := c.DeleteTopic(ctx, source, client.DeleteTopicOptions{})
	must(t, err)
	equal(t, gone, client.DeletedTopic{Name: source, Deleted: true, RoutersRemoved: []string{want.Name}})
	deleted, err := c.DeleteRouter(ctx, want.Name)
	must(t, err)
	equal(t, deleted, false)
}

func TestAListGoesOnPastItsFirstPage(t *testing.T) {
	ctx, direct, prefix := begin(t)
	var want, got []string
	for i := range 5 {
		want = append(want, fmt.Sprint(prefix, ":", i))
		create(ctx, t, direct, want[i], client.TopicPatch{})
	}
	for topic, err := range connect(t, client.Config{URLs: []string{nodeURL}, Transport: smallPages{}}).Topics(ctx, client.TopicFilter{Prefix: prefix}) {
		must(t, err)
		got = append(got, topic.Name)
	}
	equal(t, got, want)
}

// smallPages spares the test a thousand topics.
type smallPages struct{}

func (smallPages) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	query := r.URL.Query()
	query.Set("page_size", "2")
	r.URL.RawQuery = query.Encode()
	return http.DefaultTransport.RoundTrip(r)
}

func TestANodeDescribesItself(t *testing.T) {
	ctx, c, topic := begin(t)
	create(ctx, t, c, topic, client.TopicPatch{Durability: client.DurabilityFsync})
	write(ctx, t, c, topic, "1", "2")
	cluster, err := c.Cluster(ctx)
	must(t, err)
	equal(t, []string{cluster.Node, cluster.Leader, cluster.Members[0].Role}, []string{"solo", "solo", "leader"})
	sameAsAPI(t, cluster, "/v0/cluster")
	health, err := c.Health(ctx)
	must(t, err)
	equal(t, health, client.Health{URL: nodeURL, Node: "solo", Version: "test", Uptime: health.Uptime})

	metrics, err := c.Metrics(ctx)
	must(t, err)
	equal(t, metrics["topics_ready"][0].Value, 1)
	live := map[string]float64{}
	for _, sample := range metrics["topics_topic_records_live"] {
		live[sample.Labels["topic"]] = sample.Value
	}
	equal(t, live[topic], 2)
	if syncs := metrics["topics_wal_fsync_latency_us"][0]; syncs.Count == 0 || len(syncs.Buckets) == 0 {
		t.Fatalf("the syncs are %+v", syncs)
	}
}
