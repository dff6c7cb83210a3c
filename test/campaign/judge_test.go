package campaign

import "slices"

// judge holds a finished history against what the docs promise.
func judge(h *history) *verdict {
	v, trials := newVerdict(), map[string]*trial{}
	for _, t := range h.topics {
		tr := &trial{history: h, verdict: v, topic: t, source: trials[t.source]}
		trials[t.name] = tr
		tr.hearReaders()
	}
	for _, tr := range trials {
		tr.judgeAgreement()
		tr.judgeDeletes()
		tr.judgeLateFrames()
		switch tr.kind {
		case plain, copies, consumed:
			tr.judgeLosses()
		case queue:
			tr.judgeLeases()
		case deadLetters:
			tr.source.judgeJobs(tr.held)
		}
	}
	return v
}

// trial is the judging of one topic.
type trial struct {
	*history
	*verdict
	topic
	source *trial

	deleted map[int]deletion                 // by write; one that may have had an effect
	had     map[*reading]map[record]sighting // the first of each
	shownBy map[record]disk                  // zero if several have shown it
	held    map[record]bool                  // by any node at the end
	late    []overtaken
}

// takes reports whether a write's records belong in the topic.
func (t *trial) takes(write int) bool {
	if t.source == nil {
		return t.writes[write].topic == t.name
	}
	return t.source.takes(write) && (!t.picky || picked(write))
}

// wasWritten reports whether a record may be in the topic.
func (t *trial) wasWritten(r record) bool {
	n := int(r.write)
	return n < len(t.writes) && t.takes(n) && int(r.index) < t.writes[n].size && t.writes[n].outcome != refused
}

func (t *trial) hearReaders() {
	t.deleted, t.had, t.shownBy, t.held = map[int]deletion{}, map[*reading]map[record]sighting{}, map[record]disk{}, map[record]bool{}
	for _, d := range t.deletes {
		if t.writes[d.write].topic == t.name && d.outcome != refused {
			t.deleted[d.write] = d
		}
	}
	for _, r := range t.readings {
		if r.topic == t.name {
			t.hear(r)
		}
	}
}

// hear judges what one reader had, by itself.
func (t *trial) hear(r *reading) {
	for _, text := range r.garbled {
		t.note(invented, t.name, text, "%v had it", r)
	}
	for _, text := range r.tombstones {
		if t.kind != capped {
			t.note(tombstoned, t.name, text, "%v had it", r)
		}
	}
	had, latest := make(map[record]sighting, len(r.sightings)), map[lane]record{}
	t.had[r] = had
	for i, s := range r.sightings {
		// No delete and no hidden twin uses up a seq in a capped topic.
		if t.kind == capped && r.kind == staying && i > 0 && s.seq != r.sightings[i-1].seq+1 && !s.told {
			t.note(missed, t.name, s.record, "%v had no tombstone for what came before seq %d", r, s.seq)
		}
		if !t.wasWritten(s.record) {
			t.note(invented, t.name, s.record, "%v had it from %v", r, *s.page)
			continue
		}
		w := &t.writes[s.write]
		if first, again := had[s.record]; again {
			// Two homes may each move one twin of a job.
			excused := w.twins && first.stream != s.stream && (r.kind == hopping && first.from != s.from || t.kind == deadLetters)
			t.note(choose(excused, twinSeen, repeated), t.name, s.record, "%v had it as seq %d from %v and as %d from %v; the same id: %v; %+v",
				r, first.seq, *first.page, s.seq, *s.page, first.stream == s.stream, *w)
			continue
		}
		had[s.record] = s
		t.judgeOrder(r, s, latest)
		if r.kind == restored {
			continue
		}
		if d := t.deleted[int(s.write)]; d.outcome == acked && d.by == s.from && d.ended < s.asked {
			t.note(broughtBack, t.name, s.record, "%v had it from %v after %+v", r, *s.page, d)
		}
		if by, shown := t.shownBy[s.record]; !shown {
			t.shownBy[s.record] = s.from
		} else if by != s.from {
			t.shownBy[s.record] = disk{}
		}
		if r.kind == final {
			t.held[s.record] = true
		}
	}
}

func choose(excused bool, allowed, broken finding) finding {
	if excused {
		return allowed
	}
	return broken
}

func (t *trial) wasWiped(d disk) bool {
	return slices.ContainsFunc(t.wipes, func(w wipe) bool { return w.disk == d })
}

