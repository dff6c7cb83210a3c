package api

import (
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
)

func TestANodeIsHealthyBeforeItIsReady(t *testing.T) {
	n := newNode(t)
	n.listen(t)
	s := n.session(t)
	n.server.SetProgress(0.25)
	s.Do("GET /v0/health", "").Is(200, `{"status":"ok","version":"test"}`)
	s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_ready":0,"topics_recovery_progress":0.25}`)
	for _, call := range []string{"GET /v0/ready", "GET /v0/cluster", appendToT} {
		s.Do(call, "").Fails(503, "not_ready").Detail(`{"replay_progress":0.25}`)
	}

	n.attach(t)
	s.Do("GET /v0/ready", "").Fails(503, "not_ready", "joined")
	s.Do(appendToT, contract.Batch(1)).Fails(503, "not_ready")
	s.Do("GET /v0/cluster", "").Is(200, `{"node":"solo"}`)

	n.server.SetReady()
	s.Do("GET /v0/ready", "").Is(200, `{"topics":0}`)
}

func TestDrainingEndsLongPollsAndRefusesNewCalls(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, p protocol) {
		n := newNode(t).start(t)
		s := contract.NewSession(t, n.target(t, p))
		s.Do("PUT /v0/topics/@t", "").Is(201, "")
		reply := s.Poll("@t", `{"wait_ms":30000}`)
		n.server.Drain()
		if took := reply().Is(200, `{"records":[]}`).Number("performance.server_total_ms"); took >= 30_000 {
			t.Error("the long poll ran its whole time")
		}
		s.Do("GET /v0/ready", "").Fails(503, "shutting_down")
		s.Do(appendToT, contract.Batch(1)).Fails(503, "shutting_down")
		s.Do("GET /v0/health", "").Is(200, "")
		s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_ready":0}`)
	})
}

func TestARestartKeepsKeysAndCursorsAndOwnsUpToWhatItLost(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	s.Do("PUT /v0/routers/@r", `{"source":"@t","dest":"@u"}`).Is(201, "")
	s.Do(appendToT, contract.Batch(2), "Idempotency-Key: k").Is(200, "")
	s.Do("POST /v0/topics/@ram", `{"records":[{"data":1}],"config":{"durability":"ephemeral"}}`).Is(201, "")
	cursor := s.Do(readT, `{"limit":1}`).String("cursor")

	n.stop()
	s.Target = n.start(t).target(t, http1)
	s.Do(appendToT, contract.Batch(2), "Idempotency-Key: k").Is(200, `{"deduped":true,"seqs":[1,2]}`)
	s.Do(readT, `{"cursor":"`+cursor+`"}`).Is(200, `{"records":[{"$seq":2}],"tombstone":null}`)
	s.Do("GET /v0/routers/@r", "").Is(200, `{"forwarded_total":2}`)
	s.Do("POST /v0/topics/@ram/diff", "").Is(200, `{"records":[],"tombstone":{"reason":"restart","gap_from":1}}`)
}
