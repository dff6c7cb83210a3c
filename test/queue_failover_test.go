package test

import (
	"fmt"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// firstNumbers is how many job numbers a queue's first home has at first.
const firstNumbers = 10_000_000_000

func TestAHomeThatIsCutOffFinishesNothingOnceItsSuccessorLeases(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	home := c.Leader()
	other := c.Without(home)[0]
	home.Create("topics/q", queueConfig)
	home.Create("topics/own", `{"type":"queue","mirror":"none"}`)
	awaitCatalog(t, c.Nodes)
	other.Write("q", "", "a", "b", "c")
	old := queueAwaitJobs(t, home.Client, "w", 2)
	work := other.Session().Work("/v0/topics/q/work?node=stream")
	work.Next("job", `{"data":"c"}`)

	c.Isolate(home)
	cut := time.Now()
	first := work.Next("job", `{"data":"a","deliveries":1}`).Number("$seq")
	t.Logf("the successor leased %v after the cut", time.Since(cut))
	if first <= firstNumbers {
		t.Errorf("the successor's first number is %v", first)
	}
	refused := []func() *contract.Reply{
		home.Session().Start("POST /v0/topics/q/claim", `{"node":"w"}`),
		home.Session().Start("POST /v0/topics/q/ack", fmt.Sprintf(`{"node":"w","seqs":[%d]}`, old[0].Seq)),
		home.Session().Start("POST /v0/topics/q/extend", fmt.Sprintf(`{"node":"w","seqs":[%d],"lease_ms":1000}`, old[0].Seq)),
	}
	for _, reply := range refused {
		reply().Fails(503, "no_quorum")
	}
	home.Do("GET /v0/topics/q", "").Is(200, `{"count":3}`)
	home.Write("q", "", "d")

	// A queue that is not mirrored is each node's own, and needs no majority.
	for _, n := range []*harness.Node{home, other} {
		n.Write("own", "", n.Name)
		n.Do("POST /v0/topics/own/claim", `{"node":"w","max":9}`).Is(200, `{"claimed":[{"$seq":1,"data":"`+n.Name+`"}]}`)
		n.Do("GET /v0/topics/own", "").Is(200, `{"queue":{"in_flight":1,"home":"`+n.Name+`"}}`)
	}

	// The same worker holds the same job again, and its old word for it counts for nothing.
	c.Heal()
	fresh := queueAwaitJobs(t, other.Client, "w", 3)
	for _, n := range []*harness.Node{other, home} {
		queueMustSkip(t, n.Client, "w", old, len(old))
		n.Do("POST /v0/topics/q/ack", `{"node":"w","seqs":[1,2,3,4]}`).Is(200, `{"acked":0,"in_flight":4}`)
	}
	queueMustSkip(t, home.Client, "w", fresh, 0)
	home.AwaitReply("GET /v0/topics/q", `{"count":1}`)
}

func TestAQueueOutlivesAHomeThatIsWipedOrRemoved(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	home, other := c.Nodes[0], c.Nodes[1]
	home.Create("topics/q", queueConfig)
	home.Write("q", "", "a", "b")
	for _, n := range c.Nodes {
		n.AwaitData("q", "a", "b")
	}
	old := queueAwaitJobs(t, other.Client, "w", 2)
	home.Kill()
	other.Do("GET /v0/topics/q", "").Is(200, `{"count":2,"queue":{"ready":2,"in_flight":0}}`)
	home.Wipe()
	home.Start()
	second := queueAwaitJobs(t, home.Client, "w", 2)
	queueMustSkip(t, home.Client, "w", old, 2)

	name := home.Do("GET /v0/topics/q", "").String("queue.home")
	survivor := c.Nodes[0]
	if survivor.Name == name {
		survivor = other
	}
	harness.Eventually(t, func() error { return survivor.Call("DELETE /v0/cluster/nodes/"+name, nil, nil) })
	third := queueAwaitJobs(t, survivor.Client, "w", 2)
	if second[0].Seq <= firstNumbers || third[0].Seq <= second[1].Seq {
		t.Errorf("the homes gave %+v, %+v and %+v", old, second, third)
	}
	queueMustSkip(t, survivor.Client, "w", second, 2)
	queueMustSkip(t, survivor.Client, "w", third, 0)
}

func TestAnEphemeralQueueMovesToANodeThatStillHasItsJobs(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	home := c.Nodes[0]
	home.Create("topics/q", `{"type":"queue","durability":"ephemeral"}`)
	home.Write("q", "", "a", "b")
	for _, n := range c.Nodes {
		n.AwaitData("q", "a", "b")
	}
	home.Stop()
	home.Start()
	queueMustSkip(t, home.Client, "w", queueAwaitJobs(t, home.Client, "w", 2), 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":0}`)
	}
}

func TestARepairedHomeHandsOutEveryUnfinishedJobUnderNumbersOfItsOwn(t *testing.T) {
	t.Parallel()
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	home := c.Nodes[0]
	home.Create("topics/q", `{"type":"queue","lease_ms":3600000,"leases_durable":true}`)
	var written []string
	for range 40 {
		written = append(written, noise(random, 8000))
		home.Write("q", "", written[len(written)-1])
	}
	old := queueAwaitJobs(t, home.Client, "w", 30)
	queueMustSkip(t, home.Client, "w", old[:2], 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":38}`)
	}
	home.Stop()
	flipBit(t, home.Files("records/segments/*.seg")[0], middle)
	home.Offline("repair").Exits(0)
	home.Start()

	jobs := queueAwaitJobs(t, home.Client, "w", 38)
	for i, job := range jobs {
		if job.Data != written[2+i] || job.Seq <= 40 {
			t.Fatalf("job %d has the number %d, or is not the one that was written", i, job.Seq)
		}
	}
	queueMustSkip(t, home.Client, "w", old, len(old))
	queueMustSkip(t, home.Client, "w", jobs, 0)
	for _, n := range c.Nodes {
		n.AwaitReply("GET /v0/topics/q", `{"count":0}`)
	}
}
