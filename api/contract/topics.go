package contract

import "fmt"

var topicChecks = []func(*Session){
	aNewTopicHasEveryDefault,
	aPutChangesOnlyTheFieldsGiven,
	durableIsShorthandForDurability,
	configValuesAreClamped,
	aBadConfigCreatesNothing,
	fixedFieldsCannotChange,
	aGetReportsTheLog,
	onlyReadsRaiseThePriority,
	aQueueReportsItsJobs,
	aDeleteTakesTheTopicAndItsRouters,
	ifEmptySparesATopicWithRecords,
}

const defaultConfig = `{"type":"log","durability":"disk","durable":false,"ttl_ms":0,"cap_records":0,"cap_bytes":0,
	"discard":"old","idempotency_window_ms":120000,"dedupe_node":true,"auto_create":true,"priority":null,
	"auto_priority":true,"lease_ms":30000,"claim_jitter_ms":0,"max_deliveries":0,"dead_letter":null,
	"leases_durable":false,"mirror":"all","ack":"local"}`

func (s *Session) configure(status int, given, want string) {
	s.Helper()
	s.Do("PUT /v0/topics/@t", given).Is(status, `{"config":`+want+`}`)
}

func (s *Session) lacks(topic string) {
	s.Helper()
	s.Do("GET /v0/topics/"+topic, "").Fails(404, "topic_not_found", topic)
}

func aNewTopicHasEveryDefault(s *Session) {
	s.lacks("@t")
	s.Do("PUT /v0/topics/@t", "").Is(201, `{"topic":"@t","created":true,"config":`+defaultConfig+`}`)
	s.Do("PUT /v0/topics/@t", defaultConfig).Is(200, `{"topic":"@t","created":false,"config":`+defaultConfig+`}`)
	s.Do("GET /v0/topics/@t?touch=false", "").Is(200, `{"topic":"@t","type":"log","head_seq":0,"earliest_seq":1,
		"next_seq":1,"count":0,"bytes":0,"effective_priority":0,"last_write_ts":null,"last_read_ts":null,
		"queue":"<absent>","config":`+defaultConfig+`}`)
}

func aPutChangesOnlyTheFieldsGiven(s *Session) {
	const all = `{"type":"queue","durability":"fsync","ttl_ms":1000,"cap_records":2,"cap_bytes":3,"discard":"reject",
		"idempotency_window_ms":4,"dedupe_node":false,"auto_create":false,"priority":5,"auto_priority":false,
		"lease_ms":600,"claim_jitter_ms":7,"max_deliveries":8,"dead_letter":"@dead","leases_durable":true,"mirror":"none"}`
	s.configure(201, all, all)
	s.configure(200, `{}`, all)
	s.configure(200, `{"ttl_ms":0}`, `{"ttl_ms":0,"cap_records":2,"durability":"fsync","priority":5,"dead_letter":"@dead"}`)
	s.configure(200, `{"priority":null,"dead_letter":null}`, `{"priority":null,"dead_letter":null,"cap_bytes":3}`)
}

func durableIsShorthandForDurability(s *Session) {
	s.configure(201, `{"durable":true}`, `{"durability":"fsync","durable":true}`)
	s.configure(200, `{"durable":false}`, `{"durability":"disk","durable":false}`)
	s.configure(200, `{"durability":"memory","durable":true}`, `{"durability":"memory","durable":false}`)
	s.configure(200, `{"durable":false,"durability":"fsync"}`, `{"durability":"fsync","durable":true}`)
	s.configure(200, `{"durability":"ephemeral"}`, `{"durability":"ephemeral","durable":false}`)
}

func configValuesAreClamped(s *Session) {
	s.configure(201, `{"priority":5000,"lease_ms":1,"claim_jitter_ms":5001}`, `{"priority":1000,"lease_ms":100,"claim_jitter_ms":5000}`)
	s.configure(200, `{"priority":-5000,"lease_ms":86400001}`, `{"priority":-1000,"lease_ms":86400000}`)
}

func aBadConfigCreatesNothing(s *Session) {
	for config, words := range map[string]string{
		`{"cap_record":1}`:                       `did you mean "cap_records"`,
		`{"ttl":1}`:                              `did you mean "ttl_ms"`,
		`{"Durability":"fsync"}`:                 `did you mean "durability"`,
		`{"durabilty":"fsync"}`:                  `did you mean "durability"`,
		`{"durability":"forever"}`:               `"fsync"`,
		`{"durability":4}`:                       "must be a string",
		`{"durable":"yes"}`:                      "true or false",
		`{"type":"stack"}`:                       `"queue"`,
		`{"discard":"new"}`:                      `"reject"`,
		`{"mirror":"some"}`:                      `"none"`,
		`{"ttl_ms":-1}`:                          "negative",
		`{"cap_bytes":1.5}`:                      "whole number",
		`{"priority":"high"}`:                    "whole number",
		`{"ttl_ms":1,"ttl_ms":2}`:                "twice",
		`{"dead_letter":"@t"}`:                   "another topic",
		`{"dead_letter":"@no way"}`:              "dead_letter",
		`{"ack":"all"}`:                          `"local"`,
		`{"ack":"quorum","mirror":"none"}`:       `mirror "all"`,
		`{"ack":"quorum","durability":"memory"}`: `"disk" or "fsync"`,
		`{"ack":"archive"}`:                      "this server cannot give",
	} {
		s.Do("PUT /v0/topics/@t", config).Invalid(words)
		s.Do("POST /v0/topics/@t", `{"records":[{"data":1}],"config":`+config+`}`).Invalid(words)
	}
	s.lacks("@t")
}

