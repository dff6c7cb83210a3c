package contract

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

var queueChecks = []func(*Session){
	aClaimLeasesJobsInOrderAndAnAckDeletesThem,
	onlyTheHolderOfALeaseCanEndIt,
	aLateAckFinishesNothing,
	aNackedJobGoesOutBeforeNewOnes,
	aDelayedJobIsNeitherReadyNorInFlight,
	leasesAreClampedAndExtendedFromNow,
	aClaimIsBoundedInJobsAndInBytes,
	aClaimCanWaitForAJob,
	aLeaseEndsWithItsRecord,
	badQueueCallsChangeNothing,
	claimsWithinTheJitterShareTheJobs,
	aSpentJobMovesToTheDeadLetterTopic,
	aSpentJobWaitsForADeadLetterTopicThatTakesIt,
	aWorkStreamKeepsItsJobsLeasedUntilItCloses,
	aWorkStreamEndsWithItsQueue,
}

const (
	getQ      = "GET /v0/topics/@q"
	appendToQ = "POST /v0/topics/@q"
	claimQ    = "POST /v0/topics/@q/claim"
	ackQ      = "POST /v0/topics/@q/ack"
	nackQ     = "POST /v0/topics/@q/nack"
	extendQ   = "POST /v0/topics/@q/extend"
)

// queue creates @q with so many jobs. Its leases outlast any check, unless the
// config's fields say otherwise.
func (s *Session) queue(fields string, jobs int) {
	s.Helper()
	home := *s
	home.URL = cmp.Or(s.QueueHome, s.URL)
	if !strings.Contains(fields, "lease_ms") {
		fields += `,"lease_ms":600000`
	}
	home.Do("PUT /v0/topics/@q", `{"type":"queue",`+strings.TrimPrefix(fields, ",")+`}`).Is(201, "")
	s.Await(getQ, "", `{"type":"queue"}`)
	if jobs > 0 {
		s.Do(appendToQ, Batch(jobs)).Is(200, "")
	}
}

func (s *Session) queueHas(ready, inFlight int) {
	s.Helper()
	s.Do(getQ, "").Is(200, fmt.Sprintf(`{"queue":{"ready":%d,"in_flight":%d,"estimated":"<absent>"}}`, ready, inFlight))
}

func aClaimLeasesJobsInOrderAndAnAckDeletesThem(s *Session) {
	s.queue("", 0)
	s.Do(claimQ, `{"node":"a"}`).Is(200, `{"topic":"@q","count":0,"ready":0,"claimed":[]}`)
	node := s.Do(appendToQ, `{"records":[{"data":{"b":1.50,"a":"\u0041"},"tag":"t","meta":{"m":1}},{"data":null},{"data":3}]}`).Header.Get("X-Topics-Node")
	s.Do(claimQ, `{"node":"a"}`).Holds(`{"b":1.50,"a":"\u0041"}`).Holds(`"lease_id":"lease_`).Is(200, `{"count":1,"ready":2,"claimed":[
		{"$seq":1,"$ts":"<number>","$tag":"t","meta":{"m":1},"deadline":"<number>","deliveries":1,"$origin":"<absent>"}]}`)
	s.Do(claimQ, `{"node":"b","max":9,"include_origin":true}`).Is(200, `{"count":2,"ready":0,"claimed":[
		{"$seq":2,"data":null,"$tag":"<absent>","meta":"<absent>","$origin":{"id":"<string>","node":"`+node+`","ts":"<number>"}},{"$seq":3}]}`)
	s.Do(claimQ, `{"node":"c"}`).Is(200, `{"claimed":[]}`)

	s.Do("POST /v0/topics/@q/diff", "").Counts("records", 3)
	s.queueHas(0, 3)
	s.Do(ackQ, `{"node":"b","seqs":[3,2]}`).Is(200, `{"topic":"@q","acked":2,"skipped":[],"ready":0,"in_flight":1}`)
	s.Do("POST /v0/topics/@q/diff", "").Is(200, `{"records":[{"$seq":1}],"tombstone":null}`)
	s.Do(ackQ, `{"node":"a","seqs":[1]}`).Is(200, `{"acked":1,"in_flight":0}`)
	s.Do(getQ, "").Is(200, `{"count":0,"queue":{"ready":0,"in_flight":0,"dead_lettered":0}}`)
}

