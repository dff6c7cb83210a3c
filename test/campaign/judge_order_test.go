package campaign

import (
	"cmp"
	"fmt"
	"slices"
)

// lane is records that come in order, in one stream or, with zero, in all.
type lane struct {
	name   string
	stream uint64
}

// overtaken is a sender's record that a reader had after a later one from another stream.
type overtaken struct {
	sighting
	reader *reading
	by     record
}

func (t *trial) judgeOrder(r *reading, s sighting, latest map[lane]record) {
	w := &t.writes[s.write]
	follows := func(l lane) (last record, ok bool) {
		last, begun := latest[l]
		if ok = !begun || cmp.Or(cmp.Compare(last.write, s.write), cmp.Compare(last.index, s.index)) <= 0; ok {
			latest[l] = s.record
		}
		return last, ok
	}
	own := lane{name: cmp.Or(w.lane, fmt.Sprint(s.write))}
	// A reader that hops may have what is left of one twin, and then the start of the other.
	if w.framed || w.twins && r.kind == hopping {
		own.stream = s.stream
	}
	last, ok := follows(own)
	switch {
	case t.kind == deadLetters:
	case !ok:
		t.noteOrder(reordered, overtaken{s, r, last})
	// Each node copies the frames that it took, and a restore keeps only each node's order.
	case w.framed && t.kind != copies && r.kind != restored:
		if last, ok := follows(lane{name: own.name}); !ok {
			t.late = append(t.late, overtaken{s, r, last})
		}
	}
}

func (t *trial) noteOrder(f finding, o overtaken) {
	t.note(f, t.name, o.record, "%v had it as seq %d from %v, after %v; %+v", o.reader, o.seq, *o.page, o.by, t.writes[o.write])
}

// judgeLateFrames allows a frame to be late only once its sender has had to settle for
// a majority: if it was not mirrored by then, or if the sender found no majority.
func (t *trial) judgeLateFrames() {
	for _, o := range t.late {
		w := &t.writes[o.write]
		moves := slices.DeleteFunc(slices.Clone(t.moves), func(m move) bool { return m.level != w.level || m.at < w.began || m.at > o.answered })
		settled := slices.IndexFunc(moves, func(m move) bool {
			// A majority speaks for a node that has been replaced.
			return m.asked.OrMajority || slices.ContainsFunc(t.wipes, func(p wipe) bool { return w.began < p.at && p.at < m.at })
		})
		switch {
		case w.level == quorum || settled < 0:
			t.noteOrder(reordered, o)
		case !t.wasMirrored(o, moves[settled]):
			t.noteOrder(lateUnmirrored, o)
		default:
			gaveUp := slices.ContainsFunc(moves[settled+1:], func(m move) bool { return m.asked.Node == 0 })
			t.noteOrder(choose(gaveUp, lateWithoutMajority, reordered), o)
		}
	}
}

// wasMirrored reports whether two disks had shown a record before a move, and lasted until it was late.
func (t *trial) wasMirrored(o overtaken, before move) bool {
	holders := map[disk]bool{}
	for _, had := range t.had {
		s, shown := had[o.record]
		if shown && s.answered < before.at && !slices.ContainsFunc(t.wipes, func(w wipe) bool { return w.disk == s.from && w.at < o.answered }) {
			holders[s.from] = true
		}
	}
	return len(holders) > 1
}
