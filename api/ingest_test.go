package api

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/qwp"
	q "github.com/topicmesh/topicmesh/transport/qwp/qwptest"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func (n *node) qwp(t *testing.T, headers ...string) *q.Client {
	t.Helper()
	return q.Dial(t, n.socket.URL+qwp.Path, headers...)
}

func ingestFrame(topic string, data ...string) []byte { return q.Message(0, 1, q.Data(topic, data...)) }

func ingestHeld(topic string, data ...string) []byte {
	return q.Message(q.Hold, 1, q.Data(topic, data...))
}

// holdsData checks all that a topic has.
func (n *node) holdsData(t *testing.T, topic string, data ...string) {
	t.Helper()
	records := make([]string, len(data))
	for i, d := range data {
		records[i] = `{"data":` + d + `}`
	}
	as(n.session(t), "root").Do("POST /v0/topics/"+topic+"/diff", `{"limit":1000}`).
		Is(200, `{"records":[`+strings.Join(records, ",")+`]}`).Counts("records", len(data))
}

func TestTheUpgradeToQWPStatesWhatTheNodeGives(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	for _, c := range []struct {
		headers        []string
		status         int
		durable, dedup string
	}{
		{nil, 101, "", ""},
		{[]string{"X-QWP-Max-Version: 7", "X-QWP-Request-Durable-Ack: TRUE"}, 101, "", ""},
		{q.Marked(0, "X-QWP-Request-Durable-Ack: Quorum"), 101, "enabled", "enabled"},
		{q.Marked(-1), 400, "", ""},
		{q.Marked(1 << 61), 400, "", ""},
		{q.Marked(1)[:1], 400, "", ""},
		{[]string{"X-Topics-Sender: 0a", "X-Topics-First-Fsn: 1"}, 400, "", ""},
		{q.Marked(0, "X-Topics-Follows: 00000000000000aB,majority"), 101, "", "enabled"},
		{q.Marked(0, "X-Topics-Follows: n1"), 400, "", ""},
		{[]string{"Origin: http://elsewhere.example"}, 403, "", ""},
	} {
		got := q.Dial(t, n.socket.URL+"/api/v4/write", c.headers...)
		if got.Status != c.status || got.Header.Get("X-QWP-Durable-Ack") != c.durable || got.Header.Get("X-Topics-Dedup") != c.dedup ||
			c.status == 101 && (got.Header.Get("X-QWP-Version") != "1" || got.Header.Get("X-QWP-Max-Batch-Size") != "16777216") {
			t.Errorf("%q gave %d with %v", c.headers, got.Status, got.Header)
		}
	}
}

func TestKeysBindTheTablesOfAFrame(t *testing.T) {
	t.Parallel()
	n := newNode(t).withKeys(t, "root,till:write:shop.").start(t)
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	if c := n.qwp(t, basic("till:wrong")); c.Status != 401 {
		t.Errorf("a wrong password gave %d", c.Status)
	}
	n.session(t).Do("GET /v0/topics", "", basic("x:root")).Fails(401, "unauthorized")
	n.qwp(t, basic("anyone:till")).
		Send(q.Message(0, 2, q.Data("shop.a", "1"), q.Data("bank", "2")), ingestFrame("shop.b", "3")).
		Expect(`status 8 for 0: the key's prefixes do not cover "bank"`, "ok 1 shop.b=1")
	as(n.session(t), "root").Do("GET /v0/topics", "").Is(200, `{"topics":[{"topic":"shop.b"}]}`).Counts("topics", 1)
}

func TestARefusedMessageLeavesNothingAndLaterOnesGoOn(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.api.Limits.RecordBytes = 8
	n.start(t).qwp(t).Send(
		ingestFrame("t", "1"),
		q.Message(0, 2, q.Data("t", "2"), q.Data("u", "3", "123456789")),
		[]byte("nonsense"),
		q.Message(q.Dictionary, 0, 1, 1, "b"),
		q.Message(0, 3, q.Data("t", "4"), q.Data("v", "5"), q.Data("t", "6")),
		q.Message(0, 0),
	).Expect("ok 0 t=1", `status 9 for 1: table "u", row 1: data and meta hold more than 8 bytes`,
		"status 5 for 2: *", "status 13 for 3: *", "ok 4 t=3 v=1", "ok 5")
	n.holdsData(t, "t", "1", "4", "6")
	n.session(t).Do("GET /v0/topics/u", "").Fails(404, "topic_not_found")
}

