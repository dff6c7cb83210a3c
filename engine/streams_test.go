package engine

import (
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

func TestAStreamGoesOnOnlyWhereNothingOfItCanBeMissing(t *testing.T) {
	for name, c := range map[string]struct {
		class      record.Class
		end        func(*rig)
		peersAgree bool
		continues  bool
	}{
		"a stop":                   {record.Disk, endings["stop"], true, true},
		"a kill":                   {record.Disk, endings["kill"], true, true},
		"a peer is ahead":          {record.Disk, endings["stop"], false, false},
		"power lost, disk class":   {record.Disk, endings["power loss"], true, false},
		"power lost, fsync class":  {record.Fsync, endings["power loss"], true, true},
		"a kill, memory class":     {record.Memory, endings["kill"], true, false},
		"a kill, ephemeral class":  {record.Ephemeral, endings["kill"], true, false},
		"a backup is put in place": {record.Fsync, func(r *rig) { r.stop(); r.disk = r.disk.Backup() }, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: c.class})
				before := r.append(1, "a").End
				r.must(r.Checkpoint())
				c.end(r)
				r.open()
				r.ResumeStreams(func(record.TopicID, record.Point) bool { return c.peersAgree })
				if after := r.append(1, "b").End; (after.Stream == before.Stream) != c.continues {
					r.Errorf("%v is followed by %v", before, after)
				}
			})
		})
	}
}

func TestACursorKeepsARetiredStreamOfWhichItHadMoreThanAnyNodeHas(t *testing.T) {
	onRig(t, func(r *rig) {
		topic := r.define(Spec{ID: 1, Class: record.Disk, Mirrored: true})
		accept := func(position record.Position, texts ...string) {
			r.must(topic.Accept(r.Context(), []record.Batch{{Stream: 5, Origin: 9, Position: position, Records: recordsOf(texts...)}}, FromPeer))
		}
		accept(1, "mirrored")
		r.delete(1, Selection{Before: 2})
		topic.Retire(5)
		level := r.read(1, Query{Cursor: &Cursor{topic: 1, seen: record.Vector{{Stream: 5, Position: 1}}}}).cursor
		ahead := r.read(1, Query{Cursor: &Cursor{topic: 1, seen: record.Vector{{Stream: 5, Position: 2}}}}).cursor
		if len(level.seen) != 0 {
			r.Errorf("a cursor that has just passed the stream keeps %v", level.seen)
		}
		accept(2, "read on the lost node", "unread")
		if got := r.read(1, Query{Cursor: &ahead}).texts(); !slices.Equal(got, []string{"unread"}) {
			r.Errorf("after a restore the reader gets %q", got)
		}
	})
}
