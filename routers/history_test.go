package routers

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// history is what a simulation has done, and so what it may expect. Every record
// has a text of its own, which a retry repeats.
type history struct {
	w      *world
	fates  map[string]*fate
	points map[record.Point]string
	harmed bool // a node has lost something
	// damaged says that a file was, which may have held copies that no peer had.
	damaged bool
	// rolledBack says that a node may hold streams again that cursors have dropped.
	rolledBack bool
}

type fate struct {
	topic  string
	points []record.Point // more than one if it has twins
	// A record that is neither owed nor banned may or may not be there in the end,
	// because a node has been harmed that may have been the only one to know.
	owed, banned bool
	deleted      bool
	quorum       bool // it must outlive one lost disk
}

func newHistory(w *world) *history {
	return &history{w: w, fates: map[string]*fate{}, points: map[record.Point]string{}}
}

func pointOf(item engine.Item) record.Point {
	return record.Point{Stream: item.Stream, Position: item.Position}
}

func (h *history) noteWrite(topic string, w engine.Write, done engine.Appended, quorum bool) (texts []string) {
	for i, r := range w.Records.All() {
		text := string(r.Data)
		if texts = append(texts, text); h.fates[text] == nil {
			h.fates[text] = &fate{topic: topic}
		}
		f := h.fates[text]
		if !done.Deduped {
			point := record.Point{Stream: done.End.Stream, Position: done.End.Position - record.Position(w.Records.Len()-1-i)}
			if first, used := h.points[point]; used {
				h.w.Fatalf("%s and %s are both at %v", first, text, point)
			}
			h.points[point], f.points = text, append(f.points, point)
			// With a disk a cluster may lose all knowledge that a write was made before.
			f.banned = f.banned && !h.harmed
		}
		if !done.Deduped || quorum {
			f.owed, f.quorum = !f.deleted, f.quorum || quorum
		}
	}
	return texts
}

func (h *history) noteDeletes(topic string, before, after seen) (texts []string) {
	for _, text := range before.texts() {
		if f := h.fates[text]; f.topic == topic && !slices.Contains(after.texts(), text) {
			f.owed, f.banned, f.deleted, texts = false, true, true, append(texts, text)
		}
	}
	return texts
}

// noteHarm gives up on what no other running node knows, if the victim does.
func (h *history) noteHarm(victim *node, diskLost bool) {
	h.harmed = true
	for _, f := range h.fates {
		if !diskLost && victim.topic(f.topic).Spec().Class == record.Fsync {
			continue
		}
		knows := func(n *node) (written, deleted bool) {
			deletes, _ := n.topic(f.topic).Deletes(0)
			for _, p := range f.points {
				written = written || n.topic(f.topic).Vector().At(p.Stream) >= p.Position
				deleted = deleted || deletes[p.Stream].Has(p.Position)
			}
			return written, deleted
		}
		onlyWriter, onlyDeleter := knows(victim)
		for _, n := range h.w.running() {
			if written, deleted := knows(n); n != victim {
				onlyWriter, onlyDeleter = onlyWriter && !written, onlyDeleter && !deleted
			}
		}
		f.owed = f.owed && (!onlyWriter || f.quorum && len(h.w.nodes) > 2)
		f.banned = f.banned && !onlyDeleter && len(f.points) == 1
		f.quorum = f.quorum && !diskLost
	}
}

func (h *history) checkTopic(topic string) {
	w, first := h.w, h.w.nodes[0].read(topic)
	for _, n := range w.nodes {
		got, last := n.read(topic), record.Vector{}
		texts := got.texts()
		for i, item := range got.items {
			f := h.fates[texts[i]]
			switch {
			case f == nil || topic != "copies" && h.points[pointOf(item)] != texts[i]:
				w.Fatalf("%s on %s has %s at %v, which nobody wrote", topic, n.name, item.Data, pointOf(item))
			case slices.Index(texts, texts[i]) != i:
				w.Fatalf("%s on %s has %s twice", topic, n.name, item.Data)
			case item.Position <= last.At(item.Stream):
				w.Fatalf("%s on %s has %s out of order", topic, n.name, item.Data)
			case f.banned && topic != "copies":
				w.Fatalf("%s on %s has %s, which was deleted", topic, n.name, item.Data)
			}
			last.Advance(item.Stream, item.Position)
		}
		if topic == "capped" {
			if vector := w.nodes[0].topic(topic).Vector(); !slices.Equal(n.topic(topic).Vector(), vector) {
				w.Fatalf("%s on %s is at %v and on n1 at %v", topic, n.name, n.topic(topic).Vector(), vector)
			}
			continue
		}
		if !slices.Equal(sorted(texts), sorted(first.texts())) {
			w.Fatalf("%s on %s has %q more and %q less than on n1", topic, n.name, without(texts, first.texts()), without(first.texts(), texts))
		}
		if len(got.tombstones) > 0 && !h.harmed {
			w.Fatalf("%s on %s has the tombstones %v, and nothing was lost", topic, n.name, got.tombstones)
		}
	}
	told := topic == "copies" && h.damaged && (slices.Contains(first.reasons(), record.SourceTrim) || slices.Contains(first.reasons(), record.Mixed))
	if lacking := without(h.owed(topic), first.texts()); len(lacking) > 0 && topic != "capped" && !told {
		w.Fatalf("%s has lost %q", topic, lacking)
	}
}

