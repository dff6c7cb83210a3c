package test

import (
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestQueueCallsAnswerAlikeOnANodeThatIsNotTheHome(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, 3)
	for _, n := range c.Nodes {
		n.Env, n.Secret = []string{"TOPICS_API_KEYS=root,worker:rw:q,writer:write,reader:read,foreign::other"}, "root"
	}
	c.Start()
	home, n := c.Nodes[0], c.Nodes[1]
	target := n.Target()
	target.QueueHome = home.URL
	contract.RunQueues(t, target)

	home.Create("topics/q", queueConfig)
	n.AwaitReply("GET /v0/topics/q", `{"type":"queue"}`)
	n.Write("q", "", "a", "b")
	as := func(secret string) *contract.Session {
		s := n.Session()
		s.Secret = secret
		return s
	}
	const body = `{"node":"w","seqs":[1],"lease_ms":3600000}`
	as("worker").Do("POST /v0/topics/q/claim", body).Is(200, `{"count":1}`)
	for verb, refused := range map[string][]string{
		"claim": {"writer", "reader", "foreign"}, "ack": {"reader", "foreign"}, "nack": {"reader", "foreign"}, "extend": {"reader", "foreign"},
	} {
		as("").Do("POST /v0/topics/q/"+verb, body).Fails(401, "unauthorized")
		for _, secret := range refused {
			as(secret).Do("POST /v0/topics/q/"+verb, body).Fails(403, "forbidden")
		}
	}
	as("").Do("GET /v0/topics/q/work?node=w&token=foreign", "").Fails(403, "forbidden")
	home.Do("GET /v0/metrics", "").Holds(`topics_topic_queue_ready{topic="q"} 1`).Holds(`topics_topic_queue_in_flight{topic="q"} 1`)
	if total, passed := home.Metric("topics_queue_leases_in_flight"), n.Metric("topics_queue_leases_in_flight"); total < 1 || passed != 0 {
		t.Errorf("the home reports %v leases, and the node that passed the claims on %v", total, passed)
	}
	as("writer").Do("POST /v0/topics/q/ack", body).Is(200, `{"acked":1,"ready":1}`)
	as("").Work("/v0/topics/q/work?node=w&token=worker").Next("job", `{"data":"b"}`)
}

func TestAJobThatARouterBringsCanBeClaimedAtOnce(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/q", queueConfig)
	n.Create("routers/r", `{"source":"orders","dest":"q","filter":"paid"}`)
	for range 50 {
		n.Do("POST /v0/topics/orders", `{"records":[{"data":"x"},{"data":"y","tag":"paid"}]}`).Is(200, "")
		jobs, err := queueClaim(n.Client, "w", 5, 0)
		if harness.Must(t, err); len(jobs) != 1 || jobs[0].Data != "y" {
			t.Fatalf("got %+v", jobs)
		}
		queueMustSkip(t, n.Client, "w", jobs, 0)
	}
	n.Kill()
	n.Start()
	n.Do("POST /v0/topics/q/claim", `{"node":"w"}`).Is(200, `{"count":0}`)
}

func TestOnlyDurableLeasesOutliveARestartOfTheHome(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/q", `{"type":"queue","lease_ms":3600000,"leases_durable":true}`)
	n.Create("topics/plain", queueConfig)
	n.Write("q", "", "acked", "leased", "delayed", "nacked", "streamed")
	n.Write("plain", "", "acked", "leased")
	jobs := queueAwaitJobs(t, n.Client, "w", 4)
	n.Session().Work("/v0/topics/q/work?node=w").Next("job", `{"$seq":5}`)
	queueMustSkip(t, n.Client, "w", jobs[:1], 0)
	n.Do("POST /v0/topics/q/nack", `{"node":"w","seqs":[3],"delay_ms":3600000}`).Is(200, `{"nacked":1}`)
	n.Do("POST /v0/topics/q/nack", `{"node":"w","seqs":[4]}`).Is(200, `{"nacked":1}`)
	n.Do("POST /v0/topics/plain/claim", `{"node":"w","max":2}`).Is(200, `{"count":2}`)
	n.Do("POST /v0/topics/plain/ack", `{"node":"w","seqs":[1]}`).Is(200, `{"acked":1}`)

	n.Kill()
	n.Start()
	n.Do("POST /v0/topics/plain/ack", `{"node":"w","seqs":[2]}`).Is(200, `{"acked":0}`)
	n.Do("POST /v0/topics/plain/claim", `{"node":"w","max":9}`).Is(200, `{"claimed":[{"$seq":2,"deliveries":1}]}`)
	n.Do("POST /v0/topics/q/claim", `{"node":"v","max":9}`).Is(200, `{"claimed":[{"$seq":4,"deliveries":2},{"$seq":5,"deliveries":2}]}`)

	// A stream that waits for a job does not hold up a stop.
	work := n.Session().Work("/v0/topics/q/work?node=w")
	n.Stop()
	work.Next("error", `{"code":503}`)
	n.Start()
	queueMustSkip(t, n.Client, "w", jobs[1:2], 0)
	n.Do("GET /v0/topics/q", "").Is(200, `{"count":3,"queue":{"ready":0,"in_flight":2}}`)

	n.Stop()
	files := n.Files("leases/*")
	if len(files) != 1 {
		t.Fatalf("the lease files are %v", files)
	}
	flipBit(t, files[0], func([]byte) int { return 42 }) // in the first frame
	n.Offline("check").Exits(1)
	n.Offline("repair").Exits(0)
	n.Offline("check").Exits(0)
	n.Start()
	n.Do("GET /v0/topics/q", "").Is(200, `{"count":3,"queue":{"ready":3,"in_flight":0}}`)
}