func fixedFieldsCannotChange(s *Session) {
	s.configure(201, "", defaultConfig)
	s.Do("PUT /v0/topics/@t", `{"type":"queue","ttl_ms":5}`).Fails(409, "topic_exists_incompatible", "type")
	s.Do("PUT /v0/topics/@t", `{"mirror":"none"}`).Fails(409, "topic_exists_incompatible", "mirror")
	s.configure(200, "", defaultConfig)
}

func aGetReportsTheLog(s *Session) {
	s.configure(201, `{"cap_records":2,"durable":true,"priority":7}`, `{}`)
	s.Do("POST /v0/topics/@t", `{"records":[{"data":1},{"data":"ab"},{"data":[ 1 ],"meta":{"a":1}}]}`).Is(200, "")
	const log = `"topic":"@t","type":"log","head_seq":3,"earliest_seq":2,"count":2,"bytes":14,"effective_priority":7`
	s.Do("GET /v0/topics/@t", "").Is(200, `{`+log+`,"next_seq":4,"last_write_ts":"<number>"}`)
	s.Do("GET /v0/topics?prefix=@", "").Is(200, `{"topics":[{`+log+`,"durable":true,"durability":"fsync"}]}`)
}

func onlyReadsRaiseThePriority(s *Session) {
	for i, c := range []struct {
		call string
		read bool
	}{
		{"GET /v0/topics/@%d", true}, {"GET /v0/topics/@%d?touch=false", false},
		{"GET /v0/topics?prefix=@%d", false}, {"GET /v0/topics?prefix=@%d&touch=true", true},
		{"POST /v0/topics/@%d/diff", true},
	} {
		path := fmt.Sprintf(" /v0/topics/@%d", i)
		s.Do("POST"+path, Batch(1)).Is(201, "")
		s.Do(fmt.Sprintf(c.call, i), "").Is(200, "")
		after := s.Do("GET"+path+"?touch=false", "")
		priority := after.Number("effective_priority")
		if after.Has(`{"last_read_ts":"<number>"}`) != c.read || (priority > 0) != c.read || priority > 500 {
			s.Errorf("after %s the topic is %s", c.call, after.Text)
		}
	}
	s.configure(201, `{"auto_priority":false}`, `{}`)
	s.Do("GET /v0/topics/@t", "").Is(200, `{"effective_priority":0}`)
	s.Do("GET /v0/topics/@t?touch=perhaps", "").Invalid("touch")
}

func aQueueReportsItsJobs(s *Session) {
	s.configure(201, `{"type":"queue"}`, `{"type":"queue"}`)
	node := s.Do("POST /v0/topics/@t", Batch(3)).Header.Get("X-Topics-Node")
	s.Do("GET /v0/topics/@t", "").Is(200, `{"type":"queue","queue":{"ready":3,"in_flight":0,"dead_lettered":0,"home":"`+node+`"}}`)
}

func aDeleteTakesTheTopicAndItsRouters(s *Session) {
	s.Do("DELETE /v0/topics/@t", "").Is(200, `{"topic":"@t","deleted":false,"routers_removed":[]}`)
	s.Do("PUT /v0/routers/@in", `{"source":"@a","dest":"@t"}`).Is(201, "")
	s.Do("PUT /v0/routers/@out", `{"source":"@t","dest":"@b"}`).Is(201, "")
	s.Do("POST /v0/topics/@t", Batch(2)).Is(200, "")
	s.Do("GET /v0/topics/@b", "").Is(200, `{"count":2}`)

	s.Do("DELETE /v0/topics/@t", "").Is(200, `{"topic":"@t","deleted":true,"routers_removed":["@in","@out"]}`)
	s.lacks("@t")
	s.Do("GET /v0/routers?prefix=@", "").Is(200, `{"routers":[]}`)
	s.Do("GET /v0/topics/@b", "").Is(200, `{"count":2}`)
	s.Do("DELETE /v0/topics/@b", "").Is(200, `{"deleted":true,"routers_removed":[]}`)
	s.Do("POST /v0/topics/@t", Batch(1)).Is(201, `{"first_seq":1}`)
}

func ifEmptySparesATopicWithRecords(s *Session) {
	s.Do("DELETE /v0/topics/@t?if_empty=true", "").Is(200, `{"deleted":false,"routers_removed":[]}`)
	s.Do("POST /v0/topics/@t", Batch(1)).Is(201, "")
	s.Do("DELETE /v0/topics/@t?if_empty=true", "").Fails(409, "topic_not_empty")
	for _, garbled := range []string{"if_empty", "if_empty=yes", "if_empty=true;x=1", "if_empty=%zz"} {
		s.Do("DELETE /v0/topics/@t?"+garbled, "").Invalid()
	}
	s.Do("POST /v0/topics/@t/delete", `{"before_seq":2}`).Is(200, `{"deleted":1}`)
	s.Await("DELETE /v0/topics/@t?if_empty=true", "", `{"deleted":true}`) // peers must hear of the delete first
}
