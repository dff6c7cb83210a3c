package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// damagedDir is where Repair keeps each damaged file as it found it.
const damagedDir = "damaged"

// recoveredKeyWindow keeps the keys of a topic whose settings are lost, until the
// catalog has given them back.
const recoveredKeyWindow = 24 * time.Hour

// Repair makes a stopped node's directory sound. It keeps every record that can
// still be read under its old seq, and puts a gap where the others were. In a
// cluster, a mirrored topic with such a gap is then set to be refilled.
func Repair(options Options) (Report, error) {
	report, err := Check(options)
	if err != nil || len(report.Findings) == 0 {
		return report, err
	}
	r := &recovery{Engine: newEngine(options), damaged: func(*frame.DamageError) error { return nil }}
	kept := map[string]string{}
	for i := range report.Findings {
		f := &report.Findings[i]
		f.Remedy = remedy(filepath.Base(f.Path))
		if kept[f.Path] == "" {
			if kept[f.Path], err = r.setAside(f.Path); err != nil {
				return report, fmt.Errorf("keep a copy of %s: %w", f.Path, err)
			}
		}
		if kept[f.Path] != "" {
			f.Remedy += "; the damaged file is kept as " + kept[f.Path]
		}
	}
	r.repair = func(haveSnapshot bool) error {
		err := r.eachDamagedSegment(r.patchSegment)
		if err == nil && (!haveSnapshot || r.tornAt[record.Fsync] > 0) {
			err = r.rebuildTopics(haveSnapshot)
		}
		return err
	}
	if err := r.start(); err != nil {
		return report, errors.Join(err, r.closeFiles())
	}
	report.Records = r.liveRecords()
	err = r.Checkpoint()
	for _, t := range r.Topics() {
		if err == nil && t.needsRefill() {
			err = t.startOver()
		}
	}
	return report, errors.Join(err, r.Close())
}

func remedy(base string) string {
	switch {
	case slices.Contains(snapshotNames[:], base):
		return "written again from the other copy; if both were lost, rebuilt from the segments, which can bring back deleted records, and a topic that had just been deleted"
	case strings.HasPrefix(base, keysPrefix):
		return "the readable idempotency keys were kept; a retry with one of the others will be appended again"
	case strings.HasSuffix(base, ".wal"):
		return "the readable frames were kept; readers get a tombstone for the rest, and a delete among them must be made again"
	default:
		return "the readable records were kept; readers get a tombstone for the rest"
	}
}