func TestAPipelineKeepsItsOrderAndGivesItsMemoryBack(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.api.Limits.BufferBytes = 2000
	s := n.start(t).session(t)
	s.Do("PUT /v0/topics/t", `{"durable":true}`).Is(201, "")
	c := n.qwp(t)
	var data, replies []string
	for i := range 300 {
		data, replies = append(data, strconv.Itoa(i)), append(replies, fmt.Sprintf("ok %d t=%d", i, i+1))
		c.Send(ingestFrame("t", data[i]))
	}
	c.Expect(replies...)
	n.holdsData(t, "t", data...)
	s.Until("no memory is held", func() bool { return n.server.bodies.Held() == 0 })
}

func TestHeldRowsWaitForTheirCommit(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	c := n.qwp(t).Send(ingestHeld("t", "1"), ingestHeld("u", "2"), ingestHeld("t", "{")).Expect("status 9 for 2: *")
	n.session(t).Do("GET /v0/topics", "").Counts("topics", 0)
	c.Send(ingestHeld("t", "3"), q.Message(0, 0)).Expect("ok 4 t=2 u=1")
	c.Send(ingestHeld("t", "4"), ingestFrame("t", "}")).Expect("ok 5 t=3", "status 9 for 6: *")

	c.Send(ingestHeld("t", "5"), q.Message(q.Hold, 1, q.Table("t", qwp.MaxRows))).Expect("status 9 for 8: at most 1000000 rows*")
	must(t, c.Close(websocket.StatusNormalClosure, ""))
	n.session(t).Until("the held rows are freed", func() bool { return n.server.bodies.Held() == 0 })
	n.holdsData(t, "t", "1", "3", "4")
}

func TestAReplayedFrameShowsOnceAndARefusedOneIsNotTakenForIt(t *testing.T) {
	t.Parallel()
	n := newNode(t).withKeys(t, "root,narrow:write:t").start(t)
	frames := [][]byte{ingestFrame("t", "1"), q.Message(0, 2, q.Data("t", "2"), q.Data("u", "2")), ingestFrame("t", "3")}
	n.qwp(t, q.Marked(5, "Authorization: Bearer narrow")...).Send(frames...).Expect("ok 0 t=1", "status 8 for 1: *", "ok 2 t=2")
	for range 2 {
		n.qwp(t, q.Marked(5, "Authorization: Bearer root")...).Send(frames...).Expect("ok 0 *", "ok 1 *", "ok 2 *")
	}
	n.holdsData(t, "t", "1", "3", "2")
	n.holdsData(t, "u", "2")
}

func TestFaultsOfTheSocketGetFinalCloseCodes(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	c := n.qwp(t).Send(ingestFrame("t", "1"))
	must(t, c.Write(t.Context(), websocket.MessageText, []byte("t v=1")))
	c.Expect("ok 0 t=1", "close 1003: *")

	largest := func(size int) []byte { return q.Message(q.Dictionary, 0, 0, 1, strings.Repeat("x", size-18)) }
	n.qwp(t).Send(largest(qwp.MaxMessageBytes), largest(qwp.MaxMessageBytes+1)).Expect("ok 0", "close 1009: *")
}

func TestAClientHearsFromTheNodeWhileALongMessageArrivesButMayNotTrickle(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.api.Limits.StallTimeout = 5 * time.Second
	s := n.start(t).session(t)
	var pinged atomic.Bool
	conn, _, err := websocket.Dial(t.Context(), n.socket.URL+qwp.Path, &websocket.DialOptions{ //nolint:bodyclose // Dial does
		OnPingReceived: func(context.Context, []byte) bool { return !pinged.Swap(true) },
	})
	must(t, err)
	ended := conn.CloseRead(t.Context())
	w, err := conn.Writer(t.Context(), websocket.MessageBinary)
	must(t, err)
	s.Until("the node has hung up", func() bool {
		<-time.After(10 * time.Millisecond) // the pace of the trickle
		_, err := w.Write(make([]byte, 1))
		return err != nil || conn.Ping(ended) != nil // a ping is what pushes a fragment out
	})
	if !pinged.Load() {
		t.Error("the node was silent")
	}
}

