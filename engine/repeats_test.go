package engine

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

func (r *rig) repeats(w Write) bool {
	r.Helper()
	done, err := r.write(1, w)
	r.must(err)
	return done.Deduped
}

func TestAKeyOutlivesRestartsAndItsRecordsButNotItsWindow(t *testing.T) {
	for ending, end := range endings {
		t.Run(ending, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Fsync, KeyWindow: time.Minute})
				w := Write{Records: recordsOf("a", "b"), Key: "k"}
				r.repeats(w)
				r.delete(1, Selection{Before: 3})
				for range 2 {
					end(r)
					r.open()
					if done, err := r.write(1, w); err != nil || !done.Deduped || done.First != 1 || done.Last != 2 {
						r.Errorf("a retry gave %+v, %v", done, err)
					}
				}
				if pass(time.Minute); r.repeats(w) {
					r.Error("the key has outlived its window")
				}
			})
		})
	}
}

func framed(frame, skipped uint64, text string) Write {
	return Write{Records: recordsOf(text), Mark: record.SenderMark{Run: [16]byte{9}, Frame: frame, Skipped: skipped}}
}

func TestAFrameThatFailedIsNotTakenForOneThatLanded(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		r.repeats(framed(0, 0, "zero"))
		r.repeats(framed(2, 0, "two"))
		r.stop()
		r.open()
		pass(runLife - time.Hour)
		r.sweep()
		if !r.repeats(framed(0, 0, "zero")) || r.repeats(framed(1, 0, "one")) || !r.repeats(framed(2, 0, "two")) {
			r.Error("only frame 1 should have been new")
		}
		r.expect(1, "zero", "two", "one")
		pass(runLife)
		if r.sweep(); r.runs.Load() != 0 {
			r.Error("the run is still remembered a week after its last frame")
		}
	})
}

func TestOnlyTheRunsThatWereUsedLastAreRemembered(t *testing.T) {
	if testing.Short() {
		t.Skip("it makes 110,000 writes")
	}
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Ephemeral})
		ofRun := func(n int) Write {
			return Write{Records: recordsOf("x"), Mark: record.SenderMark{Run: [16]byte{1, byte(n), byte(n >> 8), byte(n >> 16)}}}
		}
		const kept, early = 100_000, 10_000
		for n := range early + kept {
			if n == early {
				pass(time.Second)
			}
			r.repeats(ofRun(n))
		}
		r.sweep()
		if r.runs.Load() != kept || !r.repeats(ofRun(early)) || r.repeats(ofRun(early-1)) {
			r.Errorf("%d runs are remembered, or not the latest", r.runs.Load())
		}
	}, func(o *Options) { o.sizes.reserve, o.sizes.block = 1<<20, 1<<20 })
}

func TestARunThatWritesToSeveralTopicsIsOneRange(t *testing.T) {
	onRig(t, func(r *rig) {
		topic := r.define(Spec{ID: 1, Class: record.Disk})
		for frame := uint64(2); frame < 6000; frame += 3 {
			r.repeats(framed(frame, 2, "x"))
		}
		if spans := topic.runs.byName[runName{id: [16]byte{9}}].spans; len(spans) != 1 || !r.repeats(framed(2, 2, "x")) {
			r.Errorf("the run has %d spans", len(spans))
		}
	}, func(o *Options) { o.sizes.reserve = 1 << 20 })
}

func TestAPipelineStopsAtAWriteThatFails(t *testing.T) {
	onRig(t, func(r *rig) {
		topic := r.define(Spec{ID: 1, Class: record.Disk, CapBytes: 5, Reject: true})
		var last *Pending
		for _, text := range []string{"fits", "too long", "."} {
			var err error
			last, err = topic.Submit(context.Background(), Write{Records: recordsOf(text), Follows: last})
			r.must(err)
		}
		if _, err := last.Wait(); !errors.Is(err, ErrTopicFull) {
			r.Errorf("the last write gave %v", err)
		}
		r.expect(1, "fits")
	})
}

func TestATwinIsHiddenRelayedAndDeletedWithTheShownWrite(t *testing.T) {
	for name, w := range map[string]Write{"key": {Records: recordsOf("a#t", "b"), Key: "k"}, "frame": {Records: recordsOf("a#t", "b"), Mark: framed(4, 0, "").Mark}} {
		t.Run(name, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.SetAlone(false)
				r.define(Spec{ID: 1, Class: record.Disk, KeyWindow: time.Minute, Mirrored: true})
				twin := record.Batch{Stream: 5, Origin: 9, Position: 11, OriginTime: r.now() + 500, Key: w.Key, Mark: w.Mark, Records: w.Records}
				r.repeats(w)
				pass(time.Hour) // of partition, in which the horizon stands still
				r.sweep()
				r.stop()
				r.open()
				r.must(r.Topic(1).Accept(context.Background(), []record.Batch{twin}, FromPeer))
				r.expect(1, "a", "b")
				if feed, err := r.Topic(1).Follow(Demand{MaxBytes: 1 << 20}); err != nil || len(feed.Entries) != 2 {
					r.Errorf("a peer is given %+v, %v", feed.Entries, err)
				}
				r.delete(1, Selection{Match: &record.Match{Tag: "t"}})
				if deleted, _ := r.Topic(1).Deletes(0); !deleted[5].Has(11) || deleted[5].Has(12) {
					r.Errorf("the deletes are %v", deleted)
				}
			})
		})
	}
}

func TestAKeyFromAWrongClockDoesNotKeepLaterKeysForEver(t *testing.T) {
	var ahead atomic.Int64
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk, KeyWindow: time.Minute})
		keyed := func(key string) Appended {
			done, err := r.write(1, Write{Records: recordsOf(key), Key: key})
			r.must(err)
			return done
		}
		ahead.Store(int64(1000 * time.Hour))
		keyed("early")
		ahead.Store(0)
		for i := range 100 {
			keyed(fmt.Sprint(i))
			if r.sweep(); i < 5 && !keyed("early").Deduped {
				r.Fatal("the key was forgotten within its window")
			}
			pass(10 * time.Second)
		}
	}, func(o *Options) {
		o.MaxKeys, o.Now = 30, func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	})
}
