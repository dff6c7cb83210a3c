package contract

import (
	"fmt"
	"strings"
)

var readChecks = []func(*Session){
	aReadReturnsWhatFollowsItsSeq,
	optionalPartsAreLeftOutNotNull,
	theLimitHasADefaultAndAClamp,
	theByteBudgetHasADefaultAndAClamp,
	aReaderCanLeaveOutNodes,
	aCursorResumesWhereItsReplyEnded,
	evictionLeavesATombstone,
	aRecreatedTopicStartsItsReadersOver,
	aLongPollEndsWithTheNextRecord,
	aLongPollWaitsOnPastFilteredRecords,
	aLongPollEndsWhenItsTopicIsDeleted,
	aBadReadIsRefused,
}

func cursorOf(r *Reply) string { return `"cursor":"` + r.String("cursor") + `"` }

func aReadReturnsWhatFollowsItsSeq(s *Session) {
	s.configure(201, "", `{}`)
	s.Do(readT, "").Is(200, `{"topic":"@t","records":[],"next_from_seq":0,"head_seq":0,"earliest_seq":1,"caught_up":true,
		"lag":0,"tombstone":null,"cursor":"<string>"}`)
	s.Do(appendToT, Batch(5)).Is(200, "")
	s.Do(readT, `{"from_seq":1,"limit":2,"unknown":1}`).Is(200, `{"records":[{"$seq":2,"data":2},{"$seq":3,"data":3}],
		"next_from_seq":3,"head_seq":5,"earliest_seq":1,"caught_up":false,"lag":2,"tombstone":null,"performance":{"records_scanned":2}}`)
	s.Do(readT, `{"from_seq":3,"limit":2}`).Is(200, `{"next_from_seq":5,"caught_up":true,"lag":0}`)
	s.Do(readT, `{"from_seq":5}`).Is(200, `{"records":[],"next_from_seq":5,"caught_up":true,"tombstone":null}`)
}

func optionalPartsAreLeftOutNotNull(s *Session) {
	node := s.Do(appendToT, `{"records":[{"data":1,"tag":"t","node":"n","meta":{"m":1}},{"data":2}]}`).Header.Get("X-Topics-Node")
	const bare = `{"$seq":2,"$ts":"<number>","data":2,"$node":"<absent>","$tag":"<absent>","meta":"<absent>"}`
	s.Do(readT, "").Is(200, `{"records":[{"$node":"n","$tag":"<absent>","meta":{"m":1},"$origin":"<absent>"},`+bare+`]}`)
	s.Do(readT, `{"include_tags":true,"include_meta":false}`).Is(200, `{"records":[{"$tag":"t","meta":"<absent>"},`+bare+`]}`)

	origin := `{"$origin":{"id":"<string>","node":"` + node + `","ts":"<number>"}}`
	r := s.Do(readT, `{"include_origin":true}`).Is(200, `{"records":[`+origin+`,`+origin+`]}`)
	if r.String("records.0.$origin.id") == r.String("records.1.$origin.id") {
		s.Errorf("two records share an id: %s", r.Text)
	}
}

func theLimitHasADefaultAndAClamp(s *Session) {
	s.Do(appendToT, Batch(1200)).Is(201, "")
	for body, want := range map[string]int{`{}`: 256, `{"limit":0}`: 256, `{"limit":null}`: 256, `{"limit":999}`: 999, `{"limit":1001}`: 1000} {
		s.Do(readT, body).Counts("records", want)
	}
}

func theByteBudgetHasADefaultAndAClamp(s *Session) {
	s.skipIfShort()
	record := `{"data":` + Filler(400<<10) + `}`
	s.Do(appendToT, `{"records":[`+strings.Repeat(record+",", 21)+record+`]}`).Is(201, "")
	for budget, want := range map[int]int{0: 2, 1: 1, 1300 << 10: 3, 1 << 30: 20} {
		s.Do(readT, fmt.Sprintf(`{"max_batch_bytes":%d}`, budget)).Counts("records", want).
			Is(200, fmt.Sprintf(`{"next_from_seq":%d,"caught_up":false}`, want))
	}
}

func aReaderCanLeaveOutNodes(s *Session) {
	s.Do(appendToT, `{"records":[{"data":1,"node":"a"},{"data":2},{"data":3,"node":"b"},{"data":4,"node":"a"}]}`).Is(201, "")
	s.Do(readT, `{"node":"a"}`).Is(200, `{"records":[{"data":2},{"data":3}],"next_from_seq":4,"caught_up":true,"tombstone":null}`)
	s.Do(readT, `{"node":["b","a",""]}`).Is(200, `{"records":[{"data":2}],"performance":{"records_scanned":4}}`)
	s.Do(readT, `{"node":null}`).Counts("records", 4)
	s.configure(200, `{"dedupe_node":false}`, `{}`)
	s.Do(readT, `{"node":"a"}`).Counts("records", 4)
}

