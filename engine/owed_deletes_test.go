package engine

import (
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
)

func TestTheDeletesKeptForAnAbsentPeerHaveABound(t *testing.T) {
	for runs, kept := range map[record.Position]bool{65_536: true, 65_537: false} {
		onRig(t, func(r *rig) {
			r.SetAlone(false)
			topic := r.define(Spec{ID: 1, Name: "t", Class: record.Disk, Mirrored: true})
			write := Write{}
			for range 2*runs + 2 {
				write.Records.Add(record.Record{Data: []byte("1")})
			}
			done, err := r.write(1, write)
			r.must(err)
			stream, everyOther := done.End.Stream, record.Set{}
			for i := range runs {
				everyOther.Add(stream, record.Range{After: 2 * i, Last: 2*i + 1})
			}
			_, err = topic.Remove(everyOther)
			r.must(err)
			r.append(1, "last")
			r.define(Spec{ID: 1, Name: "t", Class: record.Disk, Mirrored: true, CapRecords: 1})
			r.stats(1)
			r.stop()
			r.open()
			if deleted, _ := r.Topic(1).Deletes(0); deleted[stream].Has(1) != kept {
				t.Errorf("of %d runs of deletes %d are left", runs, len(deleted[stream]))
			}
		}, func(o *Options) { o.sizes.reserve = 1 << 20 })
	}
}
