package engine

import (
	"context"
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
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
