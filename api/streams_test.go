package api

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

func awaitStreams(s *contract.Session, count int) {
	s.Helper()
	s.Await("GET /metrics", "", fmt.Sprintf(`{"topics_sse_connections":%d}`, count), wantsJSON)
}

func TestStreamsHaveCapsAndFreeTheirSlotsHoweverTheyEnd(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		n := newNode(t).withKeys(t, "root,other,monitor")
		n.api.Limits.Streams, n.api.Limits.StreamsPerKey, n.api.Limits.InflightPerKey = 3, 2, 2
		root := as(contract.NewSession(t, n.start(t).target(t, p)), "root")
		other, monitor := as(root, "other"), as(root, "monitor")
		root.Do("PUT /v0/topics/@t", "").Is(201, "")

		// Streams are not requests under way, or these two would be the key's last.
		stream, socket := root.Follow(root.Watch(watchT)), root.Socket()
		path := root.Watch(watchT)
		const perKey, perNode = `{"limit":"max_sse_connections_per_key","max":2}`, `{"limit":"max_sse_connections","max":3}`
		root.OpenEvents(path).Fails(429, "throttled").Detail(perKey)
		root.OpenSocket("/v0/ws").Fails(429, "throttled").Detail(perKey)
		last := other.Socket()
		other.OpenSocket("/v0/ws").Fails(429, "throttled").Detail(perNode)
		awaitStreams(monitor, 3)

		stream.Close()
		must(t, socket.Conn.CloseNow())
		must(t, last.Conn.Close(websocket.StatusNormalClosure, ""))
		awaitStreams(monitor, 0)
		for range 4 {
			root.OpenEvents(path, "Last-Event-ID: !").Invalid()
			root.OpenEvents(path, "Accept: text/html").Fails(406, "not_acceptable")
			root.Do("GET /v0/ws", "").Invalid()
			awaitStreams(monitor, 0)
		}
		root.Follow(path).Expect("caught-up", "")
		root.Socket()
	})
}

func TestAnExpiredSessionIsGoneAndMakesRoom(t *testing.T) {
	n := newNode(t)
	n.api.Limits.WatchSessions, n.api.Limits.SessionTTL = 1, 100*time.Millisecond
	s := n.start(t).session(t)
	s.Do("PUT /v0/topics/@t", "").Is(201, "")
	expired := s.Watch(watchT)
	s.Await("POST /v0/watch", watchT, `{"session_ttl_ms":100}`)
	s.OpenEvents(expired).Fails(404, "not_found")
}

// flood appends more than sockets and HTTP/2 windows hold. It bypasses the API, whose
// patience with a body the caller may have cut short.
func (n *node) flood(t *testing.T, topic string, count, size int) {
	var records record.Records
	for range count {
		records.Add(record.Record{Data: []byte(contract.Filler(size))})
	}
	_, err := n.parts.engine.Topic(n.parts.cluster.Catalog().Topic(topic).ID).Append(t.Context(), engine.Write{Records: records})
	must(t, err)
}

func TestAWatcherThatStopsReadingDelaysNobodyAndIsClosed(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		n := newNode(t)
		n.api.Limits.StallTimeout = 2 * time.Second
		s := contract.NewSession(t, n.start(t).target(t, p))
		s.Do("PUT /v0/topics/@t", `{"durability":"ephemeral"}`).Is(201, "")
		s.Follow(s.Watch(watchT))
		s.Socket().Send(`{"op":"subscribe","topic":"@t"}`).Expect("subscribed", "")
		reader := s.Follow(s.Watch(`{"topics":{"@t":{}},"include_data":false,"max_batch_bytes":8388608}`))
		reader.Expect("caught-up", "")
		n.flood(t, s.Prefix+"t", 24, 1<<20)
		for _, seq := range []string{"8", "16", "24"} {
			reader.Expect("record", `{"to_seq":`+seq+`}`)
		}
		reader.Expect("caught-up", "")

		// By then the reader has been idle for longer than a write may take.
		awaitStreams(s, 1)
		s.Do(appendToT, contract.Batch(1)).Is(200, "")
		reader.Expect("record", `{"to_seq":25}`)
	})
}

