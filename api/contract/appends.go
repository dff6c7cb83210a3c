package contract

import (
	"fmt"
	"strings"
)

var appendChecks = []func(*Session){
	anAppendCreatesItsTopicAndNumbersItsRecords,
	configCountsOnlyForANewTopic,
	onlyAnFsyncTopicWaitsForASync,
	dataComesBackAsItWasSent,
	whatWasReadCanBeWrittenAgain,
	aRepeatedKeyAppendsNothing,
	racingRepeatsAppendOnce,
	aFullRejectingTopicRefusesTheWholeAppend,
	aRefusedAppendCreatesNoTopic,
	aQuorumAckWaitsForASync,
	everyLimitAdmitsItsOwnValueAndNoMore,
	aBodyOverTheLimitIsRefusedHoweverItComes,
}

const (
	appendToT = "POST /v0/topics/@t"
	readT     = "POST /v0/topics/@t/diff"
)

func anAppendCreatesItsTopicAndNumbersItsRecords(s *Session) {
	s.Do(appendToT, Batch(2)).Is(201, `{"topic":"@t","first_seq":1,"last_seq":2,"seqs":[1,2],"head_seq":2,"count":2,
		"created":true,"deduped":false,"performance":{"wal_append_ms":"<number>","fsync_ms":0}}`)
	s.Do(appendToT+"?return_seqs=false", Batch(3)).Is(200, `{"first_seq":3,"last_seq":5,"seqs":"<absent>","count":3,"created":false}`)
	s.Do(appendToT, `{"records":[{"data":null,"new":1}],"create":false,"ack":"local","ack_timeout_ms":100,
		"disable_backpressure":true,"unknown":{}}`).Is(200, `{"seqs":[6]}`)
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":6,"config":`+defaultConfig+`}`)
}

func configCountsOnlyForANewTopic(s *Session) {
	s.Do(appendToT, `{"records":[{"data":1}],"config":{"cap_records":5}}`).Is(201, "")
	s.Do(appendToT, `{"records":[{"data":1}],"config":{"cap_records":1,"type":"queue"}}`).Is(200, "")
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":2,"config":{"cap_records":5,"type":"log"}}`)
}

func onlyAnFsyncTopicWaitsForASync(s *Session) {
	for i, class := range []string{"ephemeral", "memory", "disk", "fsync"} {
		s.Do("PUT /v0/topics/@t", `{"durability":"`+class+`"}`)
		r := s.Do(appendToT, Batch(1)).Is(200, fmt.Sprintf(`{"seqs":[%d]}`, i+1))
		if waited := r.Number("performance.fsync_ms"); (waited > 0) != (class == "fsync") {
			s.Errorf("a %s append has fsync_ms %v", class, waited)
		}
	}
}

func dataComesBackAsItWasSent(s *Session) {
	deepest := strings.Repeat("[", 512) + strings.Repeat("]", 512)
	s.Do(appendToT, `{"records":[
		{"data": {"z": 1.10, "a": [ 12345678901234567890123, -0, 1E+2 ], "z": "\u00e9 é \/ <&> \ud83d"},
		 "meta": { "b": 1, "a": 2 }, "tag": "q\"\\\n\u00e9", "node": "\u0001"},
		{"data": null}, {"data": `+deepest+`}]}`).Is(201, "")
	s.Do(readT, `{"include_tags":true}`).
		Holds(`"data":{"z":1.10,"a":[12345678901234567890123,-0,1E+2],"z":"\u00e9 é \/ <&> \ud83d"}`).
		Holds(`"meta":{"b":1,"a":2}`).Holds(deepest).
		Is(200, `{"records":[{"$tag":"q\"\\\né","$node":"\u0001"},{"data":null},{}]}`)
}

func whatWasReadCanBeWrittenAgain(s *Session) {
	s.Do(appendToT, `{"records":[{"data":1,"tag":"a","meta":{"m":1}},{"data":2,"node":"own"}],"node":"batch"}`).Is(201, "")
	const want = `{"records":[{"data":1,"$tag":"a","$node":"batch","meta":{"m":1}},{"data":2,"$node":"own"}]}`
	read := s.Do(readT, `{"include_tags":true,"include_origin":true}`).Is(200, want)
	s.Do("POST /v0/topics/@copy", read.Text).Is(201, "")
	s.Do("POST /v0/topics/@copy/diff", `{"include_tags":true}`).Is(200, want)
}

