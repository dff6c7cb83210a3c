package engine

import (
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// twinned returns a peer's twin of a write that it makes.
func (r *rig) twinned(w Write) []record.Batch {
	r.SetAlone(false)
	r.define(Spec{ID: 1, Class: record.Disk, KeyWindow: time.Minute, Mirrored: true})
	_, err := r.write(1, w)
	r.must(err)
	return []record.Batch{{Stream: 5, Origin: 9, Position: 1, OriginTime: r.now(), Key: w.Key, Mark: w.Mark, Records: w.Records}}
}

func TestTheTwinOfADeletedWriteIsNoLoss(t *testing.T) {
	for name, w := range map[string]Write{"key": {Records: recordsOf("a"), Key: "k"}, "frame whose key is forgotten": {Records: recordsOf("a"), Mark: framed(4, 0, "").Mark}} {
		t.Run(name, func(t *testing.T) {
			onRig(t, func(r *rig) {
				twin := r.twinned(w)
				reader := r.read(1, Query{}).cursor
				r.delete(1, Selection{Before: 2})
				pass(30 * time.Second)
				r.SetKeyHorizon(r.now())
				r.sweep()
				r.must(r.Topic(1).Accept(r.Context(), twin, FromPeer))
				if got := r.read(1, Query{Cursor: &reader}); len(got.items)+len(got.tombstones) > 0 {
					r.Errorf("a reader gets %q and the tombstones %v", got.texts(), got.tombstones)
				}
				feed, err := r.Topic(1).Follow(Demand{MaxBytes: 1 << 20, Strict: true})
				r.must(err)
				for _, e := range feed.Entries {
					if e.IsGap() {
						r.Errorf("a peer is given the gap %+v", e.Batch)
					}
				}
			})
		})
	}
}

func TestADeleteReachesTheTwinWhereverACrashInterruptsTheirMeeting(t *testing.T) {
	for writes, met := 0, false; !met; writes++ {
		onRig(t, func(r *rig) {
			twin := r.twinned(Write{Records: recordsOf("a"), Key: "k"})
			_, err := r.Topic(1).Remove(record.Set{5: {{After: 0, Last: 1}}})
			r.must(err)
			left := writes
			r.disk.SetHook(func(op faultfs.Op, _ string) error {
				if op != faultfs.Write {
					return nil
				}
				if left--; left < 0 {
					return faultfs.ErrHalted
				}
				return nil
			})
			met = r.Topic(1).Accept(r.Context(), twin, FromPeer) == nil
			r.kill()
			r.open()
			r.must(r.Topic(1).Accept(r.Context(), twin, FromPeer))
			r.expect(1)
		})
	}
}
