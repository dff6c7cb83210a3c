package engine

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// copyIn adds one router's copy at a position.
func (r *rig) copyIn(id record.TopicID, position record.Position, text string) error {
	batch := record.Batch{Stream: 9, Origin: self, Position: position, Route: record.Route{Router: 3, Path: 3, Hops: 1}, Records: recordsOf(text)}
	return r.Topic(id).Accept(context.Background(), []record.Batch{batch}, FromRouter)
}

// failSegments fails one kind of call on the segments and their directory.
func (r *rig) failSegments(kind faultfs.Op, err error) {
	r.disk.SetHook(func(op faultfs.Op, path string) error {
		if op == kind && strings.Contains(path, segmentsDir) {
			return err
		}
		return nil
	})
}

func TestWritesGoOnAfterDescriptorsRanOut(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.Create, faultfs.SyncDir} {
		t.Run(string(op), func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Fsync})
				r.define(Spec{ID: 2, Class: record.Fsync})
				r.append(1, "before")
				r.failSegments(op, syscall.EMFILE)
				if err := r.Checkpoint(); !errors.Is(err, syscall.EMFILE) {
					r.Errorf("the checkpoint gave %v", err)
				}
				if err := r.copyIn(2, 1, "refused"); !errors.Is(err, syscall.EMFILE) {
					r.Errorf("the copy gave %v", err)
				}
				r.append(1, "during")
				r.disk.SetHook(nil)
				r.append(2, "direct")
				r.must(r.copyIn(2, 1, "copy"))
				r.losePower(nil)
				r.open()
				r.expect(1, "before", "during")
				r.expect(2, "direct", "copy")
			})
		})
	}
}

func TestACopyIsKeptInASegmentWhoseFirstWriteFailed(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Fsync})
		r.failSegments(faultfs.Write, syscall.ENOSPC)
		if err := r.copyIn(1, 1, "copy"); !errors.Is(err, ErrDiskFull) {
			r.Fatalf("the copy gave %v", err)
		}
		r.disk.SetHook(nil)
		pass(time.Second)
		r.must(r.Checkpoint())
		r.must(r.copyIn(1, 1, "copy"))
		r.append(1, "direct")
		r.kill()
		r.open()
		r.expect(1, "copy", "direct")
	})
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

func TestARewriteIsTriedAgainAfterDescriptorsRanOut(t *testing.T) {
	onRig(t, func(r *rig) {
		r.define(Spec{ID: 1, Class: record.Disk})
		r.append(1, "kept")
		r.fill(1, strings.Fields(strings.Join(numbered(0, 1000), "#most ")))
		r.must(r.Checkpoint())
		full := r.diskUse()
		r.failSegments(faultfs.Create, syscall.EMFILE)
		r.delete(1, Selection{Match: &record.Match{Tag: "most"}})
		pass(10 * time.Second)
		r.disk.SetHook(nil)
		if pass(30 * time.Second); r.diskUse() > full/10 {
			r.Errorf("%d bytes of %d are still in use", r.diskUse(), full)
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