func keyed(key string) string {
	return `{"records":[{"data":1},{"data":2}],"idempotency_key":"` + key + `"}`
}

func aRepeatedKeyAppendsNothing(s *Session) {
	s.Do(appendToT, keyed("k")).Is(201, `{"seqs":[1,2],"deduped":false}`)
	s.Do(appendToT, Batch(1), "Idempotency-Key: h").Is(200, `{"seqs":[3],"deduped":false}`)
	const first = `{"first_seq":1,"last_seq":2,"seqs":[1,2],"count":2,"head_seq":3,"created":false,"deduped":true}`
	s.Do(appendToT, keyed("k")).Is(200, first)
	s.Do(appendToT, Batch(2), "Idempotency-Key: k").Is(200, first)
	s.Do(appendToT, keyed("k"), "Idempotency-Key: h").Is(200, first)
	s.Do("POST /v0/topics/@other", keyed("k")).Is(201, `{"deduped":false}`)

	longest := strings.Repeat("é", 256)
	s.Do(appendToT, keyed(longest)).Is(200, `{"deduped":false}`)
	s.Do(appendToT, keyed(longest+"e")).Invalid("256 characters")
	s.Do(appendToT, Batch(1), "Idempotency-Key: "+strings.Repeat("k", 257)).Invalid("256 characters")
}

func racingRepeatsAppendOnce(s *Session) {
	var replies []func() *Reply
	for range 16 {
		replies = append(replies, s.Start(appendToT, `{"records":[{"data":1}],"idempotency_key":"k","config":{"durable":true}}`))
	}
	var created, fresh int
	for _, reply := range replies {
		r := reply()
		if r.Is(r.Status, `{"seqs":[1]}`).Status == 201 {
			created++
		}
		if r.Has(`{"deduped":false}`) {
			fresh++
		}
	}
	if created != 1 || fresh != 1 {
		s.Errorf("%d calls created the topic and %d appended", created, fresh)
	}
}

func aFullRejectingTopicRefusesTheWholeAppend(s *Session) {
	s.configure(201, `{"cap_records":3,"discard":"reject"}`, `{}`)
	s.Do(appendToT, Batch(2)).Is(200, "")
	s.Do(appendToT, keyed("k")).Fails(422, "topic_full")
	s.Do(appendToT, Batch(1)).Is(200, `{"seqs":[3]}`)
	s.configure(200, `{"cap_records":0,"cap_bytes":4}`, `{}`)
	s.Do(appendToT, keyed("k")).Fails(422, "topic_full")
	s.Do("POST /v0/topics/@t/delete", `{"before_seq":2}`).Is(200, "")
	s.Do(appendToT, keyed("k")).Is(200, `{"seqs":[4,5],"deduped":false}`)
}

func aQuorumAckWaitsForASync(s *Session) {
	const quorum = `{"records":[{"data":1}],"ack":"quorum","ack_timeout_ms":60000,"idempotency_key":"k"}`
	waited := func(r *Reply) bool { return r.Number("performance.fsync_ms") > 0 }
	if !waited(s.Do(appendToT, quorum).Is(201, `{"seqs":[1]}`)) || !waited(s.Do(appendToT, quorum).Is(200, `{"seqs":[1],"deduped":true}`)) {
		s.Error("a quorum append, or its repeat, did not wait")
	}
	s.configure(200, `{"ack":"quorum"}`, `{"ack":"quorum"}`)
	if !waited(s.Do(appendToT, `{"records":[{"data":2}],"ack_timeout_ms":60000}`).Is(200, "")) {
		s.Error("the topic's default was not applied")
	}
	s.Do(appendToT, `{"records":[{"data":3}],"ack":"local"}`).Is(200, `{"performance":{"fsync_ms":0}}`)

	s.Do("PUT /v0/topics/@t", `{"durability":"memory"}`).Invalid("quorum")
	s.configure(200, `{"durability":"memory","ack":"local"}`, `{}`)
	s.Do(appendToT, quorum).Invalid(`"disk" or "fsync"`)
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":3}`)
}

