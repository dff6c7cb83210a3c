package contract

import "strings"

var statusChecks = []func(*Session){
	probesAnswerUnderBothNames,
	theClusterShowsThisNodeAndALeader,
	removingAStrangerChangesNothing,
	anUnmirroredTopicHasNoMirrors,
	metricsKeepTheirNames,
}

func probesAnswerUnderBothNames(s *Session) {
	for _, call := range []string{"GET /v0/health", "GET /healthz"} {
		s.Do(call, "").Is(200, `{"status":"ok","version":"<string>","uptime_ms":"<number>"}`)
	}
	for _, call := range []string{"GET /v0/ready", "GET /readyz"} {
		s.Do(call, "").Is(200, `{"status":"ready","wal_replay_complete":true,"topics":"<number>"}`)
	}
}

func theClusterShowsThisNodeAndALeader(s *Session) {
	r := s.Await("GET /v0/cluster", "", `{"leader":"<string>"}`)
	node := r.Header.Get("X-Topics-Node")
	r.Is(200, `{"cluster_id":"<string>","node":"`+node+`"}`).Holds(`"name":"` + node + `"`).Holds(`"role":"leader"`)
	for _, member := range at[[]any](r, "nodes") {
		want := map[string]any{
			"name": "<string>", "id": "<string>", "url": "<string>", "role": "<string>", "status": "<string>",
			"version": "<string>", "mirror_lag_records": "<number>", "mirror_lag_ms": "<number>",
		}
		if problem := difference("node", member, want); problem != "" {
			s.Error(problem)
		}
	}
}

func removingAStrangerChangesNothing(s *Session) {
	for _, query := range []string{"", "?force=true"} {
		s.Do("DELETE /v0/cluster/nodes/@n"+query, "").Is(200, `{"node":"@n","deleted":false}`)
	}
	s.Do("DELETE /v0/cluster/nodes/@n?force=please", "").Invalid("force")
	s.Do("DELETE /v0/cluster/nodes/-n", "").Invalid("node name")
}

func anUnmirroredTopicHasNoMirrors(s *Session) {
	s.Do("GET /v0/topics/@t/mirrors", "").Fails(404, "topic_not_found")
	s.configure(201, `{"mirror":"none"}`, `{}`)
	s.Do("GET /v0/topics/@t/mirrors", "").Is(200, `{"mirrors":[]}`)
}

func metricsKeepTheirNames(s *Session) {
	s.Do(appendToT, `{"records":[{"data":1}],"config":{"type":"queue","durable":true}}`).Is(201, "")
	s.route("t", "u", "").Is(201, "")
	text, other := s.Do("GET /v0/metrics", ""), s.Do("GET /metrics", "", "Accept: text/plain, application/json;q=0.1")
	snapshot := s.Do("GET /v0/metrics", "", "Accept: application/json")
	for name := range strings.FieldsSeq(`topics topics_by_class routers records_live bytes_live queue_topics ready
		recovery_progress uptime_ms topic_metrics_truncated topic_head_seq topic_earliest_seq topic_records_live
		topic_bytes_live topic_queue_ready topic_queue_in_flight queue_leases_in_flight
		wal_frames_total wal_batches_total wal_fsyncs_total wal_bytes_written_total
		wal_rotations_total wal_queue_depth wal_read_only wal_fsync_latency_us http_requests_total
		http_request_duration_seconds router_lag_records routers_held cluster_has_leader cluster_members
		sse_connections watch_sessions`) {
		text.Holds("# TYPE topics_" + name + " ")
		other.Holds("# TYPE topics_" + name + " ")
		snapshot.Holds(`"topics_` + name + `":`)
	}
	text.Holds("# TYPE topics_wal_frames_total counter").Holds(`topics_topics_by_class{class="fsync"}`)
	snapshot.Is(200, `{"topics_ready":1,"topics_recovery_progress":1,"topics_wal_fsync_latency_us":{"count":"<number>"}}`)
}