// setAside copies a file, if it is there, and returns where to.
func (r *recovery) setAside(path string) (string, error) {
	data, err := vfs.ReadFrom(r.options.FS, path, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	dir := filepath.Join(r.options.Dir, damagedDir)
	kept := filepath.Join(dir, fmt.Sprintf("%s.%d", filepath.Base(path), r.now()))
	if err := r.options.FS.MakeDir(dir); err != nil {
		return "", err
	}
	return kept, vfs.Replace(r.options.FS, kept, data)
}

// patchSegment replaces part i by a segment with its good blocks, and gaps
// between them.
func (r *recovery) patchSegment(t *Topic, i int, _ *frame.DamageError) error {
	old := t.log.parts[i]
	piece, _ := r.wholeFile(r.store.Path(old.file.Name))() // whatever can be read of it
	piece.Data = piece.Data[:min(int64(len(piece.Data)), old.file.Size)]
	patch := r.newPatcher(t, *t.log.before(i))
	frame.Salvage(piece, func(offset int64, payload []byte) { _ = segment.Blocks(patch.add)(offset, payload) })
	patch.add(segment.Block{Extent: old.Next()})
	t.addLive(tally{}.minus(old.live))
	return r.installPatch(t, i, patch)
}

// patcher writes a segment from blocks that may have holes between them.
type patcher struct {
	rewriter
	topic *Topic
	end   segment.Extent // of the log so far
}

func (r *recovery) newPatcher(t *Topic, end segment.Extent) *patcher {
	for _, f := range r.files[t.id] {
		t.files.next = max(t.files.next, f.Number+1)
	}
	return &patcher{rewriter{writer: t.newSegment(), blockSize: r.options.sizes.block, space: r.space}, t, end}
}

// add takes a block, which may be empty, and passes over what it has had already.
func (p *patcher) add(block segment.Block) {
	entries := block.Entries
	for len(entries) > 0 && entries[0].Seq <= p.end.Last {
		entries = entries[1:]
	}
	if block.First > p.end.Last+1 {
		// Each stream stood, at the end of the hole, where its first entry in
		// this block says, or else where the block ends.
		hole := p.end.Next()
		hole.Last, hole.End = block.First-1, nil
		for _, point := range block.End {
			if first := slices.IndexFunc(entries, func(e record.Entry) bool { return e.Stream == point.Stream }); first >= 0 {
				point.Position = entries[first].After
			}
			hole.End.Advance(point.Stream, point.Position)
		}
		p.topic.log.missing = p.topic.log.missing.Union(record.Between(p.end.End, hole.End))
		gap := record.Gap{Reason: record.Restart, Missed: min(uint64(hole.Last-p.end.Last), p.end.End.Behind(hole.End))}
		if len(entries) == 0 {
			hole.Time, hole.CatalogIndex = block.Time, block.CatalogIndex
		}
		p.rewriter.add(hole, []record.Entry{{Seq: hole.First, Last: hole.Last, Time: hole.Time, Batch: record.Batch{Gap: gap}}})
		p.end = hole
	}
	if block.Last > p.end.Last {
		block.First = p.end.Last + 1
		p.rewriter.add(block.Extent, entries)
		p.end = block.Extent
	}
}

// installPatch makes what patch has written part i of the log.
func (r *recovery) installPatch(t *Topic, i int, patch *patcher) error {
	p, err := patch.finish()
	if err != nil {
		return err
	}
	r.files[t.id] = append(r.files[t.id], p.file)
	t.replaceParts(i, min(i+1, len(t.log.parts)), p)
	t.log.open.Extent = t.log.before(len(t.log.parts)).Next()
	p.live, err = t.log.recount(r.store, i)
	t.addLive(p.live)
	t.own, t.files.written = 0, t.log.head()
	t.holdWrites()
	return err
}

// rebuildTopics makes topics again from their records: all of them when no
// snapshot is left, and otherwise those whose definition the WAL has lost. It
// cannot know what had been evicted or deleted, and the catalog will have to say
// what each is called.
func (r *recovery) rebuildTopics(haveSnapshot bool) error {
	for id, b := range r.backlogs {
		if !b.erased && r.files[id] == nil {
			r.files[id] = nil // it lives in the WAL alone
		}
	}
	for id, files := range r.files {
		if r.backlog(id).erased || haveSnapshot && r.topics[id] != nil {
			continue
		}
		if r.topics[id] == nil {
			r.addTopic(r.newTopic(Spec{ID: id, Name: "recovered-" + id.String(), Class: record.Disk, KeyWindow: recoveredKeyWindow, Mirrored: true}, 0))
		}
		if err := r.rebuildTopic(r.topics[id], files); err != nil {
			return err
		}
	}
	return nil
}

func (r *recovery) rebuildTopic(t *Topic, files []segment.File) error {
	// A rewritten segment has a later number than those that follow it in the log.
	starts := map[uint64]record.Seq{}
	for _, f := range files {
		if _, err := r.readUnlisted(f.Name, func(b segment.Block) { starts[f.Number] = cmp.Or(starts[f.Number], b.First) }); err != nil {
			return err
		}
	}
	files = slices.Clone(files)
	slices.SortFunc(files, func(a, b segment.File) int {
		return cmp.Or(cmp.Compare(starts[a.Number], starts[b.Number]), cmp.Compare(b.Number, a.Number))
	})
	for _, f := range files {
		patch := r.newPatcher(t, t.log.open.Extent)
		_, err := r.readUnlisted(f.Name, func(b segment.Block) {
			patch.add(b)
			for i := range b.Entries {
				t.noteStream(&b.Entries[i])
			}
		})
		if err == nil && patch.end.Last > t.log.head() {
			err = r.installPatch(t, len(t.log.parts), patch)
		}
		if err != nil {
			return err
		}
	}
	b, head := r.backlog(t.id), t.log.head()
	for _, e := range b.entries {
		head = max(head, e.Last)
	}
	b.damaged, t.reserved, t.files.scan = true, head+r.options.sizes.reserve, scanPoint{fresh: t.files.next}
	return nil
}