func onlyTheHolderOfALeaseCanEndIt(s *Session) {
	s.queue("", 3)
	claim := s.Do(claimQ, `{"node":"a","max":2}`)
	first, second := claim.String("claimed.0.lease_id"), claim.String("claimed.1.lease_id")
	for call, verb := range map[string]string{ackQ: "acked", nackQ: "nacked", extendQ: "extended"} {
		for body, skipped := range map[string]string{
			`"node":"b","seqs":[1,2]`:                                                `[1,2]`,
			`"node":"a","seqs":[3,0,18446744073709551615]`:                           `[3,0,18446744073709551615]`,
			`"node":"a","seqs":[]`:                                                   `[]`,
			`"node":"a","seqs":[1,2],"lease_ids":["` + second + `","` + first + `"]`: `[1,2]`,
			`"node":"a","seqs":[1,2],"lease_ids":["lease_0","no, not one"]`:          `[1,2]`,
		} {
			s.Do(call, `{"lease_ms":100,`+body+`}`).Is(200, `{"`+verb+`":0,"skipped":`+skipped+`}`)
		}
	}
	s.queueHas(1, 2)
	s.Do(ackQ, `{"node":"a","seqs":[ 1, 1, 2 ],"lease_ids":[ "`+first+`", "`+first+`", "" ]}`).Is(200, `{"acked":1,"skipped":[1,2]}`)
	s.Do(ackQ, `{"node":"a","seqs":[1,2],"lease_ids":null}`).Is(200, `{"acked":1,"skipped":[1]}`)
}

func aLateAckFinishesNothing(s *Session) {
	s.queue(`"lease_ms":100`, 1)
	late := `{"node":"a","seqs":[1],"lease_ids":["` + s.Do(claimQ, `{"node":"a"}`).String("claimed.0.lease_id") + `"]}`
	s.Await(getQ, "", `{"queue":{"ready":1,"in_flight":0}}`)
	s.Do(ackQ, late).Is(200, `{"acked":0,"skipped":[1]}`)

	s.Do(claimQ, `{"node":"b","lease_ms":600000}`).Is(200, `{"claimed":[{"$seq":1,"deliveries":2}]}`)
	s.Do(ackQ, `{"node":"a","seqs":[1]}`).Is(200, `{"acked":0}`)
	s.Do(nackQ, `{"node":"b","seqs":[1]}`).Is(200, `{"nacked":1}`)
	s.Do(claimQ, `{"node":"a","lease_ms":600000}`).Is(200, `{"claimed":[{"deliveries":3}]}`)
	s.Do(ackQ, late).Is(200, `{"acked":0,"skipped":[1],"in_flight":1}`)
}

func aNackedJobGoesOutBeforeNewOnes(s *Session) {
	s.queue("", 6)
	s.Do(claimQ, `{"node":"a","max":4}`)
	s.Do(nackQ, `{"node":"a","seqs":[4,2]}`).Is(200, `{"topic":"@q","nacked":2,"skipped":[],"ready":4,"in_flight":2}`)
	s.Do(claimQ, `{"node":"b","max":3}`).Is(200, `{"ready":1,"claimed":[
		{"$seq":2,"data":2,"deliveries":2},{"$seq":4,"data":4,"deliveries":2},{"$seq":5,"deliveries":1}]}`)
}

