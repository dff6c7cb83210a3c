package engine

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func TestPowerLostAtEveryPointOfWritesAndCheckpoints(t *testing.T) {
	for point, finished := int64(0), false; !finished && !t.Failed(); point++ {
		onRig(t, func(r *rig) {
			r.define(Spec{ID: 1, Class: record.Fsync})
			r.define(Spec{ID: 2, Class: record.Disk})
			var calls atomic.Int64
			r.disk.SetHook(func(faultfs.Op, string) error {
				if calls.Add(1) > point {
					return faultfs.ErrHalted
				}
				return nil
			})
			acked, texts := map[record.TopicID]int{}, numbered(0, 240)
			for i, some := range slices.Collect(slices.Chunk(texts, 30)) {
				for id := record.TopicID(1); id <= 2 && !r.disk.Halted(); id++ {
					if _, err := r.write(id, Write{Records: recordsOf(some...)}); err == nil {
						acked[id] += len(some)
					}
				}
				if i%2 == 1 {
					_ = r.Checkpoint()
				}
			}
			finished = !r.disk.Halted()
			r.losePower(nil)
			r.open()
			for id := record.TopicID(1); id <= 2; id++ {
				got := r.read(id, Query{})
				kept := len(got.items)
				if !slices.Equal(got.texts(), texts[:kept]) || kept%30 != 0 || kept < acked[id] && (id == 1 || !got.wasTold(record.Seq(acked[id]))) {
					r.Errorf("at call %d topic %d kept %d of %d records, with the tombstones %v", point, id, kept, acked[id], got.tombstones)
				}
			}
		})
	}
}

func TestAFailedSyncIsNeverRetriedIntoASuccess(t *testing.T) {
	for ending, end := range map[string]func(*rig){"kill": (*rig).kill, "power loss": endings["power loss"]} {
		t.Run(ending, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Fsync})
				r.define(Spec{ID: 2, Class: record.Fsync})
				r.append(1, "before")
				var failed atomic.Bool
				r.disk.SetHook(func(op faultfs.Op, _ string) error {
					if op == faultfs.Sync && !failed.Swap(true) {
						return syscall.EIO
					}
					return nil
				})
				for _, text := range []string{"during", "after"} {
					if _, err := r.write(1, Write{Records: recordsOf(text)}); !errors.Is(err, ErrStorageFailed) {
						r.Errorf("the write %s the failure gave %v", text, err)
					}
					r.must(r.Checkpoint())
				}
				if r.append(2, "another shard"); !r.Metrics().WAL.Failed {
					r.Error("the metrics do not show the failure")
				}
				r.expect(1, "before")
				end(r)
				r.open()
				r.append(1, "restarted")
				r.expect(1, "before", "restarted")
			})
		})
	}
}

func TestAFullDiskServesReadsAndDeletesAndThenWritesAgain(t *testing.T) {
	for _, class := range []record.Class{record.Disk, record.Fsync} {
		t.Run(class.String(), func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: class})
				r.disk.SetFree(300 << 10)
				var acked []string
				for {
					some := numbered(len(acked), 10)
					if _, err := r.write(1, Write{Records: recordsOf(some...)}); errors.Is(err, ErrDiskFull) {
						break
					} else if r.must(err); len(acked) > 1e5 {
						r.Fatal("the disk never filled")
					}
					acked = append(acked, some...)
					pass(time.Millisecond)
				}
				pass(5 * time.Second)
				r.expect(1, acked...)
				for range 4 {
					r.kill()
					r.open()
					pass(2 * time.Second)
					r.expect(1, acked...)
				}

				r.delete(1, Selection{Before: record.Seq(len(acked))})
				pass(10 * time.Second)
				r.append(1, "again")
				r.expect(1, acked[len(acked)-1], "again")
			}, withJanitor)
		})
	}
}

func TestCheckpointsThatFailLeaveNoFilesBehind(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk, KeyWindow: time.Hour})
		w := Write{Records: recordsOf("a"), Key: "k"}
		r.repeats(w)
		r.must(r.Checkpoint())
		before := r.disk.Paths()
		r.disk.SetHook(func(op faultfs.Op, path string) error {
			if op == faultfs.Write && strings.Contains(path, "snapshot") {
				return syscall.ENOSPC
			}
			return nil
		})
		for range 5 {
			if err := r.Checkpoint(); !errors.Is(err, ErrDiskFull) || len(r.disk.Paths()) > len(before) {
				r.Fatalf("got %v, with the files %v", err, r.disk.Paths())
			}
		}
		r.kill()
		if r.open(); !r.repeats(w) {
			r.Error("the key is lost")
		}
	})
}
