package catalog

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

func TestANewTopicHasTheDefaultConfig(t *testing.T) {
	j := newJournal(t)
	made := j.must(j.putTopic("t", "{}"))
	got, _ := json.Marshal(made.Topic.Config)
	const want = `{"type":"log","durability":"disk","durable":false,"ttl_ms":0,"cap_records":0,"cap_bytes":0,` +
		`"discard":"old","idempotency_window_ms":120000,"dedupe_node":true,"auto_create":true,"priority":null,` +
		`"auto_priority":true,"lease_ms":30000,"claim_jitter_ms":0,"max_deliveries":0,"dead_letter":null,` +
		`"leases_durable":false,"mirror":"all","ack":"local"}`
	if string(got) != want || !made.Created || made.Topic.Home != 0 || made.Topic.CreatedIndex != j.state.Index() {
		t.Errorf("%s\n%+v", got, made)
	}
}

func TestAnUpdateChangesOnlyWhatItGives(t *testing.T) {
	j := newJournal(t)
	const all = `{"type":"queue","durability":"fsync","durable":true,"ttl_ms":1,"cap_records":2,"cap_bytes":3,` +
		`"discard":"reject","idempotency_window_ms":4,"dedupe_node":false,"auto_create":false,"priority":0,` +
		`"auto_priority":false,"lease_ms":500,"claim_jitter_ms":6,"max_deliveries":7,"dead_letter":"dead",` +
		`"leases_durable":true,"mirror":"none","ack":"archive"}`
	first := j.must(j.putTopic("t", all)).Topic
	if j.must(j.putTopic("t", all)).Created || len(j.last.Topics) > 0 || first.Home != 2 {
		t.Error("the same config should change nothing, and a queue's home is the node that took the call")
	}
	second := j.must(j.putTopic("t", `{"ttl_ms":9,"priority":null,"dead_letter":null,"cap_bytes":null}`)).Topic
	got, _ := json.Marshal(second.Config)
	want := strings.NewReplacer(`"ttl_ms":1`, `"ttl_ms":9`, `"priority":0`, `"priority":null`, `"dead"`, `null`).Replace(all)
	if string(got) != want || second.ID != first.ID || first.Config.TTLMs != 1 {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestDurableIsShortForAClassAndNumbersOutOfRangeAreClamped(t *testing.T) {
	j := newJournal(t)
	for _, step := range []struct{ patch, want string }{
		{`{"durable":true}`, `"durability":"fsync","durable":true`},
		{`{"durable":true,"durability":"memory"}`, `"durability":"memory","durable":false`},
		{`{"durable":false}`, `"durability":"disk","durable":false`},
		{`{"durable":false,"durability":"fsync"}`, `"durability":"fsync","durable":true`},
		{`{"priority":5000}`, `"priority":1000,`},
		{`{"priority":-5000}`, `"priority":-1000,`},
		{`{"lease_ms":0}`, `"lease_ms":100,`},
		{`{"lease_ms":999999999}`, `"lease_ms":86400000,`},
		{`{"claim_jitter_ms":5001}`, `"claim_jitter_ms":5000,`},
	} {
		if got, _ := json.Marshal(j.must(j.putTopic("t", step.patch)).Topic.Config); !strings.Contains(string(got), step.want) {
			t.Errorf("%s gave %s", step.patch, got)
		}
	}
}

func TestABadSettingIsRefusedByName(t *testing.T) {
	j := newJournal(t)
	for patch, field := range map[string]string{
		`{"type":"stack"}`: "type", `{"discard":"new"}`: "discard", `{"mirror":""}`: "mirror", `{"ack":"all"}`: "ack",
		`{"ttl_ms":-1}`: "ttl_ms", `{"ttl_ms":9223372036854775807}`: "ttl_ms", `{"cap_records":-1}`: "cap_records",
		`{"cap_bytes":-1}`: "cap_bytes", `{"idempotency_window_ms":-1}`: "idempotency_window_ms",
		`{"claim_jitter_ms":-1}`: "claim_jitter_ms", `{"max_deliveries":-1}`: "max_deliveries",
		`{"dead_letter":"t"}`: "dead_letter", `{"dead_letter":"a b"}`: "dead_letter",
		`{"ack":"quorum","mirror":"none"}`: "ack", `{"ack":"quorum","durability":"memory"}`: "ack",
	} {
		if err := refused[*InvalidError](t)(j.putTopic("t", patch)); err.Field != field || !strings.Contains(err.Message, field) {
			t.Errorf("%s: %+v", patch, err)
		}
	}
}

func TestTypeAndMirrorAreFixed(t *testing.T) {
	j := newJournal(t)
	j.must(j.putTopic("t", "{}"))
	j.must(j.putTopic("t", `{"type":"log","mirror":"all"}`))
	for _, patch := range []string{`{"type":"queue","ttl_ms":5}`, `{"mirror":"none"}`} {
		if err := refused[*IncompatibleError](t)(j.putTopic("t", patch)); err.Reason != ReasonFixedField {
			t.Error(err)
		}
	}
}

func TestANameIsShortPlainASCIIAndOnlyARoutersMayHoldAnArrow(t *testing.T) {
	for name, want := range map[string][2]bool{ // as a topic, as a router
		"a": {true, true}, "0A.b_c:d-e": {true, true}, strings.Repeat("x", 255): {true, true}, "a->b": {false, true},
		"": {}, strings.Repeat("x", 256): {}, ".a": {}, ">a": {}, "a/b": {}, "a b": {}, "é": {}, "a\n": {},
	} {
		if got := [2]bool{CheckTopicName(name) == nil, CheckRouterName(name) == nil}; got != want {
			t.Errorf("%q: %v", name, got)
		}
	}
}

func TestEffectivePriorityHalvesSinceTheLastRead(t *testing.T) {
	auto := DefaultConfig()
	for age, want := range map[int64]int{-5: 500, 0: 500, 30_000: 250, 60_000: 125, 900_000: 0} {
		if got := auto.EffectivePriority(1000, 1000+age); got != want {
			t.Errorf("after %d ms: %d", age, got)
		}
	}
	off, set := auto.With(ConfigPatch{AutoPriority: new(false)}), auto.With(ConfigPatch{Priority: Nullable[int]{Given: true, Value: new(-7)}})
	if auto.EffectivePriority(0, 5) != 0 || off.EffectivePriority(5, 5) != 0 || set.EffectivePriority(5, 5) != -7 {
		t.Error("never read, switched off or set by hand")
	}
}

func TestTopicsListByPrefixInPages(t *testing.T) {
	j := newJournal(t)
	for _, name := range []string{"b2", "a", "b", "c", "b1", "B"} {
		j.must(j.putTopic(name, "{}"))
	}
	list := func(prefix, after string) (names []string) {
		for topic := range j.state.Topics(prefix, after) {
			names = append(names, topic.Name)
		}
		return names
	}
	wantList(t, list("", ""), "B", "a", "b", "b1", "b2", "c")
	wantList(t, list("b", "a"), "b", "b1", "b2")
	wantList(t, list("b", "b"), "b1", "b2")
	wantList(t, list("b", "b10"), "b2")
	wantList(t, list("b", "c"))
}

func TestTheCapOnTopicsRefusesOnlyNewOnes(t *testing.T) {
	j := newJournal(t)
	j.maxTopics = 1
	j.must(j.putTopic("a", "{}"))
	j.must(j.putTopic("a", `{"ttl_ms":1}`))
	if err := refused[*LimitError](t)(j.putTopic("b", "{}")); err.Limit != "max_topics" || err.Max != 1 {
		t.Error(err)
	}
}

func TestAdoptionTakesOnlyFreeNamesAndIDsThatWereNeverDeleted(t *testing.T) {
	j := newJournal(t)
	live, gone := j.must(j.putTopic("live", "{}")).Topic, j.must(j.putTopic("gone", "{}")).Topic
	j.must(j.run(Command{DeleteTopic: &DeleteTopic{Name: "gone"}}))
	config := DefaultConfig()
	config.Durability = record.Fsync
	j.must(j.run(Command{AdoptTopics: &AdoptTopics{Topics: []Topic{
		*gone, {ID: 7, Name: "live", Config: config}, {ID: live.ID, Name: "other", Config: config}, {ID: 8, Name: "new", Config: config},
	}}}))
	if got := j.last.Topics; len(got) != 1 || got[0].ID != 8 || !got[0].Config.Durable {
		t.Errorf("adopted %+v", got)
	}
}

func TestTheLatestDeletesAreRemembered(t *testing.T) {
	draft := Empty().Edit()
	for i := range uint64(rememberedDeletes + 1) {
		name, request := fmt.Sprint("t", i), Request{Number: 2 * i, Floor: 2 * i}
		draft.Apply(2*i+1, &Command{Request: request, PutTopic: &PutTopic{Name: name, NewID: record.TopicID(i + 1)}})
		request.Number++
		draft.Apply(2*i+2, &Command{Request: request, DeleteTopic: &DeleteTopic{Name: name}})
	}
	if s := draft.Finish().After; s.Deleted(1) || !s.Deleted(2) || !s.Deleted(rememberedDeletes+1) {
		t.Error("only the oldest delete should be forgotten")
	}
}