func aDelayedJobIsNeitherReadyNorInFlight(s *Session) {
	s.queue("", 2)
	s.Do(claimQ, `{"node":"a","max":2}`)
	s.Do(nackQ, `{"node":"a","seqs":[1],"delay_ms":18446744073709551615}`).Is(200, `{"nacked":1,"ready":0,"in_flight":1}`)
	s.Do(nackQ, `{"node":"a","seqs":[2],"delay_ms":50}`).Is(200, `{"nacked":1,"ready":0,"in_flight":0}`)
	s.Do(claimQ, `{"node":"a","max":2,"wait_ms":30000}`).Is(200, `{"claimed":[{"$seq":2,"deliveries":2}]}`)
	s.Do(ackQ, `{"node":"a","seqs":[1]}`).Is(200, `{"skipped":[1]}`)
}

func leasesAreClampedAndExtendedFromNow(s *Session) {
	s.queue("", 3)
	lasts := func(ms int64, call, body, path string) {
		s.Helper()
		before := time.Now().UnixMilli()
		if from := int64(s.Do(call, body).Is(200, "").Number(path)) - ms; from < before || from > time.Now().UnixMilli() {
			s.Fatalf("%s %s: the lease lasts %d ms, want %d", call, body, from+ms-before, ms)
		}
	}
	lasts(600_000, claimQ, `{"node":"a"}`, "claimed.0.deadline")
	lasts(86_400_000, claimQ, `{"node":"a","lease_ms":99999999999}`, "claimed.0.deadline")
	lasts(100, claimQ, `{"node":"a","lease_ms":0}`, "claimed.0.deadline")
	lasts(900_000, extendQ, `{"node":"a","seqs":[1],"lease_ms":900000}`, "deadlines.1")
	lasts(100, extendQ, `{"node":"a","seqs":[2],"lease_ms":-5}`, "deadlines.2")
	s.Await(getQ, "", `{"queue":{"ready":2,"in_flight":1}}`)
	s.Do(extendQ, `{"node":"a","seqs":[1,2],"lease_ms":900000}`).
		Is(200, `{"topic":"@q","extended":1,"skipped":[2],"deadlines":{"1":"<number>","2":"<absent>"}}`)
}

func aClaimIsBoundedInJobsAndInBytes(s *Session) {
	s.queue("", 1002)
	s.Do(claimQ, `{"node":"a","max":5000}`).Is(200, `{"count":1000,"ready":2}`)
	s.Do(claimQ, `{"node":"a","max":0}`).Is(200, `{"count":1}`)
	large := `{"data":` + Filler(1<<20) + `}`
	s.Do(appendToQ, `{"records":[`+strings.Repeat(large+",", 9)+large+`]}`).Is(200, "")
	s.Await(getQ, "", `{"queue":{"ready":11}}`) // a claim waits only so long for this much to reach the home
	s.Do(claimQ, `{"node":"a","max":20}`).Is(200, `{"count":9,"ready":2}`)
}

func aClaimCanWaitForAJob(s *Session) {
	s.queue("", 0)
	s.Do(claimQ, `{"node":"a","wait_ms":20}`).Is(200, `{"count":0}`)
	reply := s.Start(claimQ, `{"node":"a","max":5,"wait_ms":30000}`)
	s.Do(appendToQ, Batch(2)).Is(200, "")
	reply().Is(200, `{"count":2}`)

	reply = s.Start(claimQ, `{"node":"b","wait_ms":30000}`)
	s.Do(nackQ, `{"node":"a","seqs":[2]}`).Is(200, "")
	reply().Is(200, `{"claimed":[{"$seq":2}]}`)

	reply = s.Start(claimQ, `{"node":"b","wait_ms":30000}`)
	s.Do("DELETE /v0/topics/@q", "").Is(200, "")
	reply().Fails(404, "topic_not_found")
}

