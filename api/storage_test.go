package api

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func TestExpiryIsExactAndLeavesATombstone(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	s.Do("PUT /v0/topics/@t", `{"ttl_ms":3600000,"cap_records":3}`).Is(201, "")
	s.Do(appendToT, contract.Batch(4)).Is(200, "")
	n.ahead.Add(int64(61 * time.Minute))
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":0,"bytes":0,"earliest_seq":5}`)
	s.Do(appendToT, contract.Batch(1)).Is(200, "")
	s.Do(readT, `{"from_seq":1}`).Is(200, `{"tombstone":{"reason":"ttl","gap_from":2,"gap_to":4},"records":[{"$seq":5}]}`)
	s.Do(readT, "").Is(200, `{"tombstone":{"reason":"mixed","gap_from":1,"gap_to":4,"missed_estimate":4}}`)
}

func TestAKeyIsForgottenAfterItsWindow(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	s.Do("PUT /v0/topics/@t", `{"idempotency_window_ms":3600000}`).Is(201, "")
	for _, deduped := range []bool{false, true, false} {
		s.Do(appendToT, contract.Batch(1), "Idempotency-Key: k").Is(200, fmt.Sprintf(`{"deduped":%v}`, deduped))
		n.ahead.Add(int64(40 * time.Minute))
	}
}

func TestAFullDiskRefusesWritesUntilThereIsRoom(t *testing.T) {
	n, disk := newNode(t), faultfs.New()
	n.engine.FS = disk
	s := n.start(t).session(t)
	large := `{"records":[{"data":` + contract.Filler(1<<20) + `}]}`
	s.Do(appendToT, contract.Batch(2)).Is(201, "")

	disk.SetFree(0)
	s.Until("the disk is full", func() bool { return s.Do(appendToT, large).Status != 200 })
	s.Do(appendToT, large).Fails(507, "disk_full")
	s.Do("POST /v0/topics/@new", large).Fails(507, "disk_full")
	s.Do("GET /v0/topics/@new", "").Fails(404, "topic_not_found")
	s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_disk_full":1}`)
	s.Do("POST /v0/topics/@t/delete", `{"before_seq":2}`).Is(200, `{"deleted":1}`)
	s.Do(readT, `{"limit":1}`).Is(200, `{"records":[{"data":2}]}`)

	disk.SetFree(1 << 40)
	s.Await(appendToT, contract.Batch(1), `{"count":1}`)
}

func TestAFailedSyncIsNeverAcknowledged(t *testing.T) {
	n, disk := newNode(t), faultfs.New()
	n.engine.FS, n.engine.Shards = disk, 1
	s := n.start(t).session(t)
	s.Do(appendToT, `{"records":[{"data":"safe"}],"config":{"durable":true}}`).Is(201, "")

	s.Do("PUT /v0/topics/@other", "").Is(201, "")
	failSyncs := func(part string) {
		disk.SetHook(func(op faultfs.Op, path string) error {
			if op == faultfs.Sync && strings.Contains(path, part) {
				return syscall.EIO
			}
			return nil
		})
	}
	failSyncs("/wal/fsync-")
	s.Do(appendToT, contract.Batch(1)).Fails(503, "storage_failed")
	disk.SetHook(nil)
	s.Do(appendToT, contract.Batch(1)).Fails(503, "storage_failed")
	s.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_wal_read_only":1}`)
	s.Do("POST /v0/topics/@other", contract.Batch(1)).Is(200, "")

	// A segment's failure stops every topic.
	failSyncs("/segments/")
	s.Do("POST /v0/topics/@other", contract.Batch(1))
	if n.parts.engine.Checkpoint() == nil {
		t.Fatal("the checkpoint has synced no segment")
	}
	disk.SetHook(nil)
	s.Do("POST /v0/topics/@other", contract.Batch(1)).Fails(503, "storage_failed")
	s.Do("POST /v0/topics/@new", contract.Batch(1)).Fails(503, "storage_failed")
	s.Do("GET /v0/topics/@new", "").Fails(404, "topic_not_found")
	s.Do(readT, "").Is(200, `{"records":[{"data":"safe"}]}`)
}

func TestCapsAnswerWithTheirNameAndValue(t *testing.T) {
	n := newNode(t)
	n.cluster.MaxTopics, n.cluster.MaxRouters = 2, 1
	n.engine.MaxEphemeralBytes, n.engine.MaxTotalBytes = 10_000, 50_000
	s := n.start(t).session(t)
	sized := func(size int, class string) string {
		return `{"records":[{"data":` + contract.Filler(size) + `}],"config":{"durability":"` + class + `"}}`
	}
	s.Do(appendToT, sized(20_000, "ephemeral")).Fails(429, "throttled").Detail(`{"limit":"max_ephemeral_bytes","max":10000}`)
	s.Do(appendToT, sized(60_000, "disk")).Fails(429, "throttled").Detail(`{"limit":"max_total_bytes","max":50000}`)
	s.Do("GET /v0/topics", "").Is(200, `{"topics":[]}`)

	s.Do("PUT /v0/routers/@r", `{"source":"@t","dest":"@u"}`).Is(201, "")
	s.Do("PUT /v0/routers/@more", `{"source":"@t","dest":"@u"}`).Fails(429, "throttled").Detail(`{"limit":"max_routers","max":1}`)
	s.Do("PUT /v0/topics/@more", "").Fails(429, "throttled").Detail(`{"limit":"max_topics","max":2}`)
	s.Do("POST /v0/topics/@more", contract.Batch(1)).Fails(429, "throttled").Detail(`{"limit":"max_topics","max":2}`)
}
