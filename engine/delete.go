package engine

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// Selection says which records to delete. All that is set must hold, and with
// nothing set none is selected.
type Selection struct {
	Before  record.Seq // seqs below it
	Through *Cursor    // what that reader has passed
	Match   *record.Match
}

// Delete removes the selected records that the topic holds now, as durably as
// an append, and returns how many they were. It works on a full disk.
func (t *Topic) Delete(ctx context.Context, s Selection) (int64, error) {
	if s.Through != nil && s.Through.topic != t.id {
		return 0, ErrForeignCursor
	}
	if err := t.settle(); err != nil || s == (Selection{}) {
		return 0, err
	}
	var found record.Set
	err := t.withView(func(v *view) error {
		sel := selector{view: v, Selection: s, store: t.engine.store, found: record.Set{}}
		if s.Before == 0 {
			sel.Before = math.MaxInt64
		}
		found = sel.found
		if err := v.walk(sel.store, walk{fromSeq(v.front), sel.skip, sel.visit}); err != nil {
			return err
		}
		return sel.err
	})
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		return 0, err
	}
	return t.Remove(found)
}

// selector turns a selection into positions.
type selector struct {
	*view
	Selection
	store *segment.Store
	found record.Set
	spans map[record.Seq]bool // of the current segment: those with a matching tag
	err   error
}

func (sel *selector) skip(s stretch) bool {
	switch {
	case sel.err != nil || s.First >= sel.Before || sel.allDead(s):
		return true
	case sel.Through != nil && s.start.Covers(sel.Through.seen):
		return true
	case sel.Match != nil:
		return !sel.mayMatch(s)
	case s.First < sel.front || s.Last >= sel.Before || s.Gaps > 0 || sel.missing.Overlaps(s.start, s.End):
		return false
	case sel.Through != nil && !sel.Through.seen.Covers(s.End):
		return false
	}
	for _, p := range s.End {
		sel.found.Add(p.Stream, record.Range{After: s.start.At(p.Stream), Last: p.Position})
	}
	return true
}

// mayMatch asks the tag indexes.
func (sel *selector) mayMatch(s stretch) bool {
	switch p := s.part; {
	case p.isSegment() && s.Extent == &p.Extent:
		sel.spans, sel.err = sel.store.SpansWith(p.file, *sel.Match)
		return len(sel.spans) > 0
	case p.isSegment():
		return sel.spans[s.First]
	case p.tags != nil:
		tags := p.tags()
		i, _ := slices.BinarySearch(tags, sel.Match.Tag)
		return i < len(tags) && sel.Match.Matches([]byte(tags[i]))
	}
	return true
}

func (sel *selector) visit(_ stretch, entries []record.Entry) bool {
	for i := range entries {
		e := &entries[i]
		for j, r := range sel.liveRecords(e) {
			position := e.Position + record.Position(j)
			if e.Seq+record.Seq(j) >= sel.Before || sel.Through != nil && position > sel.Through.seen.At(e.Stream) {
				break
			}
			if sel.Match == nil || sel.Match.Matches(r.Tag) {
				sel.found.Add(e.Stream, rangeOf(e, j))
			}
		}
	}
	return true
}

// rangeOf is the positions that go with record i of e: its own and the unused
// ones just before it, so that neighbours' ranges join.
func rangeOf(e *record.Entry, i int) record.Range {
	if i == 0 {
		return record.Range{After: e.After, Last: e.Position}
	}
	last := e.Position + record.Position(i)
	return record.Range{After: last - 1, Last: last}
}

// Remove deletes records by identity, whether they are here yet or not, and
// returns how many were.
func (t *Topic) Remove(doomed record.Set) (int64, error) {
	if len(doomed) == 0 {
		return 0, nil
	}
	t.awaitLoad()
	if err := t.lockCommits(); err != nil {
		return 0, err
	}
	defer t.commitMu.Unlock()
	return t.remove(doomed)
}

// remove is Remove for one who holds commitMu.
func (t *Topic) remove(doomed record.Set) (int64, error) {
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	doomed = t.twins.extend(doomed)
	t.mu.Unlock()
	var dying deaths
	var change trim
	err := t.withView(func(*view) error { return t.trim() })
	if err == nil {
		err = t.withView(func(v *view) (err error) {
			change = trim{v.front, v.lost, doomed.Without(v.deleted)}
			dying, err = v.count(t.engine.store, change.deleted)
			return err
		})
	}
	if err != nil || len(change.deleted) == 0 {
		return 0, err
	}
	if err := t.logTrim(change); err != nil {
		return 0, err
	}
	defer t.announce()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.log.deleted, t.settled = t.log.deleted.Union(change.deleted), false
	if t.sharesDeletes() {
		t.journal.add(change.deleted)
	} else {
		t.journal.skip()
	}
	return t.bury(dying).records, nil
}

func (t *Topic) logTrim(change trim) error {
	t.mu.Lock()
	class := t.class
	if t.holds > t.released {
		class = record.Fsync // the class may be about to change
	}
	t.mu.Unlock()
	if class == record.Ephemeral {
		return nil
	}
	e, frame := t.engine, trimFrame(t.id, change)
	_, err := e.lanes[class].Commit(uint64(t.id), frame)
	if err = e.refusal(err); errors.Is(err, ErrDiskFull) {
		// That has freed the ballast.
		_, err = e.lanes[class].Commit(uint64(t.id), frame)
		err = e.refusal(err)
	}
	if e.loggedTrims.Add(int64(len(frame.Head))); e.checkpointDue() || e.space.full.Load() {
		e.wantCheckpoint()
	}
	return err
}

// count finds the live records that are in doomed.
func (v *view) count(store *segment.Store, doomed record.Set) (dying deaths, err error) {
	err = v.walk(store, walk{
		from: func(x *segment.Extent) bool { return x.Last >= v.front && doomed.Overlaps(nil, x.End) },
		skip: func(s stretch) bool {
			if v.allLive(s) && doomed.Covers(s.start, s.End) {
				dying.add(s.part, tally{s.Records, s.Bytes})
				return true
			}
			return !doomed.Overlaps(s.start, s.End)
		},
		visit: func(s stretch, entries []record.Entry) bool {
			for i := range entries {
				e := &entries[i]
				ranges := doomed[e.Stream]
				if !ranges.Overlaps(positionsOf(e)) {
					continue
				}
				for j, r := range v.liveRecords(e) {
					if ranges.Has(e.Position + record.Position(j)) {
						dying.add(s.part, tally{1, r.Size()})
					}
				}
			}
			return true
		},
	})
	return dying, err
}
