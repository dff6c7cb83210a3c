package queue

import (
	"math"
	"strconv"
	"testing"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

const (
	testQueue record.TopicID = 7
	testBase  uint64         = 1_000_000
)

// fixture is a table on a real log, with a clock that only the test moves.
type fixture struct {
	*Table
	t      testing.TB
	engine *engine.Engine
	topic  *engine.Topic
	disk   *faultfs.FS // of the lease file
	time   int64
	seeds  uint64
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t testing.TB) *fixture {
	e, err := engine.Open(engine.Options{Dir: "/records", Member: 1, FS: faultfs.New(), Shards: 1})
	must(t, err)
	t.Cleanup(func() { must(t, e.Close()) })
	e.AllowReclaim()
	q := &fixture{t: t, engine: e, disk: faultfs.New(), time: 1000}
	q.setCap(0)
	q.topic = e.Topic(testQueue)
	q.forgetAll()
	return q
}

func (q *fixture) setCap(records int64) {
	must(q.t, q.engine.Define(engine.Spec{ID: testQueue, Name: "q", Class: record.Disk, CapRecords: records}))
}

func (q *fixture) files() Files { return Files{q.disk, "/leases"} }

func (q *fixture) forgetAll() {
	q.seeds += 1 << 32
	q.Table = NewTable(q.topic, testBase, q.seeds)
	q.Advance(q.time)
}

// restart replaces the table with what the lease file has.
func (q *fixture) restart() error {
	q.forgetAll()
	err := q.files().Load(testQueue, q.Table)
	q.Advance(q.time)
	return err
}

func (q *fixture) stats() engine.Stats {
	stats, err := q.topic.Stats()
	must(q.t, err)
	return stats
}

// next returns the next records for the log, each with its seq for data.
func (q *fixture) next(count int) (records record.Records) {
	head := uint64(q.stats().Head)
	for i := range uint64(count) {
		records.Add(record.Record{Data: strconv.AppendUint(nil, head+1+i, 10)})
	}
	return records
}

func (q *fixture) append(count int) {
	_, err := q.topic.Append(q.t.Context(), engine.Write{Records: q.next(count)})
	must(q.t, err)
}

func (q *fixture) claim(worker string, most int) []Delivery {
	jobs, err := q.Claim(Terms{Holder: Holder{Worker: worker}, Max: most, LeaseMs: 100, Ceiling: math.MaxUint64})
	must(q.t, err)
	return jobs
}

func (q *fixture) remove(jobs []*Job) {
	_, err := q.topic.Remove(Positions(jobs))
	must(q.t, err)
	q.Drop(jobs)
}

func (q *fixture) ack(worker string, refs ...Ref) (skipped []uint64) {
	jobs, skipped := q.Ack(worker, refs)
	q.remove(jobs)
	return skipped
}

func refsOf(jobs []Delivery) (refs []Ref) {
	for _, job := range jobs {
		refs = append(refs, Ref{job.Number, job.Lease})
	}
	return refs
}
