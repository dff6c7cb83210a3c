package contract

import "net/http"

// WorkStream is an open work stream of a queue.
type WorkStream struct{ events *EventStream }

// Work opens the stream at a path such as "/v0/topics/@q/work?node=a".
func (s *Session) Work(path string) *WorkStream {
	s.Helper()
	events := s.Follow(path)
	if kind := events.Header.Get("Content-Type"); kind != "text/event-stream" {
		s.Fatalf("%s answered with %s", path, kind)
	}
	return &WorkStream{events}
}

// Close hangs up.
func (w *WorkStream) Close() { w.events.Close() }

// Next waits for the next event, and checks its name and that its data has what is
// wanted. A job's id must be its $seq.
func (w *WorkStream) Next(name, want string) *Reply {
	w.events.session.Helper()
	event := w.events.Expect(name, want)
	if name == "job" {
		event.Is(http.StatusOK, `{"$seq":`+event.ID+`}`)
	}
	return event.Reply
}

func aWorkStreamKeepsItsJobsLeasedUntilItCloses(s *Session) {
	s.queue("", 4)
	s.Do(claimQ, `{"node":"a"}`).Is(200, `{"count":1}`)
	work := s.Work("/v0/topics/@q/work?node=a&max=2")
	lease := work.Next("job", `{"topic":"@q","$seq":2,"$ts":"<number>","data":2,"deadline":"<number>","deliveries":1}`).String("lease_id")
	work.Next("job", `{"$seq":3}`)
	s.queueHas(1, 3)

	s.Do(ackQ, `{"node":"a","seqs":[2],"lease_ids":["`+lease+`"]}`).Is(200, `{"acked":1}`)
	work.Next("job", `{"$seq":4}`)
	s.Do(extendQ, `{"node":"a","seqs":[3],"lease_ms":100}`).Is(200, `{"extended":1}`)
	work.Next("job", `{"$seq":3,"deliveries":2}`)
	s.Do(ackQ, `{"node":"a","seqs":[3]}`).Is(200, `{"acked":1}`)
	s.Do(appendToQ, `{"records":[{"data":"\n\nevent: job"}]}`).Is(200, "")
	work.Next("job", `{"$seq":5,"data":"\n\nevent: job"}`)

	// The job that the same worker claimed apart from the stream stays leased.
	work.Close()
	s.Await(getQ, "", `{"queue":{"ready":2,"in_flight":1}}`)
	s.Do(claimQ, `{"node":"b","max":9}`).Is(200, `{"claimed":[{"$seq":4,"deliveries":2},{"$seq":5}]}`)
}

func aWorkStreamEndsWithItsQueue(s *Session) {
	s.queue("", 1)
	work := s.Work("/v0/topics/@q/work?node=a")
	work.Next("job", `{"$seq":1}`)
	s.Do("DELETE /v0/topics/@q", "").Is(200, "")
	work.Next("error", `{"code":404,"error":"<string>"}`)

	s.queue("", 1)
	s.Do(claimQ, `{"node":"b"}`).Is(200, `{"claimed":[{"$seq":1,"deliveries":1}]}`)
}
