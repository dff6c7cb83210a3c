package test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/test/harness"
)

func TestACursorMovesToANodeThatIsBehindOrAhead(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	ahead, behind := c.Nodes[0], c.Nodes[2]
	ahead.Write("events", "", "common")
	behind.AwaitData("events", "common")
	ahead.Write("remade", "", "old")
	behind.AwaitData("remade", "old")
	c.Isolate(behind)
	ahead.Write("events", "", "a1", "a2", "a3")
	behind.Write("events", "", "b1")

	// It leaves in the middle of a batch, for a node that has none of that batch.
	stays := cursorReader(t, ahead, "events", 3)
	expectRead(t, behind, "events", stays, "common", "a1", "a2", "b1")
	// And this one leaves with a record that the next node lacks.
	moves := cursorReader(t, behind, "events", 10)
	expectRead(t, ahead, "events", moves, "common", "b1", "a1", "a2", "a3")
	checkTopicsThatANodeHasNotHeardOf(t, c, ahead, behind)

	c.Heal()
	all := fence(c.Nodes, "events", "common", "a1", "a2", "a3", "b1")
	expectRead(t, behind, "events", stays, all...)
	expectRead(t, ahead, "events", moves, all...)
}

// checkTopicsThatANodeHasNotHeardOf makes one topic, and makes another anew, out of a node's
// reach. That node must neither call them deleted nor serve the old one in place of the new.
func checkTopicsThatANodeHasNotHeardOf(t *testing.T, c *harness.Cluster, ahead, behind *harness.Node) {
	t.Helper()
	c.LeaderAmong(c.Without(behind))
	ahead.Change("DELETE /v0/topics/remade", "").Is(200, "")
	behind.AwaitReply("GET /v0/topics/new", `{"error":{"code":"topic_not_found","detail":{"stale":true}}}`)
	for _, topic := range []string{"new", "remade"} {
		ahead.Write(topic, "", "fresh")
		start := `{"cursor":"` + cursorReader(t, ahead, topic, 1).Query.Cursor + `"}`
		behind.Do("POST /v0/topics/"+topic+"/diff", start).Fails(503, "not_ready", topic)
		behind.Do("POST /v0/watch", `{"topics":{"`+topic+`":`+start+`}}`).Fails(503, "not_ready", topic)
	}
	both, err := client.New(client.Config{URLs: []string{behind.URL, ahead.URL}, Transport: toEach{behind, ahead}})
	harness.Must(t, err)
	defer both.Close()
	_, err = both.Topic(t.Context(), "new")
	harness.Must(t, err)
}

// toEach reaches nodes that each have a network of their own.
type toEach []*harness.Node

func (nodes toEach) RoundTrip(r *http.Request) (*http.Response, error) {
	at := slices.IndexFunc(nodes, func(n *harness.Node) bool { return n.URL == "http://"+r.URL.Host })
	return nodes[at].HTTP.Transport.RoundTrip(r)
}

func TestAReaderHopsBetweenNodesThroughRollingRestarts(t *testing.T) {
	t.Parallel()
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	c.Nodes[0].Create("topics/events", "")
	awaitCatalog(t, c.Nodes)
	load, reader := harness.NewLoad(t, "events", random), cursorReader(t, c.Nodes[0], "events", 1)
	load.Pause = writePause
	hop := func(nodes []*harness.Node) {
		for range 20 {
			reader.Query.Limit = 1 + random.IntN(200)
			page, err := nodes[random.IntN(len(nodes))].Read("events", reader.Query)
			if err != nil || page.Tombstone != nil {
				t.Fatalf("a read gives the error %v and the tombstone %+v", err, page.Tombstone)
			}
			reader.Records, reader.Query.Cursor = append(reader.Records, page.Records...), page.Cursor
		}
	}
	for _, n := range c.Nodes {
		load.Start(n.Client, 2)
	}
	for round := range 6 {
		n := c.Nodes[round%3]
		n.Stop()
		load.AwaitAcks(20)
		c.Without(n)[0].Create(fmt.Sprint("topics/round", round), "")
		hop(c.Without(n))
		n.Start()
		load.Start(n.Client, 2)
		hop(c.Nodes)
	}
	load.AwaitEverywhere(c.Clients()...)
	harness.Must(t, c.Nodes[0].ReadOn("events", reader))
	harness.Must(t, load.CheckCopies("what the reader had", reader))
	expectRead(t, c.Nodes[1], "events", reader, c.Nodes[2].ReadAll("events", harness.Query{}).Data()...)
	if len(reader.Query.Cursor) >= 200 {
		t.Errorf("the cursor has grown to %d bytes", len(reader.Query.Cursor))
	}
	awaitCatalog(t, c.Nodes)
}

func TestACursorFromADeletedTopicIsToldSo(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	origin, away := c.Nodes[0], c.Nodes[2]
	old := numbered("old", 5)
	origin.Write("events", "", old...)
	away.AwaitData("events", old...)
	cursor := cursorReader(t, away, "events", 10).Query
	away.Kill() // so it sleeps through both the delete and the create
	c.Leader()
	origin.Change("DELETE /v0/topics/events", "").Is(200, "")
	fresh := numbered("new", 8)
	origin.Write("events", "", fresh...)
	away.Start()

	for _, n := range c.Nodes {
		awaitHolding(t, n, "events", fresh...)
		log := n.ReadAll("events", cursor)
		if len(log.Tombstones) != 1 || log.Tombstones[0].Reason != "recreated" || !slices.Equal(log.Data(), fresh) {
			t.Errorf("on %s the old cursor gives %+v", n.Name, log)
		}
	}
}

func TestADeleteThroughACursorReachesANodeThatWasAway(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	away := c.Nodes[2]
	away.Write("jobs", "", "done 1", "done 2", "waiting")
	cursor := cursorReader(t, away, "jobs", 2).Query.Cursor
	c.Nodes[0].AwaitData("jobs", "done 1", "done 2", "waiting")
	away.Kill()
	c.Nodes[0].Do("POST /v0/topics/jobs/delete", `{"through_cursor":"`+cursor+`"}`).Is(200, `{"deleted":2}`)
	awaitHolding(t, c.Nodes[1], "jobs", "waiting")
	c.Nodes[0].Kill() // and the delete has to be relayed
	away.Start()
	awaitHolding(t, away, "jobs", "waiting")
	c.Nodes[0].Start()
	fence(c.Nodes, "jobs", "waiting")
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