func (h *history) owed(topic string) (texts []string) {
	if topic == "copies" {
		return h.w.nodes[0].read("plain").texts()
	}
	for text, f := range h.fates {
		if f.topic == topic && f.owed {
			texts = append(texts, text)
		}
	}
	return sorted(texts)
}

func without(texts, others []string) []string {
	return slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return slices.Contains(others, text) })
}

// reader follows a topic by cursor, on whichever node it is sent to.
type reader struct {
	topic string
	seen
	// told has, for each stream, how many tombstones there had been at its last record.
	told map[record.StreamID]int
	at   record.Vector
	// retired has the streams that its cursor may have dropped.
	retired map[record.StreamID]bool
}

func (h *history) readSome(r *reader, n *node, limit int) (got seen) {
	page, err := n.topic(r.topic).Read(engine.Query{Cursor: r.cursor, Limit: limit})
	h.w.must(err)
	if got.add(h.w, page); h.rolledBack {
		got.items = slices.DeleteFunc(got.items, func(item engine.Item) bool {
			return item.Position <= r.at.At(item.Stream) && r.retired[item.Stream]
		})
	}
	h.follow(r, got)
	for _, s := range n.topic(r.topic).Streams() {
		r.retired[s.ID] = r.retired[s.ID] || s.Retired
	}
	return got
}

func (h *history) follow(r *reader, got seen) {
	if r.tombstones = append(r.tombstones, got.tombstones...); r.told == nil {
		r.told, r.retired = map[record.StreamID]int{}, map[record.StreamID]bool{}
	}
	for _, item := range got.items {
		// A twin may come twice to a reader that moves before the two have met.
		if item.Position <= r.at.At(item.Stream) || slices.Contains(r.texts(), string(item.Data)) && len(h.fates[string(item.Data)].points) == 1 {
			h.w.Fatalf("a reader of %s gets %s again", r.topic, item.Data)
		}
		previous := record.Point{Stream: item.Stream, Position: item.Position - 1}
		if skipped, was := h.points[previous]; was && r.topic == "capped" && r.at.At(item.Stream) < previous.Position && len(r.tombstones) == r.told[item.Stream] {
			h.w.Fatalf("a reader of %s has passed %s with no tombstone", r.topic, skipped)
		}
		r.at.Advance(item.Stream, item.Position)
		r.items, r.told[item.Stream] = append(r.items, item), len(r.tombstones)
	}
	r.cursor = got.cursor
}

func (h *history) checkReader(r *reader, last *node) {
	for got := h.readSome(r, last, 5); len(got.items)+len(got.tombstones) > 0; {
		got = h.readSome(r, last, 5)
	}
	missed := slices.DeleteFunc(without(last.read(r.topic).texts(), r.texts()), func(text string) bool {
		// The delete that hid it may have been lost since.
		return h.fates[text].deleted && r.topic != "copies"
	})
	if r.topic == "capped" {
		if missed = nil; len(r.tombstones) == 0 {
			missed = without(h.owed(r.topic), r.texts())
		}
	} else if len(r.tombstones) > 0 && !h.harmed {
		h.w.Fatalf("a reader of %s got the tombstones %v, and nothing was lost", r.topic, r.tombstones)
	}
	if len(missed) > 0 {
		h.w.Fatalf("a reader of %s has missed %q, was told of %v and ended on %s", r.topic, missed, r.tombstones, last.name)
	}
	for _, n := range h.w.nodes {
		if got := n.readOn(r.topic, engine.Query{Cursor: r.cursor}); len(got.items) > 0 {
			h.w.Fatalf("a reader of %s that had reached the end gets %q on %s", r.topic, got.texts(), n.name)
		}
	}
}
