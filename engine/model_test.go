package engine

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// model is what a topic should be, kept in the plainest way.
type model struct {
	spec Spec
	// classes has the class in force, and those that a change which failed or was
	// cut short may have left.
	classes  []record.Class
	head     record.Seq
	live     []modelRecord
	lost     []record.Seq // of records that nobody asked to remove
	lastLost record.Seq   // the highest seq that a tombstone may name
	written  map[record.Seq]modelRecord
	deleted  map[record.Seq]int // when, as a step
	repeats  map[string]modelWrite
	// What happened up to this step must outlive the power.
	secured int
}

type modelRecord struct {
	seq       record.Seq
	data, tag string
	time      int64
	step      int
	point     record.Point
}

// modelWrite is a write with a key or a mark.
type modelWrite struct {
	last record.Seq
	end  record.Point
	time int64
}

func newModel(spec Spec) *model {
	return &model{
		spec: spec, classes: []record.Class{spec.Class},
		written: map[record.Seq]modelRecord{}, deleted: map[record.Seq]int{}, repeats: map[string]modelWrite{},
	}
}

func (m *model) clone() *model {
	c := *m
	c.classes, c.live, c.lost = slices.Clone(m.classes), slices.Clone(m.live), slices.Clone(m.lost)
	c.written, c.deleted, c.repeats = maps.Clone(m.written), maps.Clone(m.deleted), maps.Clone(m.repeats)
	return &c
}

func (m *model) held() (held tally) {
	for _, r := range m.live {
		held = held.plus(tally{1, int64(len(r.data))})
	}
	return held
}

func (m *model) isOver(held tally) bool {
	return m.spec.CapRecords > 0 && held.records > m.spec.CapRecords || m.spec.CapBytes > 0 && held.bytes > m.spec.CapBytes
}

func (m *model) retain() {
	for len(m.live) > 0 {
		expired := m.spec.TTL > 0 && time.Since(time.UnixMilli(m.live[0].time)) >= m.spec.TTL
		if !expired && (m.spec.Reject || !m.isOver(m.held())) {
			return
		}
		m.lost, m.lastLost, m.live = append(m.lost, m.live[0].seq), max(m.lastLost, m.live[0].seq), m.live[1:]
	}
}

// add appends records that start at a point, which is zero if it is not known.
func (m *model) add(records record.Records, start record.Point, step int) {
	for i, r := range records.All() {
		m.head++
		added := modelRecord{m.head, string(r.Data), string(r.Tag), time.Now().UnixMilli(), step, start}
		added.point.Position += record.Position(i)
		m.live, m.written[m.head] = append(m.live, added), added
	}
	m.retain()
}

func (m *model) delete(s Selection, step int) (count int64) {
	m.live = slices.DeleteFunc(m.live, func(r modelRecord) bool {
		doomed := (s.Before == 0 || r.seq < s.Before) && (s.Match == nil || s.Match.Matches([]byte(r.tag)))
		if doomed {
			m.deleted[r.seq] = step
			count++
		}
		return doomed
	})
	return count
}

// differs says how a topic is not just what the model is, to a reader that starts
// after from.
func (m *model) differs(t *Topic, from record.Seq, limit int) error {
	m.retain()
	stats, err := t.Stats()
	if err != nil {
		return err
	}
	if held := m.held(); stats.Head != m.head || stats.Count != held.records || stats.Bytes != held.bytes {
		return fmt.Errorf("the stats are %+v, want the head %d and %+v", stats, m.head, held)
	}
	if len(m.live) > 0 && stats.Earliest != m.live[0].seq || len(m.live) == 0 && stats.Earliest != m.head+1 {
		return fmt.Errorf("the earliest seq is %d, which is not that of the first live record", stats.Earliest)
	}
	got, err := readOn(t, Query{From: from, Limit: limit})
	if err != nil {
		return err
	}
	want := slices.DeleteFunc(slices.Clone(m.live), func(r modelRecord) bool { return r.seq <= from })
	if !slices.EqualFunc(got.items, want, isRecord) {
		return fmt.Errorf("a reader after %d gets %.300q, want %d records: %.300v", from, got.texts(), len(want), want)
	}
	for _, seq := range m.lost {
		if seq > from && !got.wasTold(seq) {
			return fmt.Errorf("a reader after %d is not told that %d is lost: %v", from, seq, got.tombstones)
		}
	}
	for _, told := range got.tombstones {
		if told.To > m.lastLost || told.From <= from || slices.ContainsFunc(want, func(r modelRecord) bool { return told.From <= r.seq && r.seq <= told.To }) {
			return fmt.Errorf("a reader after %d gets the false tombstone %v", from, told)
		}
	}
	return nil
}

