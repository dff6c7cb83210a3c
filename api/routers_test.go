package api

import (
	"fmt"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
)

func TestAnAppendIsOneFrameWhateverTheFanOut(t *testing.T) {
	s := newNode(t).start(t).session(t)
	for i := range 100 {
		s.Do(fmt.Sprintf("PUT /v0/routers/@%d", i), fmt.Sprintf(`{"source":"@t","dest":"@%d"}`, i)).Is(201, "")
	}
	frames := func() float64 { return s.Do("GET /metrics", "", wantsJSON).Number("topics_wal_frames_total") }
	before := frames()
	s.Do(appendToT, contract.Batch(3)).Is(200, "")
	for i := range 100 {
		s.Do(fmt.Sprintf("GET /v0/topics/@%d", i), "").Is(200, `{"count":3}`)
	}
	if added := frames() - before; added != 1 {
		t.Errorf("one append added %v frames", added)
	}
}

func TestWhatASourceDropsWhileItsRouterIsHeldIsATombstone(t *testing.T) {
	s := newNode(t).start(t).session(t)
	s.Do("PUT /v0/topics/@source", `{"cap_records":2}`).Is(201, "")
	s.Do("PUT /v0/topics/@t", `{"cap_records":1,"discard":"reject"}`).Is(201, "")
	s.Do("PUT /v0/routers/@r", `{"source":"@source","dest":"@t"}`).Is(201, "")
	s.Do("POST /v0/topics/@source", contract.Batch(2)).Is(200, "")
	s.Await("GET /v0/routers/@r", "", `{"state":"held"}`)
	s.Do("GET /metrics", "").Holds("topics_routers_held 1").Holds(`topics_router_lag_records{router="@r"} 1`)

	s.Do("POST /v0/topics/@source", contract.Batch(5)).Is(200, "")
	s.Do("PUT /v0/topics/@t", `{"cap_records":0}`).Is(200, "")
	s.Await(readT, `{"from_seq":1}`, `{"tombstone":{"reason":"source_trim"},"records":[{"data":4},{"data":5}]}`)
}