func TestDrainingEndsStreamsEvenIfTheyAreStalled(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		n := newNode(t)
		n.api.Limits.StallTimeout = 0
		s := contract.NewSession(t, n.start(t).target(t, p))
		s.Do("PUT /v0/topics/@t", `{"durability":"ephemeral"}`).Is(201, "")
		n.flood(t, s.Prefix+"t", 24, 1<<20)
		s.Follow(s.Watch(watchT)).Expect("record", "")
		s.Socket().Send(`{"op":"subscribe","topic":"@t"}`).Expect("subscribed", "")
		stream, socket := s.Follow(s.Watch(`{"topics":{"@t":{"tail":true}}}`)), s.Socket()
		stream.Expect("caught-up", "")

		n.server.Drain()
		stream.Expect("error", `{"code":503,"error":"<string>"}`)
		stream.ExpectEnd()
		if _, _, err := socket.Conn.Read(t.Context()); websocket.CloseStatus(err) != websocket.StatusGoingAway {
			t.Errorf("the socket ended with %v", err)
		}
		awaitStreams(s, 0)
	})
}

func TestASocketsMessagesShareTheLimitsOfBodies(t *testing.T) {
	n := newNode(t)
	n.api.Limits.BodyBytes, n.api.Limits.BufferBytes = 3<<20, 4<<20
	s := n.start(t).session(t)
	publish := func(size int) string {
		return `{"op":"publish","request_id":7,"topic":"@t","records":[{"data":1}],"ignored":` + contract.Filler(size) + `}`
	}
	k := s.Socket()
	k.Send(publish(4<<20)).Expect("error", `{"request_id":7,"code":"payload_too_large"}`)

	hog := n.rawPost(t, "/v0/topics/hog", 3<<20, strings.Repeat(" ", 2<<20))
	s.Until("the hog holds its share", func() bool { return n.server.bodies.Held() == 3<<20+1 })
	k.Send(publish(2<<20)).Expect("error", `{"request_id":7,"code":"throttled"}`)
	must(t, hog.Close())
	s.Until("all memory is back", func() bool { return n.server.bodies.Held() == 0 })
	k.Send(publish(2<<20)).Expect("ack", `{"first_seq":1}`)
	s.Until("the idle socket holds nothing", func() bool { return n.server.bodies.Held() == 0 })
}

func TestASocketMayIdleButNotStallInAMessage(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 500 * time.Millisecond
	s := n.start(t).session(t)
	idle, stalled := s.Socket(), s.Socket()
	idle.Send(`{"op":"ping"}`).Expect("pong", "")
	w, err := stalled.Conn.Writer(t.Context(), websocket.MessageText)
	must(t, err)
	_, err = w.Write([]byte(strings.Repeat(" ", 16<<10)))
	must(t, err)
	awaitStreams(s, 1)
	idle.Send(`{"op":"ping"}`).Expect("pong", "")
}

func TestAnIdleSocketIsPinged(t *testing.T) {
	n := newNode(t).start(t)
	n.session(t).Do("PUT /v0/topics/t", "").Is(201, "")
	// The default interval is longer than this.
	ctx, cancel := context.WithTimeout(t.Context(), 14*time.Second)
	defer cancel()
	pinged := false
	conn, _, err := websocket.Dial(ctx, n.socket.URL+"/v0/ws", &websocket.DialOptions{ //nolint:bodyclose // the library does
		OnPingReceived: func(context.Context, []byte) bool {
			pinged = true
			cancel()
			return true
		},
	})
	must(t, err)
	defer func() { _ = conn.CloseNow() }()
	for err = conn.Write(ctx, websocket.MessageText, []byte(`{"op":"subscribe","topic":"t","heartbeat_ms":1000}`)); err == nil; {
		_, _, err = conn.Read(ctx)
	}
	if !pinged {
		t.Errorf("no ping came: %v", err)
	}
}
