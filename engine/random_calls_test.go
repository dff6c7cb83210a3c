package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// The calls of a random run. Each changes next as the call should change the
// topic, and returns the engine's error.

const keyWindow = 2 * time.Second

func (x *trial) randomSpec(id record.TopicID) Spec {
	spec := Spec{ID: id, Name: fmt.Sprint("topic-", uint64(id)), KeyWindow: keyWindow, Mirrored: id%2 == 0}
	spec.Class = []record.Class{record.Ephemeral, record.Memory, record.Disk, record.Disk, record.Fsync, record.Fsync}[x.IntN(6)]
	if x.IntN(4) == 0 {
		spec.CapRecords = 1 + x.Int64N(60)
	}
	if x.IntN(6) == 0 {
		spec.CapBytes = 100 + x.Int64N(4000)
	}
	if x.IntN(5) == 0 {
		spec.TTL = time.Duration(1+x.IntN(3000)) * time.Millisecond
	}
	spec.Reject = x.IntN(4) == 0
	return spec
}

func (x *trial) randomRecords() record.Records {
	texts := numbered(x.records, 1+x.IntN([]int{1, 4, 25}[x.IntN(3)]))
	x.records += len(texts)
	for i := range texts {
		if x.IntN(3) > 0 {
			texts[i] += fmt.Sprintf("#%c%d", 'a'+x.IntN(3), x.IntN(4))
		}
	}
	return recordsOf(texts...)
}

func (x *trial) append(t *Topic, next *model) error {
	w, name := Write{Records: x.randomRecords()}, ""
	switch x.IntN(5) {
	case 0:
		w.Key = fmt.Sprint("key-", x.epoch, x.IntN(6))
		name = w.Key
	case 1:
		w.Mark = record.SenderMark{Run: [16]byte{1, byte(x.epoch)}, Frame: x.Uint64N(12)}
		name = fmt.Sprint("frame-", x.epoch, w.Mark.Frame)
	}
	got, err := t.Append(context.Background(), w)
	first, repeats := next.repeats[name]
	repeats = repeats && (w.Key == "" || time.Since(time.UnixMilli(first.time)) < keyWindow)
	full := next.spec.Reject && next.isOver(next.held().plus(tallyOf(w.Records)))
	switch {
	case repeats && (err != nil || !got.Deduped || got.Last < first.last || w.Key != "" && got.Last != first.last):
		x.Fatalf("a repeat of %s, which ended at %d, gave %+v, %v", name, first.last, got, err)
	case repeats || full && errors.Is(err, ErrTopicFull):
		return nil
	case err != nil && name != "" && x.disk.Halted():
		x.epoch++ // nobody can say whether the name is taken
	case err == nil && (full || got.Deduped || got.First != next.head+1 || got.Last != next.head+record.Seq(w.Records.Len())):
		x.Fatalf("an append of %d records after %d gave %+v; the topic is full: %v", w.Records.Len(), next.head, got, full)
	}
	start := record.Point{Stream: got.End.Stream, Position: got.End.Position + 1 - record.Position(w.Records.Len())}
	if next.add(w.Records, start, x.step); name != "" && err == nil {
		next.repeats[name] = modelWrite{got.Last, got.End, time.Now().UnixMilli()}
	}
	return err
}

// accept brings a peer's write or a router's copy.
func (x *trial) accept(t *Topic, next *model) error {
	b := record.Batch{Stream: 100, Origin: 9, OriginTime: time.Now().UnixMilli(), Records: x.randomRecords()}
	if x.IntN(2) == 0 {
		b.Stream, b.Route = 101, record.Route{Router: 5, Start: 99, Path: 1, Hops: 1}
	}
	used := [2]uint64{uint64(t.ID()), uint64(b.Stream)}
	b.Position = x.positions[used] + 1 + record.Position(x.IntN(2))
	x.positions[used] = b.End()
	next.add(b.Records, record.Point{Stream: b.Stream, Position: b.Position}, x.step)
	err := t.Accept(context.Background(), []record.Batch{b, b}, FromPeer)
	if errors.Is(err, ErrStorageFailed) && b.IsCopy() {
		x.disk.Halt() // a copy whose sync failed may be found later, and is as good as one made again
	}
	return err
}

func (x *trial) delete(t *Topic, next *model) error {
	var s Selection
	if x.IntN(3) > 0 {
		s.Match = &record.Match{Tag: fmt.Sprintf("%c", 'a'+x.IntN(3)), Prefix: true}
		if x.IntN(2) == 0 {
			s.Match = &record.Match{Tag: s.Match.Tag + fmt.Sprint(x.IntN(4))}
		}
	}
	if s.Match == nil || x.IntN(3) == 0 {
		if s.Before = next.head + 1; len(next.live) > 0 {
			s.Before = next.live[x.IntN(len(next.live))].seq
		}
	}
	got, err := t.Delete(context.Background(), s)
	if want := next.delete(s, x.step); err == nil && got != want {
		x.Fatalf("a delete of %+v removed %d records, want %d", s, got, want)
	}
	return err
}

func (x *trial) redefine(m *model) error {
	m.spec = x.randomSpec(m.spec.ID)
	m.classes = append(m.classes, m.spec.Class)
	err := x.Define(m.spec)
	if err == nil && !x.sick() {
		m.classes = []record.Class{m.spec.Class}
	}
	x.unsettled = x.unsettled || err != nil
	m.retain()
	return err
}

func (x *trial) recreate(i int) error {
	old := x.models[i].spec.ID
	x.models[i], x.dropped = newModel(x.randomSpec(old+record.TopicID(len(x.models)))), append(x.dropped, old)
	err := errors.Join(x.Drop(old), x.Define(x.models[i].spec))
	if err == nil && !x.sick() && slices.ContainsFunc(x.disk.Paths(), func(path string) bool { return strings.Contains(path, old.String()) }) {
		x.Fatalf("a dropped topic has left files: %v", x.disk.Paths())
	}
	x.unsettled = x.unsettled || err != nil
	return err
}
