package contract

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
)

var watchChecks = []func(*Session){
	aWatchSendsItsBacklogAndThenGoesLive,
	aWatchStartsWhereItIsTold,
	aWatchShapesItsRecords,
	aWatchsByteBudgetHasTwoDefaultsAndAClamp,
	aReconnectResumesFromItsIDOrWhereItStopped,
	aBadLastEventIDIsRefused,
	aWatcherIsToldOfGapsOnce,
	aDeletedTopicEndsAndTheOthersGoOn,
	noRecordCanEndOrForgeAnEvent,
	aWatchOfADestShowsTheCopiesOwed,
	aStrongWatchNeedsATopicThatIsSynced,
	anIdleStreamHasAHeartbeat,
	aWideWatchHasShortIDs,
	aBadWatchIsRefused,
}

const (
	newWatch = "POST /v0/watch"
	watchT   = `{"topics":{"@t":{}}}`
	appendU  = "POST /v0/topics/@u"
)

func aWatchSendsItsBacklogAndThenGoesLive(s *Session) {
	s.Do(appendToT, Batch(3)).Is(201, "")
	made := s.Do(newWatch, `{"topics":{"@t":{"from_seq":0}},"limit":2,"unknown":1}`).
		Is(200, `{"session_ttl_ms":300000,"topics":{"@t":{"from_seq":0,"head_seq":3,"earliest_seq":1}}}`)
	wid := made.String("wid")
	if !regexp.MustCompile(`^wid_\w{26,}$`).MatchString(wid) || made.String("stream_url") != "/v0/watch/"+wid {
		s.Fatalf("the session is %s", made.Text)
	}
	stream := s.Follow("/v0/watch/"+wid, "Accept-Encoding: gzip")
	for name, want := range map[string]string{"Cache-Control": "no-store", "X-Accel-Buffering": "no", "Content-Encoding": ""} {
		if got := stream.Header.Get(name); got != want {
			s.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	expect := func(name, want string) {
		s.Helper()
		if stream.Expect(name, want).ID == "" || stream.Retry != "2000" {
			s.Errorf("%s has no id, or retry is %q", name, stream.Retry)
		}
	}
	expect("record", `{"topic":"@t","records":[{"$seq":1,"$ts":"<number>","data":1},{"data":2}],"from_seq":0,"to_seq":2,"head_seq":3}`)
	expect("record", `{"records":[{"$seq":3}],"from_seq":2,"to_seq":3}`)
	expect("caught-up", `{"topic":"@t","head_seq":3}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	expect("record", `{"records":[{"$seq":4}],"from_seq":3,"to_seq":4,"head_seq":4}`)
	s.Do(appendToT, Batch(3)).Is(200, "")
	expect("record", `{"to_seq":6,"head_seq":7}`)
	expect("record", `{"to_seq":7}`)
	expect("caught-up", `{"head_seq":7}`)
	s.Do("GET /v0/topics/@t?touch=false", "").Is(200, `{"last_read_ts":"<number>"}`)
}

func aWatchStartsWhereItIsTold(s *Session) {
	s.Do(appendToT, Batch(4)).Is(201, "")
	s.Do("POST /v0/topics/@t/delete", `{"before_seq":2}`).Is(200, "")
	paths := map[string]int{}
	for start, from := range map[string]int{
		`{"from_seq":2}`: 2, `{"tail":true}`: 4, `{"from_seq":4}`: 4, `{` + cursorOf(s.Do(readT, `{"limit":2}`)) + `,"from_seq":1}`: 3,
	} {
		made := s.Do(newWatch, `{"topics":{"@t":`+start+`}}`).Is(200, fmt.Sprintf(`{"topics":{"@t":{"from_seq":%d,"earliest_seq":2}}}`, from))
		paths[made.String("stream_url")] = from
	}
	s.Do(appendToT, Batch(1)).Is(200, "")
	for path, from := range paths {
		s.Follow(path).Expect("record", fmt.Sprintf(`{"from_seq":%d,"to_seq":5}`, from)).Counts("records", 5-from)
	}
}

func aWatchShapesItsRecords(s *Session) {
	s.Do(appendToT, `{"records":[{"data":1,"tag":"t","node":"a","meta":{"m":1}},{"data":2,"node":"b"}]}`).Is(201, "")
	expect := func(options, records string) {
		s.Helper()
		s.Follow(s.Watch(`{"topics":{"@t":null}`+options+`}`)).Expect("record", `{"to_seq":2,"records":`+records+`}`)
	}
	expect(``, `[{"data":1,"$node":"a","$tag":"<absent>","meta":{"m":1},"$origin":"<absent>"},{}]`)
	expect(`,"include_data":false,"include_meta":false,"include_tags":true,"include_origin":true`,
		`[{"data":"<absent>","$tag":"t","meta":"<absent>","$origin":{"id":"<string>"}},{}]`)
	expect(`,"node":"b"`, `[{"data":1}]`)
	s.Follow(s.Watch(`{"topics":{"@t":{}},"node":["a","b"]}`)).Expect("caught-up", `{"head_seq":2}`)
	s.configure(200, `{"dedupe_node":false}`, `{}`)
	expect(`,"node":"b"`, `[{},{}]`)
}

func aWatchsByteBudgetHasTwoDefaultsAndAClamp(s *Session) {
	s.skipIfShort()
	record := `{"data":` + Filler(100<<10) + `}`
	s.Do(appendToT, `{"records":[`+strings.Repeat(record+",", 82)+record+`]}`).Is(201, "")
	for budget, want := range map[string]int{"null": 2, "0": 10, "1": 1, "99999999": 81} {
		stream := s.Follow(s.Watch(`{"topics":{"@t":{}},"max_batch_bytes":` + budget + `}`))
		stream.Expect("record", "").Counts("records", want)
		stream.Close()
	}
}

func aReconnectResumesFromItsIDOrWhereItStopped(s *Session) {
	s.Do(appendToT, Batch(2)).Is(201, "")
	s.Do("PUT /v0/topics/@u", "").Is(201, "")
	path := s.Watch(`{"topics":{"@t":{},"@u":{}},"limit":1}`)
	// rest reads until both topics are live, and returns the records and their ids.
	rest := func(stream *EventStream) (got string, ids []string) {
		s.Helper()
		byTopic := map[string]string{}
		for live := 0; live < 2; {
			event, err := stream.Next()
			switch {
			case err != nil:
				s.Fatal(err)
			case event.Name == "record":
				byTopic[event.String("topic")] += fmt.Sprint(event.Number("to_seq"))
				ids = append(ids, event.ID)
			default:
				live++
			}
		}
		return byTopic[s.Prefix+"t"] + "/" + byTopic[s.Prefix+"u"], ids
	}
	expect := func(want string, headers ...string) (*EventStream, []string) {
		s.Helper()
		stream := s.Follow(path, headers...)
		got, ids := rest(stream)
		if got != want {
			s.Fatalf("with %q the records are %s, want %s", headers, got, want)
		}
		return stream, ids
	}
	first, ids := expect("12/")
	s.Do(appendU, Batch(1)).Is(200, "")
	last := first.Expect("record", `{"topic":"@u"}`).ID

	expect("/")
	first.Expect("error", `{"code":409,"error":"<string>"}`)
	first.ExpectEnd()
	expect("2/1", "Last-Event-ID: "+ids[0])
	expect("/", "Last-Event-ID: "+last)
	seqs := []byte(s.expand(`{"@t":1,"@u":0,"other":5}`))
	expect("2/1", "Last-Event-ID: "+base64.RawURLEncoding.EncodeToString(seqs))
	expect("12/", "Last-Event-ID: "+base64.URLEncoding.EncodeToString([]byte(s.expand(`{"@t":0}`))))
}

func aBadLastEventIDIsRefused(s *Session) {
	s.Do(appendToT, Batch(1)).Is(201, "")
	path := s.Watch(watchT)
	stream, other := s.Follow(path), s.Follow(s.Watch(watchT))
	id := stream.Expect("record", "").ID
	for _, bad := range []string{"nonsense", id[:len(id)-1], id + ".", "bnVsbA", other.Expect("record", "").ID} {
		s.OpenEvents(path, "Last-Event-ID: "+bad).Invalid("Last-Event-ID")
	}
	stream.Expect("caught-up", "")
	s.Do(appendToT, Batch(1)).Is(200, "")
	stream.Expect("record", `{"to_seq":2}`)
}

func aWatcherIsToldOfGapsOnce(s *Session) {
	s.configure(201, `{"cap_records":2}`, `{}`)
	s.Do(appendToT, Batch(5)).Is(200, "")
	path := s.Watch(`{"topics":{"@t":{"from_seq":1}}}`)
	gap := s.Follow(path).Expect("tombstone", `{"topic":"@t","reason":"from_seq_too_old","gap_from":2,"gap_to":3,"earliest_seq":4,"head_seq":5}`)

	stream := s.Follow(path, "Last-Event-ID: "+gap.ID)
	stream.Expect("record", `{"records":[{"$seq":4},{"$seq":5}],"from_seq":3}`)
	stream.Expect("caught-up", "")
	s.Do(appendToT, Batch(3)).Is(200, "")
	stream.Expect("tombstone", `{"reason":"cap","gap_from":6,"gap_to":6}`)
	stream.Expect("record", `{"records":[{"$seq":7},{"$seq":8}],"from_seq":6}`)

	ahead := s.Watch(`{"topics":{"@t":{"from_seq":9}}}`)
	s.Do(appendToT, Batch(2)).Is(200, "")
	stream = s.Follow(ahead)
	stream.Expect("tombstone", `{"reason":"recreated"}`)
	stream.Expect("record", `{"records":[{"$seq":9},{"$seq":10}]}`)
}

func aDeletedTopicEndsAndTheOthersGoOn(s *Session) {
	s.Do(appendToT, Batch(2)).Is(201, "")
	s.Do(appendU, Batch(1)).Is(201, "")
	path := s.Watch(`{"topics":{"@t":{"tail":true},"@u":{"tail":true}}}`)
	stream := s.Follow(path)
	stream.Expect("caught-up", "")
	before := stream.Expect("caught-up", "").ID
	s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	after := stream.Expect("topic-deleted", `{"topic":"@t","head_seq":2,"reason":"deleted"}`).ID
	s.Do(appendToT, Batch(5)).Is(201, "")
	s.Do(appendU, Batch(1)).Is(200, "")
	stream.Expect("record", `{"topic":"@u","to_seq":2}`)

	stream = s.Follow(path, "Last-Event-ID: "+after)
	stream.Expect("record", `{"topic":"@u"}`)
	stream.Expect("caught-up", `{"topic":"@u"}`)

	stream, told := s.Follow(path, "Last-Event-ID: "+before), 0
	for range 3 {
		if event, err := stream.Next(); err == nil && event.Name == "topic-deleted" {
			told++
		}
	}
	if told != 1 {
		s.Errorf("a watcher that was away was told of the delete %d times", told)
	}
}

func noRecordCanEndOrForgeAnEvent(s *Session) {
	const forged = `"\n\nevent: error\rid: 7\r\ndata: {}\n\n: hb \u0000 ` + "\u2028\u0085" + `"`
	s.Do(appendToT, "{\"records\":[{\"data\":{\r\n  \"a\": [\n\n1.50,\r2\n],\n\"b\":"+forged+"\n},\n\"tag\":"+forged+",\"node\":"+forged+
		",\"meta\":{\n\n"+forged+":\n1}}]}").Is(201, "")
	stream := s.Follow(s.Watch(`{"topics":{"@t":{}},"include_tags":true}`))
	stream.Expect("record", `{"records":[{"$tag":`+forged+`,"$node":`+forged+`}]}`).
		Holds(`"data":{"a":[1.50,2],"b":` + forged + `},"meta":{` + forged + `:1}`)
	stream.Expect("caught-up", "")
}

func aWatchOfADestShowsTheCopiesOwed(s *Session) {
	s.route("t", "u", "").Is(201, "")
	for round := 1; round <= 10; round++ {
		path := s.Watch(`{"topics":{"@u":{"tail":true}},"limit":1000}`)
		s.Do(appendToT, Batch(1000)).Is(200, "")
		stream := s.Follow(path)
		stream.Expect("record", fmt.Sprintf(`{"from_seq":%d}`, (2*round-2)*1000)).Counts("records", 1000)
		stream.Expect("caught-up", "")
		stream.Close()
		s.Do(appendToT, Batch(1000)).Is(200, "") // which the next round's tail must be past
	}
}

func aStrongWatchNeedsATopicThatIsSynced(s *Session) {
	for _, class := range []string{"memory", "disk", "fsync"} {
		s.Do("POST /v0/topics/@"+class, `{"records":[{"data":1}],"config":{"durability":"`+class+`"}}`).Is(201, "")
		s.Follow(s.Watch(`{"topics":{"@`+class+`":{}},"consistency":"strong"}`)).Expect("record", `{"records":[{"data":1}]}`)
	}
	s.configure(201, `{"durability":"ephemeral"}`, `{}`)
	s.Do(newWatch, `{"topics":{"@t":{}},"consistency":"strong"}`).Invalid("ephemeral")
	s.Watch(`{"topics":{"@t":{}},"consistency":"eventual"}`)
}

func anIdleStreamHasAHeartbeat(s *Session) {
	s.configure(201, "", `{}`)
	stream := s.Follow(s.Watch(`{"topics":{"@t":{}},"heartbeat_ms":1}`))
	stream.Expect("caught-up", "")
	if comment := stream.ExpectComment(); !regexp.MustCompile(`^hb \d{13}$`).MatchString(comment) {
		s.Errorf("the heartbeat is %q", comment)
	}
}

func aWideWatchHasShortIDs(s *Session) {
	const width = 100
	var starts []string
	for i := range width {
		s.Do(fmt.Sprint("POST /v0/topics/@w", i), `{"records":[{"data":1}],"config":{"durability":"ephemeral"}}`).Is(201, "")
		starts = append(starts, fmt.Sprintf(`"@w%d":{}`, i))
	}
	path := s.Watch(`{"topics":{` + strings.Join(starts, ",") + `}}`)
	records := func(headers ...string) (topics, ids []string) {
		stream := s.Follow(path, headers...)
		for live := 0; live < width; {
			event, err := stream.Next()
			switch {
			case err != nil || len(event.ID) >= 4<<10:
				s.Fatalf("got %+v, %v", event, err)
			case event.Name == "record":
				topics, ids = append(topics, event.String("topic")), append(ids, event.ID)
			default:
				live++
			}
		}
		return topics, ids
	}
	topics, ids := records()
	if len(topics) != width || len(ids[width-2]) > 100 {
		s.Fatalf("there were %d records, and a late id is %.200s", len(topics), ids[width-2])
	}
	for range 2 { // the second time as if nothing of the first had arrived
		if rest, _ := records("Last-Event-ID: " + ids[width-2]); len(rest) != 1 || rest[0] != topics[width-1] {
			s.Fatalf("a token resumed with %v, want %s", rest, topics[width-1])
		}
	}
	s.OpenEvents(path, "Last-Event-ID: "+ids[width-2]+"0").Fails(404, "not_found")
}

func aBadWatchIsRefused(s *Session) {
	s.configure(201, "", `{}`)
	var many []string
	for i := range 256 {
		many = append(many, fmt.Sprintf(`"@m%d":{}`, i))
	}
	for body, words := range map[string]string{
		``:                 "1 to 256",
		`{"topics":{ }}`:   "1 to 256",
		`{"topics":["t"]}`: "1 to 256",
		`{"topics":{"@t":{},` + strings.Join(many, ",") + `}}`: "1 to 256",
		`{"topics":{"@t":5}}`:                                "must be an object",
		`{"topics":{"@t":{},"@t":{}}}`:                       "twice",
		`{"topics":{"no way":{}}}`:                           "topic name",
		`{"topics":{"@t":{"from_seq":-1}}}`:                  "@t: from_seq",
		`{"topics":{"@t":{"cursor":"x"}}}`:                   "cursor",
		`{"topics":{"@t":{}},"consistency":"total"}`:         "consistency",
		`{"topics":{"@t":{}},"heartbeat_ms":"1s"}`:           "heartbeat_ms",
		`{"topics":{"@t":{}},"node":` + Filler(17<<10) + `}`: "node list",
	} {
		s.Do(newWatch, body).Invalid(words)
	}
	s.Do(newWatch, `{"topics":{"@t":{},"@u":{}}}`).Fails(404, "topic_not_found").Detail(`{"topic":"@u"}`)
	path := s.Do(newWatch+"?lenient=true", `{"topics":{"@t":{},`+strings.Join(many[1:], ",")+`}}`).
		Is(200, `{"topics":{"@t":{},"@m1":"<absent>"}}`).String("stream_url")
	s.lacks("@u")

	for _, accept := range []string{"application/json", "*/*, text/event-stream;q=0"} {
		s.OpenEvents(path, "Accept: "+accept).Fails(406, "not_acceptable")
	}
	for _, accept := range []string{"Accept", "Accept: */*", "Accept: application/json, text/*;q=0.1"} {
		s.Follow(path, accept).Expect("caught-up", "")
	}
	for _, wid := range []string{"nonsense", "wid_" + strings.Repeat("A", 26)} {
		s.OpenEvents("/v0/watch/"+wid).Fails(404, "not_found")
	}
}