// judgeAgreement compares the nodes with each other, and their readers with them.
func (t *trial) judgeAgreement() {
	for r, had := range t.had {
		if r.kind == restored || t.wasWiped(r.disk) {
			continue
		}
		for rec := range t.held {
			d, deleted := t.deleted[int(rec.write)]
			if _, ok := had[rec]; ok || t.kind == capped || r.kind == hopping && deleted && t.mayHaveDied(d.call) {
				continue
			}
			t.note(choose(r.kind == final, disputed, missed), t.name, rec, "%v lacks it; %+v", r, t.writes[rec.write])
		}
		for earlier, then := range t.had {
			if r.kind != final || earlier.kind != staying || earlier.disk != r.disk {
				continue
			}
			for rec, s := range had {
				if was, ok := then[rec]; ok && was.seq != s.seq {
					t.note(renumbered, t.name, rec, "on %v it had seq %d and has %d", r.disk, was.seq, s.seq)
				}
			}
		}
	}
}

// mayHaveDied reports whether a wipe may have taken a call's only copy in the
// cluster. The disks are those that are known to have had it.
func (t *trial) mayHaveDied(c call, disks ...disk) bool {
	return slices.ContainsFunc(t.wipes, func(w wipe) bool {
		if c.outcome == acked && (c.level != local || c.ended < w.caughtUp) {
			return false
		}
		return c.began < w.at && (c.by == disk{} || c.by == w.disk) && !slices.ContainsFunc(disks, func(d disk) bool { return d != w.disk })
	})
}

func (t *trial) judgeDeletes() {
	for r, had := range t.had {
		if r.kind != final && r.kind != restored {
			continue
		}
		for rec := range had {
			d := t.deleted[int(rec.write)]
			switch {
			case r.kind == final && (t.kind == consumed || t.kind == queue):
				t.note(broughtBack, t.name, rec, "%v has it, though all was consumed; %+v", r, t.writes[rec.write])
			case d.outcome != acked:
			case r.kind == final:
				t.note(choose(t.mayHaveDied(d.call), deleteDied, broughtBack), t.name, rec, "%v has it after %+v; %+v", r, d, t.writes[rec.write])
			case !t.wasWiped(d.by): // or else it may not have been uploaded
				t.note(broughtBack, t.name, rec, "%v has it after %+v; %+v", r, d, t.writes[rec.write])
			}
		}
	}
}

// mayBeDeleted reports whether a delete, here or in a source, may have taken a write.
func (t *trial) mayBeDeleted(write int) bool {
	_, deleted := t.deleted[write]
	return deleted || t.source != nil && t.source.mayBeDeleted(write)
}

func (t *trial) eachRecord(visit func(record, *write)) {
	for n := range t.writes {
		if w := &t.writes[n]; t.takes(n) {
			for i := range w.size {
				visit(record{int32(n), int32(i)}, w)
			}
		}
	}
}

func (t *trial) judgeLosses() {
	kept, archived := t.held, map[record]sighting(nil)
	for r, had := range t.had {
		switch {
		case r.kind == restored && t.kind != consumed:
			archived = had
		case r.kind == hopping && t.kind == consumed:
			kept = map[record]bool{}
			for rec := range had {
				kept[rec] = true
			}
		}
	}
	t.eachRecord(func(rec record, w *write) {
		by, shown := t.shownBy[rec]
		// A copy that has been made outlasts its original.
		if _, here := t.deleted[int(rec.write)]; here || !shown && t.mayBeDeleted(int(rec.write)) {
			return
		}
		if _, ok := archived[rec]; archived != nil && !ok && w.outcome == acked && w.level == archive && !t.mayBeDeleted(int(rec.write)) {
			t.note(lost, t.name, rec, "the archive lacks it; %+v", *w)
		}
		inPart := kept[record{rec.write, 0}] || kept[record{rec.write, int32(w.size - 1)}]
		switch {
		case kept[rec]:
		case t.source != nil && t.source.held[rec]:
			t.note(lost, t.name, rec, "its source has it; %+v", *w)
		case inPart && t.kind == consumed: // a short page took the start, and nothing shows where the rest was
			t.noteLoss(rec, w, t.shownBy[record{rec.write, 0}])
		case inPart:
			t.note(lost, t.name, rec, "a part of its batch is there; %+v", *w)
		case shown:
			t.noteLoss(rec, w, by)
		case w.outcome == acked:
			t.noteLoss(rec, w)
		}
	})
}

func (t *trial) noteLoss(rec record, w *write, shownBy ...disk) {
	c := w.call
	if t.source != nil && t.mayBeDeleted(int(rec.write)) {
		c = call{} // the ack was for the original, from which no copy can be made again
	}
	t.note(choose(t.mayHaveDied(c, shownBy...), diedWithDisk, lost), t.name, rec, "no node has it; shown by %v; %+v", shownBy, *w)
}
