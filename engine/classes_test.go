package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

var allClasses = []record.Class{record.Ephemeral, record.Memory, record.Disk, record.Fsync}

func TestEachClassKeepsWhatItPromises(t *testing.T) {
	keeps := map[string][]record.Class{
		"stop":       {record.Memory, record.Disk, record.Fsync},
		"kill":       {record.Disk, record.Fsync},
		"power loss": {record.Fsync},
	}
	for ending, end := range endings {
		for _, class := range allClasses {
			t.Run(fmt.Sprint(class, " after a ", ending), func(t *testing.T) {
				onRig(t, func(r *rig) {
					r.define(Spec{ID: 1, Class: class})
					r.append(1, "a", "b")
					end(r)
					r.open()
					got, next := r.read(1, Query{}), r.append(1, "c").First
					switch {
					case slices.Contains(keeps[ending], class):
						r.expect(1, "a", "b", "c")
					case len(got.items) > 0:
						r.Errorf("%q outlived the %s, so the test shows nothing", got.texts(), ending)
					case class != record.Memory && (next <= 2 || !got.wasTold(2) || got.tombstones[0].Reason != record.Restart):
						r.Errorf("the next seq is %d and the tombstones are %v", next, got.tombstones)
					}
				})
			})
		}
	}
}

func TestDiskRecordsAreSyncedWithin50Milliseconds(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		r.append(1, "a")
		pass(49 * time.Millisecond)
		r.append(1, "b")
		r.losePower(nil)
		r.open()
		if got := r.read(1, Query{}); !slices.Equal(got.texts(), []string{"a"}) || !got.wasTold(2) {
			r.Errorf("got %q and the tombstones %v", got.texts(), got.tombstones)
		}
	})
}

// stall holds the next call of a kind on a matching file until release is called.
func (r *rig) stall(kind faultfs.Op, file string) (stalled <-chan struct{}, release func()) {
	reached, gate := make(chan struct{}), make(chan struct{})
	var once sync.Once
	r.disk.SetHook(func(op faultfs.Op, path string) error {
		if op == kind && strings.Contains(path, file) {
			once.Do(func() { close(reached) })
			<-gate
		}
		return nil
	})
	return reached, func() { close(gate) }
}

func TestAnFsyncRecordIsUnseenUntilSyncedAndHoldsUpNoOtherClass(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 2, Class: record.Fsync})
		r.define(Spec{ID: 4, Class: record.Disk})
		stalled, release := r.stall(faultfs.Sync, "fsync-")
		slow, err := r.Topic(2).Submit(context.Background(), Write{Records: recordsOf("slow")})
		r.must(err)
		<-stalled
		r.expect(2)
		if fast := r.append(4, "fast"); fast.SyncTime != 0 {
			r.Errorf("a disk write waited %v for a sync", fast.SyncTime)
		}
		release()
		if done, err := slow.Wait(); err != nil || done.SyncTime == 0 {
			r.Errorf("the fsync write gave %+v, %v", done, err)
		}
		r.expect(2, "slow")
	})
}

func TestWritersWhoArriveDuringASyncShareTheNext(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Fsync})
		stalled, release := r.stall(faultfs.Sync, "fsync-")
		before, texts := r.Metrics().WAL.Syncs, numbered(0, 20)
		var writes []*Pending
		for _, text := range texts {
			p, err := r.Topic(1).Submit(context.Background(), Write{Records: recordsOf(text)})
			r.must(err)
			writes = append(writes, p)
			<-stalled
		}
		release()
		for _, p := range writes {
			_, err := p.Wait()
			r.must(err)
		}
		if syncs := r.Metrics().WAL.Syncs - before; syncs != 2 {
			r.Errorf("20 writers took %d syncs", syncs)
		}
		r.expect(1, texts...)
	})
}

func TestAClassChangesUnderWritersInEveryDirection(t *testing.T) {
	for _, from := range allClasses {
		for _, to := range allClasses {
			t.Run(fmt.Sprint(from, " to ", to), func(t *testing.T) {
				onRig(t, func(r *rig) {
					r.define(Spec{ID: 1, Class: from})
					r.append(1, "first")
					var writers sync.WaitGroup
					for w := range 3 {
						writers.Go(func() {
							for _, text := range numbered(100*w, 30) {
								if _, err := r.write(1, Write{Records: recordsOf(text)}); err != nil {
									r.Error(err)
								}
							}
						})
					}
					r.define(Spec{ID: 1, Class: to})
					writers.Wait()
					before := r.read(1, Query{})
					if len(before.items) != 91 || before.items[90].Seq != 91 || len(before.tombstones) > 0 {
						r.Fatalf("%d records and the tombstones %v", len(before.items), before.tombstones)
					}
					endings[map[record.Class]string{record.Ephemeral: "stop", record.Memory: "stop", record.Disk: "kill", record.Fsync: "power loss"}[to]](r)
					r.open()
					if to != record.Ephemeral {
						r.expect(1, before.texts()...)
					} else if after := r.read(1, Query{}); len(after.items) > 0 || !after.wasTold(91) || len(r.files(".seg")) > 0 {
						r.Errorf("an ephemeral topic has %d records, the tombstones %v and the files %v", len(after.items), after.tombstones, r.files(".seg"))
					}
					if next := r.append(1, "last").First; next != 92 {
						r.Errorf("the next seq is %d", next)
					}
				})
			})
		}
	}
}

func TestEphemeralRecordsNeverReachTheDisk(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Ephemeral})
		before := r.Metrics().WAL.Frames
		r.fill(1, numbered(0, 200))
		r.delete(1, Selection{Before: 50})
		if frames := r.Metrics().WAL.Frames - before; frames != 0 || len(r.files(".seg")) > 0 {
			r.Errorf("%d WAL frames and the segments %v", frames, r.files(".seg"))
		}
	})
}

func TestMemoryTopicsDoNotHoldUpAStart(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Memory})
		r.define(Spec{ID: 2, Class: record.Disk})
		r.append(1, "queued")
		pass(50 * time.Millisecond)
		r.kill()
		old := slices.DeleteFunc(r.files(".wal"), func(path string) bool { return !strings.Contains(path, "memory-") })
		stalled, release := r.stall(faultfs.Sync, old[len(old)-1]) // a replay begins with that
		r.open()
		<-stalled
		r.append(2, "served")
		release()
		synctest.Wait()
		r.expect(1, "queued")
	})
}