func aRefusedAppendCreatesNoTopic(s *Session) {
	for body, words := range map[string]string{
		``:                              "ends early",
		`{}`:                            "at least one record",
		`{"records":[]}`:                "at least one record",
		`{"records":[{"data":1},{}]}`:   "records[1].data is required",
		`{"records":[{"meta":"text"}]}`: "meta must be an object",
		`{"records":[{"data":1}],"ack":"quorum","config":{"mirror":"none"}}`: `mirror "all"`,
		`{"records":[{"data":1}],"ack":"archive"}`:                           "this server cannot give",
		`{"records":[{"data":1}],"ack":"soon"}`:                              `"local"`,
	} {
		s.Do(appendToT, body).Invalid(words)
	}
	s.Do(appendToT+"?return_seqs=some", Batch(1)).Invalid("return_seqs")
	s.Do(appendToT, `{"records":[{"data":1}],"create":false}`).Fails(404, "topic_not_found")
	s.Do(appendToT, `{"records":[{"data":1},{"data":2}],"config":{"cap_records":1,"discard":"reject"}}`).Fails(422, "topic_full")
	s.Do(appendToT, `{"records":[{"data":123}],"config":{"cap_bytes":2,"discard":"reject"}}`).Fails(422, "topic_full")
	s.lacks("@t")
}

func everyLimitAdmitsItsOwnValueAndNoMore(s *Session) {
	one := func(fields string) string { return `{"records":[{` + fields + `}]}` }
	for _, c := range []struct {
		limit string
		most  int
		code  string
		body  func(n int) string
	}{
		{"max_batch_records", 10_000, "batch_too_large", Batch},
		{"max_record_bytes", 1 << 20, "record_too_large", func(n int) string { return one(`"data": ` + Filler(n)) }},
		{"max_record_bytes", 1 << 20, "record_too_large", func(n int) string { return one(`"meta":{"a":1},"data":` + Filler(n-7)) }},
		{"max_meta_bytes", 16 << 10, "invalid_request", func(n int) string { return one(`"data":1,"meta":{"a":` + Filler(n-6) + `}`) }},
		{"max_meta_keys", 64, "invalid_request", func(n int) string { return one(`"data":1,"meta":{` + strings.Repeat(`"a":1,`, n-1) + `"z":1}`) }},
		{"max_tag_bytes", 256, "invalid_request", func(n int) string { return one(`"data":1,"tag":` + Filler(n+2)) }},
		{"max_node_bytes", 128, "invalid_request", func(n int) string { return one(`"data":1,"node":` + Filler(n+2)) }},
		{"max_node_bytes", 128, "invalid_request", func(n int) string { return `{"node":` + Filler(n+2) + `,` + Batch(10_000)[1:] }},
	} {
		s.Do("POST /v0/topics/@never", c.body(c.most+1)).Fails(400, c.code).Detail(fmt.Sprintf(`{"limit":%q,"max":%d}`, c.limit, c.most))
		if r := s.Do(appendToT, c.body(c.most)); r.Status >= 300 {
			s.Errorf("%s refused %d: %s", c.limit, c.most, r.Text)
		}
	}
	s.lacks("@never")
}

func aBodyOverTheLimitIsRefusedHoweverItComes(s *Session) {
	s.skipIfShort()
	largest := Batch(1) + strings.Repeat(" ", 64<<20-len(Batch(1)))
	for _, r := range []*Reply{
		s.Send(appendToT, strings.NewReader(largest+" ")),
		s.Send(appendToT, unmeasured(largest+" ")),
		s.Send(appendToT, Gzip(largest+" "), "Content-Encoding: gzip"),
	} {
		r.Fails(413, "payload_too_large").Detail(`{"limit":"max_body_bytes","max":67108864}`)
	}
	s.lacks("@t")
	s.Send(appendToT, strings.NewReader(largest)).Is(201, "")
	s.Do(readT, `{"node":`+Filler(1<<20)+`}`).Fails(413, "payload_too_large")
}