func isRecord(item Item, r modelRecord) bool {
	return item.Seq == r.seq && string(item.Data) == r.data && string(item.Tag) == r.tag && item.Time == r.time
}

func (m *model) mayBe(class record.Class) bool { return slices.Contains(m.classes, class) }

// wronged says which promise a topic has broken in a restart that was allowed to
// cost it something. The model is as it was before the last call, and tried as it
// would be after it.
func (m *model) wronged(t *Topic, tried *model) (seen, error) {
	got, err := readOn(t, Query{})
	if err != nil {
		return got, err
	}
	stats, _ := t.Stats()
	forgetful, vector := m.mayBe(record.Memory) || m.mayBe(record.Ephemeral), t.Vector()
	switch {
	case !m.mayBe(record.Memory) && stats.Head < m.head:
		return got, fmt.Errorf("the head fell from %d to %d", m.head, stats.Head)
	case slices.Max(m.classes) == record.Memory && !m.mayBe(record.Ephemeral) && stats.Head > tried.head:
		return got, fmt.Errorf("the head of a memory topic rose from %d to %d", tried.head, stats.Head)
	case slices.Max(m.classes) == record.Ephemeral && len(got.items) > 0:
		return got, fmt.Errorf("an ephemeral topic kept %q", got.texts())
	}
	present := map[record.Seq]bool{}
	for _, item := range got.items {
		if step, deleted := m.deleted[item.Seq]; deleted && step <= m.secured && !forgetful {
			return got, fmt.Errorf("the deleted record %d is back", item.Seq)
		}
		if present[item.Seq] = true; !isRecord(item, tried.written[item.Seq]) {
			return got, fmt.Errorf("seq %d is now %q, and was %v", item.Seq, item.Data, tried.written[item.Seq])
		}
	}
	capped := m.spec.CapRecords > 0 || m.spec.CapBytes > 0
	for _, r := range m.live {
		_, deleted := tried.deleted[r.seq]
		evicted := (capped || !slices.Contains(tried.live, r)) && r.seq < stats.Earliest
		switch {
		case present[r.seq] || deleted:
		case !got.wasTold(r.seq) && r.seq <= stats.Head:
			return got, fmt.Errorf("record %d is lost and no tombstone says so: %v", r.seq, got.tombstones)
		case evicted || m.mayBe(record.Ephemeral):
		case r.step <= m.secured && !forgetful:
			return got, fmt.Errorf("record %d is lost although it had been synced", r.seq)
		case r.point.Stream != 0 && vector.At(r.point.Stream) >= r.point.Position:
			return got, fmt.Errorf("record %d is lost and the vector still claims it", r.seq)
		}
	}
	return got, nil
}

// adopt makes the model what the topic has become.
func (m *model) adopt(t *Topic, got seen) {
	stats, _ := t.Stats()
	m.head, m.live, m.lost, m.lastLost = stats.Head, nil, nil, 0
	for _, item := range got.items {
		m.live = append(m.live, m.written[item.Seq])
		delete(m.deleted, item.Seq)
	}
	for _, told := range got.tombstones {
		m.lost, m.lastLost = append(m.lost, told.To), told.To
	}
	maps.DeleteFunc(m.written, func(seq record.Seq, _ modelRecord) bool { return seq > m.head })
	maps.DeleteFunc(m.deleted, func(seq record.Seq, _ int) bool { return seq > m.head })
	maps.DeleteFunc(m.repeats, func(_ string, w modelWrite) bool {
		return t.EmptiedAt() != 0 || t.Vector().At(w.end.Stream) < w.end.Position
	})
}
