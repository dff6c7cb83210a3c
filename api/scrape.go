package api

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers/archiver"
)

// maxLabelled is how many topics, and how many routers, get series of their own.
const maxLabelled = 1000

// scrape collects the state of the node, as far as one caller's key may see it.
type scrape struct{ *call }

// Describe declares nothing, since which metrics exist depends on the node's stage.
func (scrape) Describe(chan<- *prometheus.Desc) {}

func (s scrape) Collect(metrics chan<- prometheus.Metric) {
	out := samples{metrics, map[string]*prometheus.Desc{}}
	out.add("ready", "1 while the node serves requests.", oneIf(s.server.reached(whenReady) == nil))
	out.add("recovery_progress", "How much of the WAL has been replayed, from 0 to 1.", s.server.replayProgress())
	out.add("uptime_ms", "Time since the process started.", float64(time.Since(s.server.started).Milliseconds()))
	out.add("http_body_bytes", "Memory that request bodies hold.", float64(s.server.bodies.Held()))
	out.add("sse_connections", "Open event streams and WebSockets.", float64(s.server.streams.Load()))
	if s.parts == nil {
		return
	}
	state, storage := s.cluster.Catalog(), s.engine.Metrics()
	out.add("watch_sessions", "Watch sessions that this node knows, whichever node made them.", float64(s.watching.sessions.Len()))
	out.add("watch_batches_encoded_total", "Batches of records encoded for watchers.", float64(s.watching.hub.Encoded()))
	collectStorage(out, storage)
	s.collectTopics(out, state, storage)
	s.collectRouters(out, state)
	s.collectCluster(out)
	if s.archive != nil {
		collectArchive(out, s.archive.Stats())
	}
}

func collectStorage(out samples, m engine.Metrics) {
	out.add("wal_frames_total", "Frames written to the WAL.", float64(m.WAL.Frames))
	out.add("wal_batches_total", "Groups of frames written to the WAL.", float64(m.WAL.Batches))
	out.add("wal_fsyncs_total", "Syncs of the WAL.", float64(m.WAL.Syncs))
	out.add("wal_bytes_written_total", "Bytes written to the WAL.", float64(m.WAL.Bytes))
	out.add("wal_rotations_total", "WAL files begun.", float64(m.WAL.Rotations))
	out.add("wal_queue_depth", "Frames waiting to be written.", float64(m.WAL.Queued))
	out.add("wal_read_only", "1 once a shard of the WAL has stopped taking writes.", oneIf(m.WAL.Failed))
	out.add("disk_full", "1 while writes are refused for lack of space.", oneIf(m.DiskFull))
	out.add("checkpoints_total", "Checkpoints completed.", float64(m.Checkpoints))
}

func (s scrape) collectTopics(out samples, state *catalog.State, storage engine.Metrics) {
	var (
		topics, queues int
		byClass        [record.Fsync + 1]int
		records, bytes int64
		leases         int64
	)
	for entry := range state.Topics("", "") {
		if !s.key.Covers(entry.Name) {
			continue
		}
		topics++
		byClass[entry.Config.Durability]++
		if entry.Config.Type == catalog.TypeQueue {
			queues++
			leases += s.collectQueue(out, entry, topics <= maxLabelled)
		}
		log := s.engine.Topic(entry.ID)
		if log == nil || topics > maxLabelled && s.key.CoversAll() {
			continue
		}
		stats, err := log.Stats()
		if err != nil {
			continue // one deleted or damaged topic must not blind the monitoring
		}
		records, bytes = records+stats.Count, bytes+stats.Bytes
		if topics <= maxLabelled {
			collectTopic(out, entry, stats)
		}
	}
	if topics > maxLabelled && s.key.CoversAll() {
		records, bytes = storage.Records, storage.Bytes
	}
	out.add("topics", "Topics.", float64(topics))
	out.add("queue_topics", "Topics of type queue.", float64(queues))
	out.add("queue_leases_in_flight", "Jobs that are leased, in the queues whose home this node is.", float64(leases))
	for class := record.Ephemeral; class <= record.Fsync; class++ {
		out.add("topics_by_class", "Topics by durability.", float64(byClass[class]), "class", class.String())
	}
	out.add("records_live", "Records on this node.", float64(records))
	out.add("bytes_live", "Bytes of data and meta on this node.", float64(bytes))
	out.add("topic_metrics_truncated", "1 when some topics have no series of their own.", oneIf(topics > maxLabelled))
}

func collectTopic(out samples, entry *catalog.Topic, stats engine.Stats) {
	out.add("topic_head_seq", "The topic's last seq on this node.", float64(stats.Head), "topic", entry.Name)
	out.add("topic_earliest_seq", "The seq of the topic's first live record.", float64(stats.Earliest), "topic", entry.Name)
	out.add("topic_records_live", "The topic's records on this node.", float64(stats.Count), "topic", entry.Name)
	out.add("topic_bytes_live", "The topic's bytes of data and meta on this node.", float64(stats.Bytes), "topic", entry.Name)
}

