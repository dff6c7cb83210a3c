package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Report is the outcome of Check or Repair.
type Report struct {
	Files    int   // examined
	Records  int64 // live
	Findings []Finding
}

// Finding is one damaged place. Repair fills in the Remedy.
type Finding struct {
	Path            string
	Offset          int64
	Problem, Remedy string
}

func (r *Report) add(damage *frame.DamageError, remedy string) {
	r.Findings = append(r.Findings, Finding{damage.Path, damage.Offset, damage.Problem, remedy})
}

// Check verifies every checksum in a stopped node's directory and changes
// nothing. The torn end that a crash leaves is not a finding.
func Check(options Options) (Report, error) {
	var report Report
	options = options.withDefaults()
	options.FS = asFound{options.FS, filepath.Clean(options.Dir)}
	r := &recovery{Engine: newEngine(options), damaged: func(damage *frame.DamageError) error {
		report.add(damage, "")
		return nil
	}}
	r.repair = func(haveSnapshot bool) error {
		if !haveSnapshot {
			return r.checkUnlisted()
		}
		return r.eachDamagedSegment(func(t *Topic, i int, _ *frame.DamageError) error {
			// It stands in as an empty block, so that the rest can be examined.
			t.addLive(tally{}.minus(t.log.parts[i].live))
			t.log.parts[i] = &part{Extent: t.log.parts[i].Emptied()}
			return nil
		})
	}
	err := r.count(&report)
	if err == nil {
		err = r.load()
	}
	report.Records = r.liveRecords()
	return report, err
}

// asFound makes no folder, and lists one that is missing below the root as empty.
type asFound struct {
	vfs.FS
	root string
}

func (asFound) MakeDir(string) error { return nil }

func (f asFound) List(dir string) ([]vfs.Info, error) {
	files, err := f.FS.List(dir)
	if errors.Is(err, fs.ErrNotExist) && filepath.Clean(dir) != f.root {
		return nil, nil
	}
	return files, err
}

func (r *recovery) count(report *Report) error {
	for _, dir := range []string{"", walDir, segmentsDir} {
		files, err := r.options.FS.List(filepath.Join(r.options.Dir, dir))
		if err != nil {
			return fmt.Errorf("list the records: %w", err)
		}
		report.Files += len(files)
	}
	return nil
}

func (r *recovery) liveRecords() int64 {
	for _, t := range r.Topics() {
		_ = t.settle() // damage has been reported
	}
	return r.records.Load()
}

// eachDamagedSegment reads all listed segments in full.
func (r *recovery) eachDamagedSegment(found func(t *Topic, i int, damage *frame.DamageError) error) error {
	for _, t := range r.topics {
		for i, p := range t.log.parts {
			damage, err := r.verify(p.file)
			if damage != nil {
				_ = r.damaged(damage)
				err = found(t, i, damage)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *recovery) verify(f segment.File) (*frame.DamageError, error) {
	err := r.store.Scan(f, 0, func(segment.Block) {})
	if errors.Is(err, fs.ErrNotExist) {
		return &frame.DamageError{Path: r.store.Path(f.Name), Problem: fileMissing}, nil
	}
	if damage, ok := errors.AsType[*frame.DamageError](err); ok {
		return damage, nil
	}
	return nil, err
}

// checkUnlisted examines the segments when no snapshot says how long each is.
func (r *recovery) checkUnlisted() error {
	for _, files := range r.files {
		for _, f := range files {
			if _, err := r.readUnlisted(f.Name, func(segment.Block) {}); err != nil {
				return err
			}
		}
	}
	r.files = map[record.TopicID][]segment.File{}
	return nil
}

// readUnlisted visits the good blocks of a file, and reports whether it is damaged.
func (r *recovery) readUnlisted(name segment.Name, visit func(segment.Block)) (damaged bool, err error) {
	read := r.wholeFile(r.store.Path(name))
	piece, err := read()
	if err != nil {
		return false, err
	}
	err = segment.Format.ScanTail(piece, segment.Blocks(visit))
	return err != nil, r.salvage(err, read, segment.Blocks(visit))
}