func aLeaseEndsWithItsRecord(s *Session) {
	s.queue(`"cap_records":4`, 0)
	s.Do(appendToQ, `{"records":[{"data":1},{"data":2},{"data":3,"tag":"x"},{"data":4,"tag":"x"}]}`).Is(200, "")
	s.Do(claimQ, `{"node":"a","max":3}`).Is(200, `{"count":3}`)
	s.Do(appendToQ, Batch(1)).Is(200, "")
	s.queueHas(2, 2)
	s.Do("POST /v0/topics/@q/delete", `{"match":"x"}`).Is(200, `{"deleted":2}`)
	s.queueHas(1, 1)
	s.Do(nackQ, `{"node":"a","seqs":[1,2,3]}`).Is(200, `{"nacked":1,"skipped":[1,3]}`)
	s.Do(claimQ, `{"node":"a","max":9}`).Is(200, `{"claimed":[{"$seq":2},{"$seq":5}]}`)

	s.Do("PUT /v0/topics/@q", `{"ttl_ms":1}`).Is(200, "")
	s.Await(getQ, "", `{"count":0,"queue":{"ready":0,"in_flight":0}}`)
	s.Do(ackQ, `{"node":"a","seqs":[2,5]}`).Is(200, `{"acked":0,"skipped":[2,5]}`)
}

func badQueueCallsChangeNothing(s *Session) {
	s.queue("", 2)
	s.Do(claimQ, `{"node":"a","unknown":1}`).Is(200, "")
	s.Do("PUT /v0/topics/@log", "").Is(201, "")
	const sound = `{"node":"a","seqs":[1],"lease_ms":100}`
	for _, verb := range []string{"claim", "ack", "nack", "extend"} {
		s.Do("POST /v0/topics/@none/"+verb, sound).Fails(404, "topic_not_found")
		s.Do("POST /v0/topics/@log/"+verb, sound).Fails(409, "not_a_queue")
		for _, node := range []string{`""`, `null`, `7`, Filler(131)} {
			s.Do("POST /v0/topics/@q/"+verb, `{"seqs":[1],"lease_ms":100,"node":`+node+`}`).Invalid("node")
		}
		if verb == "claim" {
			continue
		}
		for fields, word := range map[string]string{
			`"seqs":null`: "seqs", `"seqs":1`: "seqs", `"seqs":[1,-1]`: "seqs", `"seqs":["1"]`: "seqs", `"seqs":[[1]]`: "seqs",
			`"seqs":[1],"lease_ids":[]`: "one for each", `"seqs":[1],"lease_ids":[1]`: "lease_ids", `"seqs":[1],"delay_ms":-1`: "delay_ms",
		} {
			s.Do("POST /v0/topics/@q/"+verb, `{"node":"a","lease_ms":100,`+fields+`}`).Invalid(word)
		}
		s.Do("POST /v0/topics/@q/"+verb, `{"node":"a","lease_ms":100,"seqs":[`+strings.Repeat("1,", 1000)+`1]}`).Fails(400, "batch_too_large")
	}
	s.Do(claimQ, `{"node":"a","max":-1}`).Invalid("max")
	s.Do(extendQ, `{"node":"a","seqs":[1]}`).Invalid("lease_ms")

	s.Do("GET /v0/topics/@none/work?node=a", "").Fails(404, "topic_not_found")
	s.Do("GET /v0/topics/@log/work?node=a", "").Fails(409, "not_a_queue")
	s.Do("GET /v0/topics/@q/work?node=a", "", "Accept: application/json").Fails(406, "not_acceptable")
	for query, word := range map[string]string{"": "node", "node=%ff": "node", "node=a&max=x": "max", "node=a&lease_ms=1.5": "lease_ms"} {
		s.Do("GET /v0/topics/@q/work?"+query, "").Invalid(word)
	}
	s.Do("GET /v0/topics/@none", "").Fails(404, "topic_not_found")
	s.queueHas(1, 1)
}

