package engine

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

func TestATombstoneGivesTheRangeAndTheReason(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk, CapRecords: 4, TTL: time.Minute})
		r.append(1, "1", "2", "3", "4", "5", "6")
		pass(time.Minute - time.Millisecond)
		r.expectTombstone(0, Tombstone{1, 2, record.Cap, 2})
		pass(time.Millisecond)
		r.append(1, "7")
		r.expectTombstone(0, Tombstone{1, 6, record.Mixed, 6})
		r.expectTombstone(3, Tombstone{4, 6, record.TTL, 3})
		r.expectTombstone(99, Tombstone{1, 6, record.Recreated, 6})
		if got := r.read(1, Query{From: 6}); len(got.tombstones) > 0 || len(got.items) != 1 {
			r.Errorf("a reader who missed nothing gets %+v", got)
		}

		gap := record.Batch{Stream: 5, Origin: 9, Position: 40, Gap: record.Gap{Reason: record.SourceTrim, Missed: 40}}
		r.must(r.Topic(1).Accept(context.Background(), []record.Batch{gap}, FromPeer))
		r.append(1, "9")
		page, err := r.Topic(1).Read(Query{From: 6})
		if r.must(err); page.Tombstone != nil || len(page.Records) != 1 || page.Next != 7 {
			r.Errorf("a read should stop short of a gap, and gave %+v", page)
		}
		r.expectTombstone(7, Tombstone{8, 8, record.SourceTrim, 40})
	})
}

func (r *rig) expectTombstone(from record.Seq, want Tombstone) {
	r.Helper()
	if got := r.read(1, Query{From: from}).tombstones; !slices.Equal(got, []Tombstone{want}) {
		r.Errorf("a reader after %d gets %v, want %v", from, got, want)
	}
}

func TestACursorOfAnEarlierTopicStartsOver(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		r.append(1, "old")
		cursor := r.read(1, Query{}).cursor
		r.define(Spec{ID: 2, Class: record.Disk})
		r.append(2, "new", "newer")
		if got := r.read(2, Query{Cursor: &cursor}); len(got.items) != 2 || len(got.tombstones) != 1 || got.tombstones[0].Reason != record.Recreated {
			r.Errorf("got %+v", got)
		}
		if _, err := r.Topic(2).Delete(context.Background(), Selection{Through: &cursor}); !errors.Is(err, ErrForeignCursor) {
			r.Errorf("a delete through that cursor gave %v", err)
		}
	})
}

func TestARejectingTopicRefusesAWholeAppendButTakesAPeers(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk, CapBytes: 3, Reject: true})
		r.append(1, "a", "b")
		if _, err := r.write(1, Write{Records: recordsOf("c", "d")}); !errors.Is(err, ErrTopicFull) {
			r.Errorf("got %v", err)
		}
		mirrored := record.Batch{Stream: 5, Origin: 9, Position: 1, Records: recordsOf("x", "y")}
		r.must(r.Topic(1).Accept(context.Background(), []record.Batch{mirrored}, FromPeer))
		r.expect(1, "a", "b", "x", "y")
		r.delete(1, Selection{Before: 3})
		r.append(1, "c")
		r.expect(1, "x", "y", "c")
	})
}

func (r *rig) diskUse() (bytes int64) {
	for _, dir := range []string{"/data/segments", "/data/wal"} {
		files, _ := r.disk.List(dir)
		for _, f := range files {
			bytes += f.Size
		}
	}
	return bytes
}

func withJanitor(o *Options) {
	o.sizes.manual, o.sizes.checkpoint, o.sizes.reserve = false, 16<<10, 1<<20
}

func TestSpaceComesBackOnATopicThatNobodyTouches(t *testing.T) {
	removals := map[string]func(*rig){
		"expired": func(r *rig) { r.define(Spec{ID: 1, Class: record.Disk, TTL: 10 * time.Second}) },
		"evicted": func(r *rig) { r.define(Spec{ID: 1, Class: record.Disk, CapRecords: 10}) },
		"deleted": func(r *rig) { r.delete(1, Selection{Match: &record.Match{Tag: "most"}}) },
	}
	for name, remove := range removals {
		t.Run(name, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Disk})
				texts := numbered(0, 2000)
				for i := range texts {
					if i%100 != 0 {
						texts[i] += "#most"
					}
				}
				r.fill(1, texts)
				full := r.diskUse()
				remove(r)
				if pass(30 * time.Second); r.diskUse() > full/10 {
					r.Errorf("%d bytes of %d are still in use", r.diskUse(), full)
				}
				if want := map[string]int64{"evicted": 10, "deleted": 20}[name]; int64(len(r.read(1, Query{}).items)) != want {
					r.Errorf("the topic is left with %+v", r.stats(1))
				}
			}, withJanitor)
		})
	}
}

func TestTheWALAndOpenFilesStayBounded(t *testing.T) {
	onRig(t, func(r *rig) {
		const topics = 1000
		for id := range record.TopicID(topics) {
			r.define(Spec{ID: id + 1, Class: record.Disk})
			r.append(id+1, numbered(0, 3)...)
			pass(time.Millisecond)
		}
		logs, _ := r.disk.List("/data/wal")
		for _, f := range logs {
			if f.Size > 2*r.settings.sizes.checkpoint {
				r.Errorf("%s has %d bytes", f.Name, f.Size)
			}
		}
		for id := range record.TopicID(topics) {
			r.expect(id+1, numbered(0, 3)...)
		}
		pass(10 * time.Second)
		if shards := len(loggedClasses) * r.settings.Shards; r.disk.Handles() != shards || len(r.files(".wal")) != shards {
			r.Errorf("an idle engine has %d open files, and these logs: %v", r.disk.Handles(), r.files(".wal"))
		}
	}, withJanitor)
}