func TestPassingTroublesCloseWithoutAStatus(t *testing.T) {
	t.Parallel()
	t.Run("shutdown", func(t *testing.T) {
		t.Parallel()
		n := newNode(t).start(t)
		c := n.qwp(t).Send(ingestFrame("t", "1")).Expect("ok 0 t=1")
		n.server.Drain()
		c.Expect("close 1001: *")
	})
	t.Run("too many topics", func(t *testing.T) {
		t.Parallel()
		n := newNode(t)
		n.cluster.MaxTopics = 1
		n.start(t).qwp(t).Send(ingestFrame("t", "1"), q.Message(0, 2, q.Data("t", "2"), q.Data("u", "2")), ingestFrame("t", "3")).
			Expect("ok 0 t=1", "close 1013: *")
		n.holdsData(t, "t", "1")
	})
	t.Run("a log that cannot be read just now", func(t *testing.T) {
		t.Parallel()
		n := newNode(t).withStore(t, func(context.Context, engine.Appended) error {
			return &fs.PathError{Op: "open", Path: "segment", Err: syscall.EMFILE}
		})
		n.session(t).Do("PUT /v0/topics/t", `{"ack":"archive"}`).Is(201, "")
		n.qwp(t).Send(ingestFrame("t", "1")).Expect("close 1013: *")
	})
	t.Run("a full disk", func(t *testing.T) {
		t.Parallel()
		n, disk := newNode(t), faultfs.New()
		n.engine.FS = disk
		c := n.start(t).qwp(t).Send(ingestFrame("t", "1")).Expect("ok 0 t=1")
		disk.SetFree(0)
		got := "ok"
		for strings.HasPrefix(got, "ok") {
			got = c.Send(ingestFrame("t", `"`+strings.Repeat("x", 1<<19)+`"`)).Next()
		}
		if !strings.HasPrefix(got, "close 1013: the disk is full") && !strings.HasPrefix(got, "close 1013: t: the disk is full") {
			t.Fatal(got)
		}
	})
	t.Run("a failed sync", func(t *testing.T) {
		t.Parallel()
		n, disk := newNode(t), faultfs.New()
		n.engine.FS = disk
		n.start(t).session(t).Do("PUT /v0/topics/t", `{"durable":true}`).Is(201, "")
		c := n.qwp(t).Send(ingestFrame("t", "1")).Expect("ok 0 t=1")
		disk.SetHook(func(op faultfs.Op, _ string) error {
			if op == faultfs.Sync {
				return syscall.EIO
			}
			return nil
		})
		c.Send(ingestFrame("t", "2"), q.Message(0, 0)).Expect("close 1013: *")
	})
	t.Run("a deleted topic", func(t *testing.T) {
		t.Parallel()
		n := newNode(t).start(t)
		c := n.qwp(t).Send(ingestFrame("t", "1")).Expect("ok 0 t=1")
		n.session(t).Do("DELETE /v0/topics/t", "").Is(200, "")
		c.Send(ingestFrame("t", "2")).Expect("close 1013: *")
		n.qwp(t).Send(ingestFrame("t", "2")).Expect("ok 0 t=1")
	})
}

// ingestStore is an archive whose every answer the test gives.
type ingestStore struct {
	Archive
	await func(ctx context.Context, write engine.Appended) error
}

func (s ingestStore) Await(ctx context.Context, _ *engine.Topic, write engine.Appended) error {
	return s.await(ctx, write)
}

func (n *node) withStore(t *testing.T, await func(context.Context, engine.Appended) error) *node {
	n.listen(t)
	n.attach(t)
	n.server.AttachArchive(ingestStore{await: await})
	n.server.SetReady()
	return n
}