// collectQueue returns the leases in flight. Only a queue's home reports it, so that
// a sum over the nodes counts each job once.
func (s scrape) collectQueue(out samples, entry *catalog.Topic, labelled bool) int64 {
	counts, here := s.homes.LocalCounts(entry)
	if here && labelled {
		out.add("topic_queue_ready", "The queue's jobs that wait for a worker; on its home.", float64(counts.Ready), "topic", entry.Name)
		out.add("topic_queue_in_flight", "The queue's jobs that are leased; on its home.", float64(counts.InFlight), "topic", entry.Name)
		out.add("topic_queue_dead_lettered_total", "The queue's jobs that this home has moved to the dead-letter topic.", float64(counts.DeadLettered), "topic", entry.Name)
	}
	return counts.InFlight
}

func (s scrape) collectRouters(out samples, state *catalog.State) {
	var routers, held, worstLag float64
	for r := range state.Routers("", "") {
		if !coversRouter(s.key, r) {
			continue
		}
		status := s.mesh.RouterStatus(r)
		routers, held, worstLag = routers+1, held+oneIf(status.Held), max(worstLag, float64(status.Lag))
		if routers <= maxLabelled {
			out.add("router_lag_records", "Records that the router has yet to forward.", float64(status.Lag), "router", r.Name)
			out.add("router_held", "1 while the router's dest holds it up.", oneIf(status.Held), "router", r.Name)
			out.add("router_forwarded_total", "Records that the router has forwarded.", float64(status.Forwarded), "router", r.Name)
			out.add("router_hop_capped_total", "Records that max_hops stopped.", float64(status.HopCapped), "router", r.Name)
		}
	}
	out.add("routers", "Routers that users made.", routers)
	out.add("routers_held", "Routers that their dest holds up.", held)
	out.add("routers_max_lag_records", "The largest lag of any router.", worstLag)
	out.add("router_metrics_truncated", "1 when some routers have no series of their own.", oneIf(routers > maxLabelled))
}

func (s scrape) collectCluster(out samples) {
	status := s.cluster.Status()
	members := map[string]float64{"alive": 0, "suspect": 0, "dead": 0, "left": 0}
	for _, n := range status.Nodes {
		members[n.Status]++
		if n.Name != status.Node {
			records, millis := s.mesh.PeerLag(n.ID)
			out.add("mirror_lag_records", "Records that mirroring with the peer is behind.", float64(records), "peer", n.Name)
			out.add("mirror_lag_ms", "Time that mirroring with the peer is behind.", float64(millis), "peer", n.Name)
		}
	}
	for state, count := range members {
		out.add("cluster_members", "Members, by how this node sees them.", count, "status", state)
	}
	out.add("departed_pending", "1 until this node has what removed or replaced members wrote.", oneIf(s.mesh.AwaitsLegacy()))
	out.add("cluster_has_leader", "1 while this node knows a leader.", oneIf(status.Leader != ""))
	out.add("cluster_is_leader", "1 while this node is the leader.", oneIf(status.Leader != "" && status.Leader == status.Node))
}

func collectArchive(out samples, a archiver.Stats) {
	out.add("archive_lag_records", "Records that this node has yet to upload.", float64(a.LagRecords))
	out.add("archive_lag_ms", "Time that the oldest change has waited for its upload.", float64(a.Lag.Milliseconds()))
	out.add("archive_healthy", "1 while the store takes uploads.", oneIf(a.Err == nil))
	out.add("archive_uploads_total", "Objects uploaded.", float64(a.Uploads))
	out.add("archive_uploaded_bytes_total", "Bytes uploaded.", float64(a.UploadedBytes))
	out.add("archive_failures_total", "Calls to the store that failed.", float64(a.Failures))
	out.add("archive_removed_objects_total", "Objects removed from the store.", float64(a.Removed))
	out.add("archive_skipped_records_total", "Records that were evicted before they could be uploaded.", float64(a.Skipped))
	out.add("archive_bad_objects", "Objects found missing or damaged at the last look.", float64(a.BadObjects))
}

type samples struct {
	metrics chan<- prometheus.Metric
	descs   map[string]*prometheus.Desc
}

// add emits one sample, with at most one label and its value. By Prometheus's
// convention a name that ends in _total is a counter.
func (s samples) add(name, help string, value float64, label ...string) {
	names, values := label[:len(label)/2], label[len(label)/2:]
	if s.descs[name] == nil {
		s.descs[name] = prometheus.NewDesc(metricPrefix+name, help, names, nil)
	}
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	s.metrics <- prometheus.MustNewConstMetric(s.descs[name], kind, value, values...)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
