package engine

import (
	"cmp"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// backlog is what happened to a topic after the snapshot.
type backlog struct {
	entries []replayed
	trims   []trim
	tornAt  int  // its lane's count of damaged files, at its last entry
	damaged bool // the end of one of its segments is
	erased  bool
}

type replayed struct {
	record.Entry
	own, logged bool
}

func (r *recovery) backlog(id record.TopicID) *backlog {
	if r.backlogs[id] == nil {
		r.backlogs[id] = &backlog{}
	}
	return r.backlogs[id]
}

func (r *recovery) replayLane(class record.Class) error {
	present, missing, err := r.laneFiles(class).Since(r.saved.marks[class])
	if err != nil {
		return err
	}
	visit := func(_ int64, payload []byte) error {
		l, err := decodeLogged(payload)
		if err == nil {
			r.note(l, class)
		}
		return err
	}
	for _, path := range present {
		if err := wal.Replay(r.options.FS, path, visit); err != nil {
			r.tornAt[class]++
			if err := r.salvage(err, r.wholeFile(path), visit); err != nil {
				return err
			}
		}
	}
	for _, path := range missing {
		r.tornAt[class]++
		if err := r.damaged(&frame.DamageError{Path: path, Problem: fileMissing}); err != nil {
			return err
		}
	}
	return nil
}

func (r *recovery) note(l logged, lane record.Class) {
	switch l.kind {
	case ownEntry, peerEntry:
		b := r.backlog(l.topic)
		b.entries, b.tornAt = append(b.entries, replayed{l.entry, l.kind == ownEntry, true}), r.tornAt[lane]
	case trimmed:
		b := r.backlog(l.topic)
		b.trims = append(b.trims, l.trim)
	case topicSpec:
		if t := r.topics[l.topic]; t == nil {
			r.addTopic(r.newTopic(l.spec, l.revision))
		} else if l.revision > t.revision {
			t.setSpec(l.spec, l.revision)
			t.markDirty()
		}
	case topicErased:
		if t := r.topics[l.topic]; t != nil {
			t.drop()
		}
		delete(r.backlogs, l.topic)
		r.backlog(l.topic).erased = true
	}
}

// findSegments checks that the listed segments are there, and adds to the backlog
// what the files hold beyond them.
func (r *recovery) findSegments(t *Topic) error {
	files, scan := r.files[t.id], t.files.scan
	listed := map[uint64]bool{}
	for _, p := range t.log.parts {
		if !p.isSegment() {
			continue // Check has found it damaged
		}
		listed[p.file.Number] = true
		i, ok := slices.BinarySearchFunc(files, p.file.Number, func(f segment.File, n uint64) int { return cmp.Compare(f.Number, n) })
		if path := r.store.Path(p.file.Name); !ok {
			return &frame.DamageError{Path: path, Problem: fileMissing}
		} else if files[i].Size < p.file.Size {
			return &frame.DamageError{Path: path, Offset: files[i].Size, Problem: fileShort}
		}
	}
	grown := false
	for _, f := range files {
		t.files.next = max(t.files.next, f.Number+1)
		if !listed[f.Number] {
			t.files.obsolete = append(t.files.obsolete, f.Name)
			t.markDirty()
		}
		offset := int64(0)
		if f.Number == scan.resume {
			offset = scan.offset
		}
		// A frame with no payload may follow the last block.
		if t.class != record.Ephemeral && scan.needs(f.Number) && f.Size > offset+frame.Overhead {
			grown = true
			if err := r.scanSegment(f.Name, offset); err != nil {
				return err
			}
		}
	}
	if n := len(t.log.parts); n > 0 && !t.log.parts[n-1].file.Sealed && !grown {
		t.files.writer = r.store.Writer(t.log.parts[n-1].file)
	} else if grown {
		t.seal()
		t.markDirty()
	}
	return nil
}

func (r *recovery) scanSegment(name segment.Name, offset int64) error {
	path, b := r.store.Path(name), r.backlog(name.Topic)
	data, err := vfs.ReadFrom(r.options.FS, path, offset)
	if err == nil {
		err = r.store.SyncFile(name) // as with the WAL: what is shown must stay
	}
	if err != nil {
		return err
	}
	piece := frame.Piece{Path: path, Offset: offset, Data: data}
	visit := segment.Blocks(func(block segment.Block) {
		for _, e := range block.Entries {
			b.entries = append(b.entries, replayed{Entry: e})
		}
	})
	err = segment.Format.ScanTail(piece, visit)
	b.damaged = b.damaged || err != nil
	return r.salvage(err, func() (frame.Piece, error) { return piece, nil }, visit)
}

// restore brings a topic from its snapshot to where it was when the node stopped,
// or as near as the class allows.
func (r *recovery) restore(t *Topic) error {
	b := cmp.Or(r.backlogs[t.id], &backlog{})
	delete(r.backlogs, t.id)
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	err := r.replayTrims(t, b.trims)
	t.mu.Lock()
	defer t.mu.Unlock()
	stored, salvaging := t.log.head(), b.damaged || r.tornAt[t.class] > 0
	r.replayEntries(t, b.entries, salvaging)

	endLost := b.damaged || b.tornAt < r.tornAt[t.class]
	switch t.class {
	case record.Ephemeral:
		endLost, t.emptiedAt, t.keys.void = !r.saved.clean, r.now(), stored
	case record.Memory:
		if !r.saved.clean {
			endLost, t.own, t.fellBack = false, 0, fallback{r.run, t.log.head()}
			t.holds++
		}
	case record.Disk:
		endLost = endLost || r.powerLost
	}
	end := t.log.front - 1 // a saved trim may have passed entries that were not saved
	if endLost {
		end = max(end, t.reserved)
	}
	if end > t.log.head() || salvaging {
		t.own = 0
		r.addGap(t, end)
	}
	if r.copied && t.own != 0 {
		t.own = 0
		t.markDirty()
	}
	if t.log.head() > stored || t.class != t.spec.Class {
		t.holds++
	}
	if t.holds > 0 || len(b.trims) > 0 || t.class == record.Ephemeral {
		t.markDirty()
	}
	return err
}

func (r *recovery) replayEntries(t *Topic, entries []replayed, salvaging bool) {
	// An entry may be in the WAL and in a segment. The sort keeps the WAL's first.
	slices.SortStableFunc(entries, func(a, b replayed) int { return cmp.Compare(a.Seq, b.Seq) })
	var previous record.Seq
	for i := range entries {
		e := &entries[i].Entry
		if e.Seq <= t.log.head() {
			if e.Seq != previous && e.Seq > t.keys.void && t.class != record.Ephemeral {
				t.remember(e)
			}
			previous = e.Seq
			continue
		}
		if e.IsHidden() && e.Twin != e.Start() && t.log.vector().At(e.Twin.Stream) < e.Twin.Position {
			e.Twin = record.Point{} // the write that was shown in its place is lost
		}
		if at := t.log.vector().At(e.Stream); e.After > at {
			// The stream has lost something before this entry. After a crash the
			// entry was not synced either, and goes too, so that the vector stays
			// true and peers and routers can bring back both.
			if !salvaging {
				continue
			}
			t.log.missing = t.log.missing.Union(record.Set{e.Stream: {{After: at, Last: e.After}}})
		}
		r.addGap(t, e.Seq-1)
		if t.add(e); !entries[i].logged {
			t.files.unlogged = e.Last
		}
		if previous = e.Seq; entries[i].own {
			t.own = e.Stream
		} else if entries[i].logged {
			t.noteFromPeer(&e.Batch)
		}
	}
}

// addGap accounts for the seqs from the head up to last as lost.
func (r *recovery) addGap(t *Topic, last record.Seq) {
	if head := t.log.head(); last > head {
		t.add(&record.Entry{Seq: head + 1, Last: last, Time: t.log.open.Time, Batch: record.Batch{Gap: record.Gap{Reason: record.Restart}}})
	}
}

// replayTrims applies deletes and evictions, and counts again the segments that
// they touch. The tail is counted as it is added.
func (r *recovery) replayTrims(t *Topic, trims []trim) error {
	if len(trims) == 0 {
		return nil
	}
	before, _ := t.view()
	after, sets := before, make([]record.Set, len(trims))
	for i, change := range trims {
		if sets[i] = change.deleted; change.front > after.front {
			after.front, after.lost = change.front, change.lost
		}
	}
	fresh := record.UnionOf(sets).Without(before.deleted)
	after.deleted = before.deleted.Union(fresh)
	var dying deaths
	var failed error
	for i, p := range before.parts {
		if p.First < after.front && p.Last >= before.front || fresh.Overlaps(before.before(i).End, p.End) {
			live, err := after.recount(r.store, i)
			if failed = cmp.Or(failed, err); err == nil {
				dying.add(p, p.live.minus(live))
			}
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.bury(dying)
	t.log.front, t.log.lost, t.log.deleted = after.front, after.lost, after.deleted
	return failed
}

// recount counts the live records of part i.
func (v *view) recount(store *segment.Store, i int) (live tally, err error) {
	p := v.parts[i]
	err = v.walk(store, walk{
		from: fromSeq(p.First),
		skip: func(s stretch) bool {
			whole := s.part == p && v.allLive(s)
			if whole {
				live = live.plus(tally{s.Records, s.Bytes})
			}
			return whole || s.part != p || v.allDead(s)
		},
		visit: func(_ stretch, entries []record.Entry) bool {
			for j := range entries {
				live = live.plus(v.liveIn(&entries[j]))
			}
			return true
		},
	})
	return live, err
}