func (n *node) withGatedStore(t *testing.T) (open func()) {
	opened := make(chan struct{})
	n.withStore(t, func(ctx context.Context, _ engine.Appended) error {
		select {
		case <-opened:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	return func() { close(opened) }
}

const ingestWantsArchive = "X-QWP-Request-Durable-Ack: True"

func TestDurableAcksComeUnaskedAndOnlyOnceTheyAreTrue(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	open := n.withGatedStore(t)
	n.session(t).Do("PUT /v0/topics/volatile", `{"durability":"memory"}`).Is(201, "")
	first := n.qwp(t, q.Marked(1, ingestWantsArchive)...).Send(ingestFrame("t", "1", "2"), ingestFrame("volatile", "3")).
		Expect("ok 0 t=2", `status 9 for 1: topic "volatile" cannot give*`)
	repeat := n.qwp(t, q.Marked(1, ingestWantsArchive)...).Send(ingestFrame("t", "1", "2"), q.Message(0, 0)).Expect("ok 0 t=2", "ok 1")
	open()
	first.Expect("durable t=2")
	repeat.Expect("durable t=2")
}

func TestQuorumAcksNeedAMirroredTopic(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	n.session(t).Do("PUT /v0/topics/own", `{"mirror":"none"}`).Is(201, "")
	n.qwp(t, "X-QWP-Request-Durable-Ack: quorum").Send(ingestFrame("own", "1"), ingestFrame("t", "1")).
		Expect("status 9 for 0: *", "ok 1 t=1", "durable t=1")
}

func TestAnOkFollowsTheTopicsAckLevel(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	open := n.withGatedStore(t)
	n.session(t).Do("PUT /v0/topics/t", `{"ack":"archive"}`).Is(201, "")
	plain := n.qwp(t).Send(ingestFrame("t", "0"), ingestFrame("t", "1"))
	n.session(t).Await("GET /v0/topics/t", "", `{"count":2}`)
	n.session(t).Until("the wait holds no memory", func() bool { return n.server.bodies.Held() == 0 })
	n.qwp(t, q.Marked(1)...).Send(ingestFrame("t", "2")).Expect("close 1013: the node could not commit in time*")
	open()
	plain.Expect("ok 0 t=1", "ok 1 t=2") // a replay of these would have shown twice
}

func TestAWriteThatCanNeverBeArchivedIsRefusedWhenItComesAgain(t *testing.T) {
	t.Parallel()
	n := newNode(t).withStore(t, func(context.Context, engine.Appended) error { return engine.ErrNotDurable })
	n.qwp(t, q.Marked(1, ingestWantsArchive)...).Send(ingestFrame("t", "1")).Expect("ok 0 t=1", "close 1013: *")
	n.qwp(t, q.Marked(1, ingestWantsArchive)...).Send(ingestFrame("t", "1")).Expect("status 9 for 0: *")
}

func TestAReplayThatRetentionTookIsNotConfirmedByALaterFrame(t *testing.T) {
	t.Parallel()
	var lost atomic.Uint64 // the store lacks the positions up to this one
	n := newNode(t).withStore(t, func(_ context.Context, write engine.Appended) error {
		if uint64(write.End.Position)-uint64(write.Last-write.First) <= lost.Load() {
			return engine.ErrNotDurable
		}
		return nil
	})
	n.session(t).Do("PUT /v0/topics/t", `{"cap_records":3000}`).Is(201, "")
	log := n.parts.engine.Topic(n.parts.cluster.Catalog().Topic("t").ID)
	frame := ingestFrame("t", slices.Repeat([]string{strconv.Quote(strings.Repeat("x", 200))}, 1500)...)
	first := n.qwp(t, q.Marked(1)...)
	for i := range 4 {
		first.Send(frame).Expect(fmt.Sprintf("ok %d t=%d", i, 1500*(i+1)))
		_, err := log.Stats()
		must(t, errors.Join(err, n.parts.engine.Checkpoint()))
	}
	n.session(t).Until("the first frame's bytes are gone", func() bool {
		must(t, n.parts.engine.Checkpoint())
		feed, err := log.Follow(engine.Demand{MaxBytes: 1})
		must(t, err)
		if feed.Entries[0].IsGap() {
			lost.Store(uint64(feed.Entries[0].Position))
		}
		return lost.Load() > 0
	})
	n.qwp(t, q.Marked(1, ingestWantsArchive)...).Send(frame).Expect("status 9 for 0: *")
	n.qwp(t, q.Marked(3, ingestWantsArchive)...).Send(frame).Expect("ok 0 t=6000", "durable t=6000").
		Send(frame).Expect("ok 1 t=6000", "durable t=6000")
}

func TestABugGetsItsStatusAndSparesTheNode(t *testing.T) {
	t.Parallel()
	n := newNode(t).withStore(t, func(context.Context, engine.Appended) error { panic("a bug") })
	n.session(t).Do("PUT /v0/topics/t", `{"ack":"archive"}`).Is(201, "")
	n.qwp(t).Send(ingestFrame("t", "1")).Expect("status 6 for 0: *", "close 1011: *")
	n.qwp(t).Send(ingestFrame("u", "1")).Expect("ok 0 u=1")
}

func TestARepeatFromAnotherStreamIsNeverCoveredByAnAckForOtherRecords(t *testing.T) {
	var awaited []record.Seq
	store := ingestStore{await: func(ctx context.Context, write engine.Appended) error {
		if _, isGlance := ctx.Deadline(); !isGlance {
			awaited = append(awaited, write.Last)
		}
		return nil
	}}
	in := &ingest{call: &call{parts: &parts{archive: store}}, ingestTerms: ingestTerms{durable: "archive"}, waiting: t.Context()}
	var topic ingestTopic
	for _, step := range []struct {
		stream     record.StreamID
		last, want record.Seq
	}{{1, 100, 100}, {1, 90, 100}, {2, 50, 100}, {2, 40, 100}, {2, 110, 110}} {
		write := engine.Appended{Last: step.last, End: record.Point{Stream: step.stream, Position: record.Position(step.last)}, Deduped: true}
		if seq, err := in.promise(&topic, write, 0); err != nil || seq != step.want {
			t.Fatalf("%+v gives %d, %v", step, seq, err)
		}
	}
	if len(awaited) != 1 || awaited[0] != 50 {
		t.Errorf("the oks waited for %v, want only for 50", awaited)
	}
}
