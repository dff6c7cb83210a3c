package contract

import (
	"fmt"
	"strings"

	"github.com/coder/websocket"
)

var socketChecks = []func(*Session){
	aSocketFollowsTopicsUntilToldToStop,
	aSocketTellsOfGapsAndDeletes,
	aSocketPublishesInOrder,
	aSocketOutlivesEveryBadRequest,
	onlyAnUpgradeFromTheSameOriginOpensASocket,
}

func aSocketFollowsTopicsUntilToldToStop(s *Session) {
	s.Do(appendToT, Batch(2)).Is(201, "")
	s.Do(appendU, Batch(1)).Is(201, "")
	k := s.Socket()
	k.Send(`{"op":"subscribe","request_id":1,"topic":"@t","from_seq":0,"limit":1,"include_data":false}`).
		Expect("subscribed", `{"request_id":1,"topics":{"@t":{"from_seq":0,"head_seq":2,"earliest_seq":1}}}`)
	first := k.Expect("record", `{"topic":"@t","records":[{"$seq":1,"data":"<absent>"}],"from_seq":0,"to_seq":1,"head_seq":2,"request_id":"<absent>"}`)
	k.Expect("record", `{"to_seq":2}`)
	k.Expect("caught_up", `{"topic":"@t","head_seq":2}`)
	s.Do(readT, `{`+cursorOf(first)+`}`).Is(200, `{"records":[{"$seq":2}]}`)

	k.Send(`{"op":"subscribe","topics":{"@u":{"tail":true}}}`).Expect("subscribed", `{"request_id":"<absent>","topics":{"@u":{"from_seq":1}}}`)
	k.Expect("caught_up", `{"topic":"@u"}`)
	k.Send(`{"op":"unsubscribe","topic":"@t","request_id":"x"}`).Expect("unsubscribed", `{"request_id":"x","topic":"@t"}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	s.Do(appendU, `{"records":[{"data":`+Filler(300<<10)+`}]}`).Is(200, "")
	k.Expect("record", `{"topic":"@u","records":[{"data":`+Filler(300<<10)+`}]}`)

	k.Send(`{"op":"subscribe","topic":"@t",`+cursorOf(first)+`}`).Expect("subscribed", `{"topics":{"@t":{"from_seq":1}}}`)
	k.Expect("record", `{"records":[{"$seq":2,"data":2},{"$seq":3}]}`)
	k.Expect("caught_up", "")
	k.Send(`{"request_id":{"any": [1]},"op":"ping"}`).Expect("pong", `{"request_id":{"any":[1]}}`)
}

func aSocketTellsOfGapsAndDeletes(s *Session) {
	s.configure(201, `{"cap_records":1}`, `{}`)
	s.Do(appendToT, Batch(3)).Is(200, "")
	k := s.Socket()
	k.Send(`{"op":"subscribe","topic":"@t"}`).Expect("subscribed", "")
	k.Expect("tombstone", `{"topic":"@t","reason":"from_seq_too_old","gap_from":1,"gap_to":2,"earliest_seq":3,"head_seq":3,"cursor":"<string>"}`)
	k.Expect("record", `{"to_seq":3}`)
	k.Expect("caught_up", "")
	s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	k.Expect("topic_deleted", `{"topic":"@t","head_seq":3,"reason":"deleted"}`)
	k.Send(`{"op":"ping"}`).Expect("pong", "")
}

func aSocketPublishesInOrder(s *Session) {
	k := s.Socket()
	k.Send("{\"records\": [ {\"d\\u0061ta\": {\n \"a\" : [ 1.0 , \"x y\" ] }, \"tag\": \"t\\n\"} ],\n"+
		`"config": { "durable": true }, "idempotency_key":"k", "op":"publish", "topic":"@t", "request_id":0}`).
		Expect("ack", `{"request_id":0,"topic":"@t","first_seq":1,"last_seq":1,"seqs":[1],"head_seq":1,"count":1,"created":true,"deduped":false,
			"performance":{"server_total_ms":"<number>","fsync_ms":"<number>"}}`)
	s.Do(readT, `{"include_tags":true}`).Is(200, `{"records":[{"$tag":"t\n"}]}`).Holds(`"data":{"a":[1.0,"x y"]}`)
	k.Send(`{"op":"publish","topic":"@t","idempotency_key":"k","ack":"quorum","ack_timeout_ms":60000,"records":[{"data":2}]}`).
		Expect("ack", `{"seqs":[1],"deduped":true}`)
	for i := range 10 {
		k.Send(fmt.Sprintf(`{"op":"publish","topic":"@t","request_id":%d,"return_seqs":false,"records":[{"data":1}]}`, i))
	}
	for i := range 10 {
		k.Expect("ack", fmt.Sprintf(`{"request_id":%d,"first_seq":%d,"seqs":"<absent>"}`, i, i+2))
	}
}

func aSocketOutlivesEveryBadRequest(s *Session) {
	s.configure(201, "", `{}`)
	k := s.Socket()
	for request, code := range map[string]string{
		`"op":"dance"}`:     "invalid_request",
		`"op":7}`:           "invalid_request",
		`"op":"ping",`:      "invalid_request",
		`"op":"subscribe"}`: "invalid_request",
		`"op":"subscribe","topic":"@t","topics":{"@t":{}}}`:                         "invalid_request",
		`"op":"subscribe","topic":"@t","cursor":"x"}`:                               "invalid_request",
		`"op":"subscribe","topics":{"@t":{},"@u":{}}}`:                              "topic_not_found",
		`"op":"unsubscribe"}`:                                                       "invalid_request",
		`"op":"publish","records":[{"data":1}]}`:                                    "invalid_request",
		`"op":"publish","topic":"@u","records":[]}`:                                 "invalid_request",
		`"op":"publish","topic":"@u","create":false,` + Batch(1)[1:]:                "topic_not_found",
		`"op":"publish","topic":"@u",` + Batch(10_001)[1:]:                          "batch_too_large",
		`"op":"publish","topic":"@u","records":[{"data":` + Filler(1<<20+1) + `}]}`: "record_too_large",
	} {
		k.Send(`{"request_id":"r",`+request).Expect("error", `{"request_id":"r","code":"`+code+`","message":"<string>"}`)
	}
	for _, text := range []string{"", "hello", "[]", `{"op":"ping","request_id":"` + strings.Repeat("x", 2000) + `"}`} {
		k.Send(text).Expect("error", `{"code":"invalid_request","request_id":"<absent>"}`)
	}
	if err := k.Conn.Write(s.Context(), websocket.MessageBinary, []byte(`{"op":"ping"}`)); err != nil {
		s.Fatal(err)
	}
	k.Expect("error", `{"code":"invalid_request"}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	k.Send(`{"op":"ping"}`).Expect("pong", "")
	s.lacks("@u")
}

func onlyAnUpgradeFromTheSameOriginOpensASocket(s *Session) {
	s.Do("GET /v0/ws", "").Invalid("WebSocket")
	s.OpenSocket("/v0/ws", "Origin: https://elsewhere.example").Fails(403, "forbidden", "--cors-origins")
	s.OpenSocket("/v0/ws", "Origin: null").Fails(403, "forbidden")
	s.OpenSocket("/v0/ws", "Origin: "+s.URL).Is(101, "")
}
