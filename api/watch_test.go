package api

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func TestABatchIsEncodedOnceForAllItsWatchers(t *testing.T) {
	s := newNode(t).start(t).session(t)
	s.Do(appendToT, contract.Batch(3)).Is(201, "")
	var streams []*contract.EventStream
	for range 20 {
		stream := s.Follow(s.Watch(`{"topics":{"@t":{"tail":true}}}`))
		stream.Expect("caught-up", "")
		streams = append(streams, stream)
	}
	socket := s.Socket()
	socket.Send(`{"op":"subscribe","topic":"@t","from_seq":3}`).Expect("subscribed", "")
	socket.Expect("caught_up", "")
	for round := range 5 {
		s.Do(appendToT, contract.Batch(2)).Is(200, "")
		want := fmt.Sprintf(`{"records":[{"data":1},{"data":2}],"to_seq":%d}`, 5+2*round)
		for _, stream := range streams {
			stream.Expect("record", want)
		}
		socket.Expect("record", want)
	}
	s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_watch_batches_encoded_total":5,"topics_watch_sessions":20,"topics_sse_connections":21}`)
}

func TestASharedBatchNeverOutlivesItsRecords(t *testing.T) {
	s := newNode(t).start(t).session(t)
	s.Do(appendToT, `{"records":[{"data":1},{"data":2,"tag":"x"},{"data":3}]}`).Is(201, "")
	watch := func() *contract.EventStream { return s.Follow(s.Watch(watchT)) }
	for range 2 {
		watch().Expect("record", "").Counts("records", 3)
	}
	s.Do("POST /v0/topics/@t/delete", `{"match":"x"}`).Is(200, `{"deleted":1}`)
	watch().Expect("record", `{"records":[{"data":1},{"data":3}]}`)
	s.Do("PUT /v0/topics/@t", `{"cap_records":1}`).Is(200, "")
	late := watch()
	late.Expect("tombstone", `{"gap_from":1}`)
	late.Expect("record", `{"records":[{"data":3}]}`)
}

func TestABacklogDoesNotHoldUpOtherTopics(t *testing.T) {
	s := newNode(t).start(t).session(t)
	record := `{"data":` + contract.Filler(40<<10) + `}`
	s.Do(appendToT, `{"records":[`+strings.Repeat(record+",", 9)+record+`]}`).Is(201, "")
	s.Do("POST /v0/topics/@u", contract.Batch(1)).Is(201, "")
	stream := s.Follow(s.Watch(`{"topics":{"@t":{},"@u":{}},"limit":1}`))
	if !stream.Expect("record", "").Has(`{"topic":"@u"}`) {
		stream.Expect("record", `{"topic":"@u"}`)
	}
}

func TestASocketFollowsABoundedNumberOfTopics(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	var starts []string
	for _, name := range n.adoptTopics(t, 257)[1:] {
		starts = append(starts, `"`+name+`":{}`)
	}
	k := s.Socket()
	k.Send(`{"op":"subscribe","topics":{`+strings.Join(starts, ",")+`}}`).Expect("subscribed", "")
	for range starts {
		k.Expect("caught_up", "")
	}
	k.Send(`{"op":"subscribe","topic":"a0000"}`).Expect("error", `{"code":"invalid_request"}`)
	k.Send(`{"op":"unsubscribe","topic":"a0001"}`).Expect("unsubscribed", "")
	k.Send(`{"op":"subscribe","topic":"a0000"}`).Expect("subscribed", "")
}

func TestAStrongWatchSendsNothingThatIsNotSynced(t *testing.T) {
	for _, class := range []string{"memory", "disk"} {
		t.Run(class, func(t *testing.T) {
			n, disk := newNode(t), faultfs.New()
			n.engine.FS = disk
			s := n.start(t).session(t)
			s.Do(appendToT, `{"records":[{"data":0}],"config":{"durability":"`+class+`"}}`).Is(201, "")
			strong := s.Follow(s.Watch(`{"topics":{"@t":{}},"consistency":"strong"}`))
			strong.Expect("record", "")
			strong.Expect("caught-up", "")
			eventual := s.Follow(s.Watch(`{"topics":{"@t":{"tail":true}}}`))
			eventual.Expect("caught-up", "")

			disk.SetHook(func(op faultfs.Op, path string) error {
				if op == faultfs.Sync && strings.Contains(path, "/wal/") {
					return syscall.EIO
				}
				return nil
			})
			s.Do(appendToT, contract.Batch(1)).Is(200, "")
			eventual.Expect("record", `{"to_seq":2}`)
			strong.Expect("error", `{"code":503}`)
		})
	}
}

func TestAStrongWatchEndsWhenItsTopicCanNoLongerBeSynced(t *testing.T) {
	s := newNode(t).start(t).session(t)
	s.Do("PUT /v0/topics/@t", "").Is(201, "")
	stream, k := s.Follow(s.Watch(`{"topics":{"@t":{}},"consistency":"strong"}`)), s.Socket()
	stream.Expect("caught-up", "")
	k.Send(`{"op":"subscribe","topic":"@t","consistency":"strong"}`).Expect("subscribed", "")
	k.Expect("caught_up", "")

	s.Do("PUT /v0/topics/@t", `{"durability":"ephemeral"}`).Is(200, "")
	s.Do(appendToT, contract.Batch(1)).Is(200, "")
	stream.Expect("error", `{"code":400}`)
	stream.ExpectEnd()
	k.Expect("error", `{"code":"invalid_request","topic":"@t"}`)
	k.Send(`{"op":"ping"}`).Expect("pong", "")
}

func TestAHeartbeatHasADefaultAndAClamp(t *testing.T) {
	for body, wantMs := range map[string]int64{`{}`: 15_000, `{"heartbeat_ms":0}`: 1000, `{"heartbeat_ms":2500}`: 2500, `{"heartbeat_ms":60001}`: 60_000} {
		request, err := watchForm.decode([]byte(body))
		if must(t, err); request.heartbeat().Milliseconds() != wantMs {
			t.Errorf("%s gives %v", body, request.heartbeat())
		}
	}
}
