package test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/qwp"
	q "github.com/topicmesh/topicmesh/transport/qwp/qwptest"
)

func ingestTable(topic string, data ...string) []byte {
	quoted := make([]string, len(data))
	for i, text := range data {
		quoted[i] = `"` + text + `"`
	}
	return q.Data(topic, quoted...)
}

func ingestFrame(topic string, data ...string) []byte {
	return q.Message(0, 1, ingestTable(topic, data...))
}

func ingestHolds(t *testing.T, n *harness.Node, topic string, want ...string) {
	t.Helper()
	harness.Must(t, harness.Difference(n.AwaitRecords(topic, harness.Query{}, len(want)).Data(), want))
}

func TestFramesRecordedFromQuestDBsClientBecomeTheirRecords(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	for _, r := range q.Recordings(t) {
		c := q.Dial(t, n.URL+qwp.Path, "X-QWP-Max-Version: 1", "X-QWP-Client-Id: go/4.3.0").Send(r.Messages...)
		for number := range r.Messages {
			c.Expect(fmt.Sprintf("ok %d *", number))
		}
		for topic, want := range r.Records {
			var text json.RawMessage
			harness.Must(t, n.Call("POST /v0/topics/"+topic+"/diff", harness.Query{Tags: true, Meta: true}, &text))
			var page struct{ Records []map[string]any }
			q.Unmarshal(t, text, &page)
			for _, record := range page.Records {
				delete(record, "$seq")
				delete(record, "$ts")
			}
			if !reflect.DeepEqual(page.Records, want) {
				t.Errorf("%s, topic %s:\ngot  %v\nwant %v", r.Name, topic, page.Records, want)
			}
		}
	}
}

func TestAFullTopicHoldsAQWPClientBackAndCostsItNoFrame(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/jobs", `{"cap_records":3,"discard":"reject"}`)
	frames := [][]byte{
		ingestFrame("jobs", "1", "2"),
		q.Message(0, 2, ingestTable("audit", "a"), ingestTable("jobs", "3", "4")),
		ingestFrame("audit", "b"),
	}
	q.Dial(t, n.URL+qwp.Path).Send(frames...).Expect("ok 0 jobs=2", "close 1013: jobs: the topic is at its cap*")
	ingestHolds(t, n, "jobs", "1", "2")

	// This client has no marks, and its replay shows once because nothing of it was written.
	replay := q.Dial(t, n.URL+qwp.Path).Send(frames[1:]...)
	n.Do("POST /v0/topics/jobs/delete", `{"before_seq":2}`).Is(200, `{"deleted":1}`)
	replay.Expect("ok 0 audit=1 jobs=4", "ok 1 audit=2")
	ingestHolds(t, n, "jobs", "2", "3", "4")
	ingestHolds(t, n, "audit", "a", "b")

	replay.Send(ingestFrame("jobs", "5", "6", "7", "8")).Expect("status 9 for 2: 4 records of 12 bytes would pass the cap*")
}

func TestTheReplayOfAFrameThatFilledItsTopicNeedsNoRoom(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/jobs", `{"cap_records":2,"discard":"reject"}`)
	for range 2 {
		q.Dial(t, n.URL+qwp.Path, q.Marked(1)...).Send(ingestFrame("jobs", "1", "2")).Expect("ok 0 jobs=2")
	}
}

func TestAFailedFrameAndItsSuccessorShowOnceWhenSentAgainAfterARestart(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		n, long := harness.StartNode(t, "--max-record-bytes", "16"), strings.Repeat("x", 20)
		frames := [][]byte{ingestFrame("t", "before"), ingestFrame("t", long), ingestFrame("t", "after")}
		first := q.Dial(t, n.URL+qwp.Path, q.Marked(1)...).Send(frames...).Expect("ok 0 t=1", "status 9 for 1: *", "ok 2 t=2")
		if n.Signal(signal); signal == syscall.SIGTERM {
			first.Expect("close 1001: *")
			n.Exits(0)
		}
		n.Wait()

		n.Flags = nil
		n.Start()
		for range 2 {
			q.Dial(t, n.URL+qwp.Path, q.Marked(2)...).Send(frames[1:]...).Expect("ok 0 t=3", "ok 1 *")
		}
		ingestHolds(t, n, "t", "before", "after", long)
	}
}

func TestFramesReplayedOnOtherNodesShowOnceAndOutliveAMinority(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	var frames [][]byte
	var data []string
	for i, n := range c.Nodes {
		data = append(data, fmt.Sprint(i))
		frames = append(frames, ingestFrame("t", data[i]))
		client := q.Dial(t, n.URL+qwp.Path, q.Marked(1, "X-QWP-Request-Durable-Ack: quorum")...).Send(frames...)
		for got := ""; got != fmt.Sprint("durable t=", i+1); {
			if got = client.Next(); !strings.HasPrefix(got, "ok") && !strings.HasPrefix(got, "durable") {
				t.Fatal(got)
			}
		}
	}
	c.Nodes[2].Kill()
	for _, n := range c.Nodes[:2] {
		ingestHolds(t, n, "t", data...)
	}

	// With no majority a topic cannot be made, and that is no reason to drop a frame.
	c.Nodes[1].Kill()
	q.Dial(t, c.Nodes[0].URL+qwp.Path).Send(ingestFrame("t", "alone"), ingestFrame("new", "x")).Expect("ok 0 t=4", "close 1013: *")
}