func claimsWithinTheJitterShareTheJobs(s *Session) {
	s.queue(`"claim_jitter_ms":300`, 9)
	// A busy machine may hold a claim back beyond the window; then they try again.
	s.Until("three claims get three jobs each", func() bool {
		var replies []func() *Reply
		for range 3 {
			replies = append(replies, s.Start(claimQ, `{"node":"a","max":9}`))
		}
		even := true
		for _, reply := range replies {
			even = reply().Is(200, "").Has(`{"count":3}`) && even
		}
		s.Do(nackQ, `{"node":"a","seqs":[1,2,3,4,5,6,7,8,9]}`).Is(200, `{"nacked":9}`)
		return even
	})
}

// spend has all of the queue's jobs delivered once and given back.
func (s *Session) spend(seqs string) {
	s.Helper()
	s.Do(claimQ, `{"node":"a","max":9}`).Is(200, "")
	s.Do(nackQ, `{"node":"a","seqs":`+seqs+`}`).Is(200, `{"skipped":[]}`)
}

func aSpentJobMovesToTheDeadLetterTopic(s *Session) {
	s.queue(`"max_deliveries":2,"dead_letter":"@dead","durable":true`, 0)
	s.Do(appendToQ, `{"records":[{"data":1,"tag":"t","node":"n","meta":{"z":1.0,"$dead_letter_from":"old"}},{"data":2}]}`).Is(200, "")
	s.spend("[1,2]")
	s.spend("[1,2]")
	s.Do("GET /v0/topics/@dead", "").Fails(404, "topic_not_found")
	s.Do(appendToQ, Batch(1)).Is(200, "")
	s.Do(claimQ, `{"node":"a","max":9}`).Is(200, `{"ready":0,"claimed":[{"$seq":3}]}`)

	s.Await(getQ, "", `{"count":1,"queue":{"ready":0,"in_flight":1,"dead_lettered":2}}`)
	s.Await("GET /v0/topics/@dead", "", `{"count":2,"config":{"type":"log","durability":"fsync"}}`)
	s.Do("POST /v0/topics/@dead/diff", `{"include_tags":true}`).
		Holds(`"meta":{"z":1.0,"$dead_letter_from":"@q","$dead_letter_deliveries":2,"$dead_letter_src_seq":1}`).
		Is(200, `{"records":[{"data":1,"$tag":"t","$node":"n"},{"data":2,"meta":{"$dead_letter_src_seq":2}}]}`)
}

func aSpentJobWaitsForADeadLetterTopicThatTakesIt(s *Session) {
	s.queue(`"max_deliveries":1`, 3)
	s.spend("[1,2,3]")
	s.spend("[1,2,3]") // with no dead_letter there is no limit

	s.Do("PUT /v0/topics/@q", `{"dead_letter":"@dead","auto_create":false}`).Is(200, "")
	s.Do(claimQ, `{"node":"a"}`).Is(200, `{"count":0,"ready":0}`)
	s.Do("GET /v0/topics/@dead", "").Fails(404, "topic_not_found")
	s.Do(getQ, "").Is(200, `{"count":3,"queue":{"ready":0,"in_flight":0,"dead_lettered":0}}`)

	s.Do("PUT /v0/topics/@dead", `{"cap_records":1,"discard":"reject"}`).Is(201, "")
	s.Await(getQ, "", `{"count":2,"queue":{"dead_lettered":1}}`)
	s.Do(claimQ, `{"node":"a"}`).Is(200, `{"count":0}`)
	s.Do("PUT /v0/topics/@dead", `{"cap_records":2}`).Is(200, "")
	s.Await(getQ, "", `{"count":1,"queue":{"dead_lettered":2}}`)
	s.Await("POST /v0/topics/@dead/diff", "", `{"records":[{"data":1},{"data":2}]}`)

	s.Do("PUT /v0/topics/@q", `{"max_deliveries":5}`).Is(200, "")
	s.Do(claimQ, `{"node":"a"}`).Is(200, `{"claimed":[{"$seq":3,"deliveries":3}]}`)
}