func aCursorResumesWhereItsReplyEnded(s *Session) {
	s.Do(appendToT, Batch(3)).Is(201, "")
	first := s.Do(readT, `{"limit":2}`)
	if unsafe := strings.Trim(first.String("cursor"), "-_.~0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"); unsafe != "" {
		s.Errorf("the cursor is not URL-safe: %q", unsafe)
	}
	second := s.Do(readT, `{"from_seq":99,`+cursorOf(first)+`}`).Is(200, `{"records":[{"$seq":3}],"next_from_seq":3,"tombstone":null}`)
	third := s.Do(readT, `{`+cursorOf(second)+`}`).Is(200, `{"records":[],"caught_up":true}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	s.Do(readT, `{`+cursorOf(third)+`}`).Is(200, `{"records":[{"$seq":4}]}`)

	cursor := first.String("cursor")
	for _, damaged := range []string{"nonsense", cursor[:len(cursor)-3], cursor + "AAAA"} {
		s.Do(readT, `{"cursor":"`+damaged+`"}`).Invalid("cursor")
	}
}

func evictionLeavesATombstone(s *Session) {
	s.configure(201, `{"cap_records":2}`, `{}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	early := s.Do(readT, "")
	s.Do(appendToT, Batch(4)).Is(200, "")
	const rest = `"gap_to":3,"reason":"cap","earliest_seq":4,"head_seq":5},"records":[{"$seq":4},{"$seq":5}]}`
	s.Do(readT, "").Is(200, `{"tombstone":{"gap_from":1,"missed_estimate":3,`+rest)
	s.Do(readT, `{"from_seq":1}`).Is(200, `{"tombstone":{"gap_from":2,"missed_estimate":2,`+rest)
	late := s.Do(readT, `{`+cursorOf(early)+`}`).Is(200, `{"tombstone":{"gap_from":2,`+rest)
	s.Do(readT, `{`+cursorOf(late)+`}`).Is(200, `{"tombstone":null,"records":[]}`)
	s.Do(readT, `{"from_seq":3}`).Is(200, `{"tombstone":null}`)

	s.configure(200, `{"cap_records":0,"cap_bytes":1}`, `{}`)
	s.Do(readT, `{"from_seq":3}`).Is(200, `{"tombstone":{"gap_from":4,"gap_to":4,"reason":"cap"},"records":[{"$seq":5}]}`)
}

func aRecreatedTopicStartsItsReadersOver(s *Session) {
	s.Do(appendToT, Batch(1)).Is(201, "")
	old := s.Do(readT, "")
	s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	s.Do(appendToT, Batch(2)).Is(201, "")
	const over = `{"tombstone":{"reason":"recreated","head_seq":2},"records":[{"$seq":1},{"$seq":2}],"next_from_seq":2,"lag":0}`
	s.Do(readT, `{"from_seq":3}`).Is(200, over)
	s.Do(readT, `{"from_seq":18446744073709551615,"wait_ms":30000}`).Is(200, over)
	s.Do(readT, `{`+cursorOf(old)+`}`).Is(200, over)
}

func aLongPollEndsWithTheNextRecord(s *Session) {
	s.configure(201, "", `{}`)
	reply := s.Poll("@t", `{"wait_ms":18446744073709551615}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	reply().Is(200, `{"records":[{"$seq":1}],"caught_up":true}`)

	idle := s.Do(readT, `{"from_seq":1,"wait_ms":50}`).Is(200, `{"records":[],"next_from_seq":1,"caught_up":true}`)
	if took := idle.Number("performance.server_total_ms"); took < 50 {
		s.Errorf("a wait of 50 ms ended after %v", took)
	}
}

func aLongPollWaitsOnPastFilteredRecords(s *Session) {
	mine := `{"node":"me",` + Batch(10_000)[1:]
	for range 3 {
		s.Do(appendToT, mine)
	}
	reply := s.Poll("@t", `{"node":"me","wait_ms":30000}`)
	s.Do(appendToT, mine).Is(200, "")
	s.Do(appendToT, `{"records":[{"data":"theirs"}]}`).Is(200, "")
	last := reply().Is(200, `{"records":[{"$seq":40001,"data":"theirs"}],"performance":{"records_scanned":40001}}`)

	s.Do(appendToT, mine).Is(200, "")
	// A node that stalls for the whole wait gets only part of the way.
	last = s.Await(readT, `{"node":"me","wait_ms":1000,`+cursorOf(last)+`}`, `{"next_from_seq":50001}`).Is(200, `{"records":[]}`)
	s.Do(readT, `{`+cursorOf(last)+`}`).Is(200, `{"records":[],"caught_up":true}`)
}

func aLongPollEndsWhenItsTopicIsDeleted(s *Session) {
	s.configure(201, "", `{}`)
	reply := s.Poll("@t", `{"wait_ms":30000}`)
	s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	reply().Fails(404, "topic_not_found")
}

func aBadReadIsRefused(s *Session) {
	s.Do(readT, "").Fails(404, "topic_not_found")
	s.lacks("@t")
	s.configure(201, "", `{}`)
	for field, value := range map[string]string{
		"from_seq": "-1", "limit": `"10"`, "max_batch_bytes": "1.5", "node": "[1]", "include_tags": "1", "wait_ms": "-1", "cursor": "7",
	} {
		s.Do(readT, `{"`+field+`":`+value+`}`).Invalid(field).Detail(`{"field":"` + field + `"}`)
	}
}
