package test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// watchReader gathers what a watcher is sent, over any number of connections.
type watchReader struct {
	t      *testing.T
	path   string
	lastID string
	stream *contract.EventStream
	logs   map[string]*harness.Log
	count  int
}

func (r *watchReader) connect(n *harness.Node) {
	r.t.Helper()
	r.stream = n.Session().Follow(r.path, "Last-Event-ID: "+r.lastID)
}

// next takes one event, and reports false once the stream has broken.
func (r *watchReader) next() bool {
	r.t.Helper()
	event, err := r.stream.Next()
	if err != nil {
		return false
	}
	var batch struct {
		Topic   string
		Records []harness.Record
	}
	harness.Must(r.t, json.Unmarshal([]byte(event.Text), &batch))
	if event.Name != "record" && event.Name != "caught-up" {
		r.t.Fatalf("the watcher got %s %s", event.Name, event.Text)
	}
	log := r.logs[batch.Topic]
	log.Records, r.lastID, r.count = append(log.Records, batch.Records...), event.ID, r.count+len(batch.Records)
	return true
}

func (r *watchReader) readTo(count int) {
	r.t.Helper()
	for r.count < count {
		if !r.next() {
			r.t.Fatalf("the stream broke after %d records of %d", r.count, count)
		}
	}
}

func TestAWatcherMovesToAnotherNodeAfterAKillAndGetsEveryRecordOnce(t *testing.T) {
	t.Parallel()
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	maker, second, third := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	r := &watchReader{t: t, logs: map[string]*harness.Log{"a": {}, "b": {}}}
	var loads []*harness.Load
	for topic := range r.logs {
		maker.Create("topics/"+topic, "")
		loads = append(loads, harness.NewLoad(t, topic, random))
	}
	awaitCatalog(t, c.Nodes)
	r.path = maker.Session().Watch(`{"topics":{"a":{},"b":{"tail":true}},"limit":7}`)
	r.connect(maker)
	for _, load := range loads {
		for _, n := range c.Nodes {
			load.Start(n.Client, 1)
		}
	}
	r.readTo(1000)

	// What the maker had sent but the watcher had not read must come again.
	maker.Kill()
	r.connect(second)
	r.readTo(r.count + 1000)

	// This time the watcher reads all that was sent, which may be more than the next node has.
	second.Kill()
	for r.next() {
	}
	r.connect(third)
	for _, load := range loads {
		load.AwaitAcks(20)
		load.Stop()
	}
	maker.Start()
	second.Start()

	total := 0
	for _, load := range loads {
		load.AwaitEverywhere(c.Clients()...)
		total += int(third.Do("GET /v0/topics/"+load.Topic, "").Number("count"))
	}
	r.readTo(total)
	for _, load := range loads {
		harness.Must(t, load.CheckCopies("the watch of "+load.Topic, r.logs[load.Topic]))
	}

	// The maker has forgotten its session, and learns it from the others.
	r.connect(maker)
	r.stream.Expect("caught-up", "")
	r.stream.Expect("caught-up", "")
}

func TestASessionBeginsAtTheSameRecordsOnEveryNode(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, 3, "--api-keys", "mine,theirs")
	for _, n := range c.Nodes {
		n.Secret = "mine"
	}
	c.Start()
	maker, other, away := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	var starts []string
	for i := range 100 {
		maker.Write(fmt.Sprint("w", i), "", "wide")
		starts = append(starts, fmt.Sprintf(`"w%d":{}`, i))
	}
	maker.Create("topics/t", "")
	awaitCatalog(t, c.Nodes)

	// With one node up at a time, the two come to hold the records in different orders.
	away.Stop()
	other.Stop()
	maker.Write("t", "", "m1", "m2", "m3")
	maker.Stop()
	other.Start()
	other.Write("t", "", "o1")
	maker.Start()
	maker.AwaitData("t", "m1", "m2", "m3", "o1")
	other.AwaitData("t", "m1", "m2", "m3", "o1")
	maker.AwaitReply("GET /v0/cluster", `{"nodes":[{},{"status":"alive"},{}]}`)

	s := maker.Session()
	path, wide := s.Watch(`{"topics":{"t":{"from_seq":2}}}`), s.Watch(`{"topics":{`+strings.Join(starts, ",")+`}}`)
	s.Follow(path).Expect("record", `{"records":[{"data":"m3"},{"data":"o1"}]}`)
	stream := s.Follow(wide)
	for range 2 * len(starts) {
		_, err := stream.Next()
		harness.Must(t, err)
	}
	// A session that the other node has opened is one that it surely has.
	other.Session().Follow(wide).Expect("record", "")
	other.Session().OpenEvents(wide, "Last-Event-ID: "+stream.LastID).Fails(404, "not_found", "only on the node")
	other.Session().OpenEvents(path, "Authorization: Bearer theirs").Fails(401, "unauthorized")
	maker.Kill()
	other.Session().Follow(path).Expect("record", `{"records":[{"data":"o1"},{"data":"m3"}]}`)

	away.Start()
	away.AwaitData("t", "m1", "m2", "m3", "o1")
	away.AwaitReply("GET /v0/cluster", `{"nodes":[{},{"status":"alive"},{}]}`)
	away.Session().Follow(path).Expect("record", "").Counts("records", 2).Holds(`"m3"`).Holds(`"o1"`)
}