func TestWritersAreHeldBackWhileTooMuchAwaitsACheckpoint(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		large := strings.Repeat("x", 5000)
		r.append(1, large)
		if _, err := r.write(1, Write{Records: recordsOf("refused")}); !errors.Is(err, ErrBusy) {
			r.Fatalf("a write beyond the backlog gave %v", err)
		}
		outcome := make(chan error, 1)
		go func() {
			_, err := r.write(1, Write{Records: recordsOf("patient"), WaitForRoom: true})
			outcome <- err
		}()
		if pass(time.Minute); len(outcome) > 0 {
			r.Fatalf("a write that was to wait for room gave %v", <-outcome)
		}
		r.must(r.Checkpoint())
		r.must(<-outcome)
		r.expect(1, large, "patient")
	}, func(o *Options) { o.sizes.backlog = 4 << 10 })
}

func TestADeleteByTagReadsOnlyWhereTheIndexPoints(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		texts := numbered(0, 1000)
		for i := range texts {
			texts[i] += "#order:" + strings.Split(texts[i], ":")[0]
		}
		r.fill(1, texts)
		r.stop()
		// A scan of the log would meet this damage.
		segments := r.files(".seg")
		for _, path := range segments[1 : len(segments)-2] {
			r.disk.FlipBit(path, 100)
		}
		r.open()
		if deleted := r.delete(1, Selection{Match: &record.Match{Tag: "order:999"}}); deleted != 1 || len(segments) < 6 {
			r.Errorf("deleted %d records in %d segments", deleted, len(segments))
		}
	})
}

func TestTheNodesCapsRefuseByName(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Ephemeral, KeyWindow: time.Minute})
		r.define(Spec{ID: 2, Class: record.Disk, KeyWindow: time.Minute})
		refuses := func(limit string, id record.TopicID, w Write) {
			r.Helper()
			_, err := r.write(id, w)
			if refusal, ok := errors.AsType[*LimitError](err); !ok || refusal.Limit != limit {
				r.Errorf("got %v, want the limit %s", err, limit)
			}
		}
		refuses("max_ephemeral_bytes", 1, Write{Records: recordsOf(strings.Repeat("x", 1001))})
		r.append(2, strings.Repeat("x", 1500))
		refuses("max_total_bytes", 2, Write{Records: recordsOf(strings.Repeat("x", 501))})
		r.delete(2, Selection{Before: 2})
		_, err := r.write(2, Write{Records: recordsOf(strings.Repeat("x", 501)), Key: "one"})
		r.must(err)
		refuses("max_idempotency_keys", 2, Write{Records: recordsOf("x"), Key: "two"})
		pass(time.Minute)
		r.sweep()
		_, err = r.write(2, Write{Records: recordsOf("x"), Key: "two"})
		r.must(err)
	}, func(o *Options) { o.MaxEphemeralBytes, o.MaxTotalBytes, o.MaxKeys = 1000, 2000, 1 })
}

func TestSpaceComesBackWhenReclaimIsAllowedLate(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		r.fill(1, numbered(0, 200))
		r.delete(1, Selection{Before: 201})
		r.kill()
		var err error
		r.Engine, err = Open(r.current())
		r.must(err)
		pass(30 * time.Second)
		r.AllowReclaim()
		if pass(30 * time.Second); len(r.files(".seg")) > 0 {
			r.Errorf("%q are still there", r.files(".seg"))
		}
	}, withJanitor)
}

// meddlingFS runs a function, once, when a file is next opened.
type meddlingFS struct {
	vfs.FS
	next atomic.Pointer[func()]
}

func (m *meddlingFS) Open(path string) (vfs.File, error) {
	if meddle := m.next.Swap(nil); meddle != nil {
		(*meddle)()
	}
	return m.FS.Open(path)
}

func TestACapIsExactWhenAnAppendComesDuringEviction(t *testing.T) {
	const limit = 100
	counts := map[string]func(*rig) int{
		"stats": func(r *rig) int { return int(r.stats(1).Count) },
		"read":  func(r *rig) int { return len(r.read(1, Query{}).items) },
	}
	for name, count := range counts {
		t.Run(name, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Disk, CapRecords: limit})
				r.fill(1, numbered(0, limit))
				r.stop()
				options, disk := r.current(), &meddlingFS{FS: r.disk}
				options.FS = disk
				var err error
				r.Engine, err = Open(options)
				r.must(err)
				r.append(1, "over")
				meddle := func() { r.append(1, "meanwhile") }
				disk.next.Store(&meddle)
				if got := count(r); got != limit || disk.next.Load() != nil {
					r.Errorf("%d records are shown; the append is still to come: %v", got, disk.next.Load() != nil)
				}
			})
		})
	}
}

func TestOneOldRecordDoesNotMakeAnEphemeralTopicGrow(t *testing.T) {
	onRig(t, func(r *rig) {
		topic := r.define(Spec{ID: 1, Class: record.Ephemeral})
		r.append(1, "stuck")
		for range 200 {
			r.append(1, strings.Repeat("x", 2000)+"#done")
			r.delete(1, Selection{Match: &record.Match{Tag: "done"}})
			r.sweep()
		}
		if v, _ := topic.view(); len(v.parts) > 2 {
			r.Errorf("one record takes %d blocks", len(v.parts))
		}
		r.append(1, "last")
		r.define(Spec{ID: 1, Class: record.Fsync})
		r.kill()
		r.open()
		r.expect(1, "stuck", "last")
	})
}
