package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

func (r *rig) contents() map[string]string {
	contents := map[string]string{}
	for _, path := range r.disk.Paths() {
		data, _ := vfs.ReadFrom(r.disk, path, 0)
		contents[path] = string(data)
	}
	return contents
}

// fullest returns the file with a suffix that has the most in frames, and how much.
// Of the WAL it takes only the files that a start would read.
func (r *rig) fullest(suffix string) (path string, size int64) {
	e := newEngine(r.current())
	saved, _, err := e.readSnapshots()
	r.must(err)
	live, _, err := e.laneFiles(record.Fsync).Since(saved.marks[record.Fsync])
	r.must(err)
	for name, data := range r.contents() {
		end := int64(frame.HeaderSize)
		frame.Salvage(frame.Piece{Path: name, Data: []byte(data)}, func(at int64, payload []byte) { end = at + int64(len(payload)) })
		if strings.HasSuffix(name, suffix) && end > size && (suffix != ".wal" || slices.Contains(live, name)) {
			path, size = name, end
		}
	}
	return path, size
}

func TestDamageIsNamedAndARepairLeavesATombstone(t *testing.T) {
	for _, suffix := range []string{".wal", ".seg"} {
		t.Run(suffix, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Fsync})
				texts := numbered(0, 195)
				r.fill(1, texts)
				r.kill()
				path, size := r.fullest(suffix)
				r.disk.FlipBit(path, size/2)

				before := r.contents()
				report, err := Check(r.current())
				if r.must(err); len(report.Findings) != 1 || report.Findings[0].Path != path {
					r.Errorf("the check found %+v", report.Findings)
				}
				if err = r.tryOpen(); err == nil {
					_, err = readOn(r.Topic(1), Query{})
					r.stop()
				} else if !maps.Equal(before, r.contents()) {
					r.Error("a start that failed has changed the directory")
				}
				if damage, ok := errors.AsType[*frame.DamageError](err); !ok || damage.Path != path || damage.Offset > size/2 || damage.Offset < size/2-1500 {
					r.Fatalf("damage at %d of %s gave %v", size/2, path, err)
				}

				_, err = Repair(r.current())
				r.must(err)
				r.open()
				got := r.read(1, Query{})
				for i, text := range texts {
					kept := slices.ContainsFunc(got.items, func(item Item) bool { return int(item.Seq) == i+1 && string(item.Data) == text })
					if kept == got.wasTold(record.Seq(i+1)) {
						r.Errorf("record %d: kept %v, with the tombstones %v", i+1, kept, got.tombstones)
					}
				}
				if len(got.items) < 170 || !slices.Contains(slices.Collect(maps.Values(r.contents())), before[path]) {
					r.Errorf("%d records are left, and the damaged file should have been kept", len(got.items))
				}
			})
		})
	}
}

func TestLostSnapshotsCostNoRecord(t *testing.T) {
	harms := map[string]func(*rig, string){
		"damaged": func(r *rig, path string) { r.disk.FlipBit(path, 60) },
		"removed": func(r *rig, path string) { r.must(r.disk.Remove(path)) },
	}
	for name, harm := range harms {
		for _, copies := range [][]string{snapshotNames[:1], snapshotNames[1:], snapshotNames[:]} {
			t.Run(fmt.Sprint(name, copies), func(t *testing.T) {
				onRig(t, func(r *rig) {
					r.define(Spec{ID: 1, Class: record.Fsync})
					texts := numbered(0, 195)
					r.fill(1, texts)
					r.kill()
					for _, name := range copies {
						harm(r, "/data/"+name)
					}
					before := r.contents()
					if err := r.tryOpen(); len(copies) == 1 {
						r.must(err)
						r.expect(1, texts...)
						return
					} else if _, ok := errors.AsType[*frame.DamageError](err); !ok || !maps.Equal(before, r.contents()) {
						r.Fatalf("a start with no snapshot should fail and change nothing, and gave %v", err)
					}
					_, err := Repair(r.current())
					r.must(err)
					r.open()
					if got := r.read(1, Query{}).texts(); !slices.Equal(got, texts) {
						r.Errorf("%d of %d records are left", len(got), len(texts))
					}
				})
			})
		}
	}
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	for _, suffix := range []string{"snapshot-a", "snapshot-b", ".wal", ".seg", "keys-000000000001"} {
		t.Run(suffix, func(t *testing.T) {
			onRig(t, func(r *rig) {
				r.define(Spec{ID: 1, Class: record.Fsync})
				r.fill(1, numbered(0, 195))
				r.kill()
				path, _ := r.fullest(suffix)
				old := r.contents()[path]
				f, err := r.disk.Open(path)
				r.must(err)
				newer := frame.Format{Magic: old[:8], Version: binary.LittleEndian.Uint32([]byte(old[8:])) + 1}
				_, err = f.WriteAt(newer.AppendHeader(nil), 0)
				r.must(errors.Join(err, f.Close()))

				before := r.contents()
				_, repairErr := Repair(r.current())
				if err = r.tryOpen(); err == nil && suffix == ".seg" {
					// A start does not read segments, so that it takes no longer with more of them.
					_, err = readOn(r.Topic(1), Query{})
				} else if !maps.Equal(before, r.contents()) {
					r.Error("the directory has changed")
				}
				for _, err := range []error{repairErr, err} {
					if refusal, ok := errors.AsType[*frame.VersionError](err); !ok || refusal.Path != path {
						r.Errorf("got %v", err)
					}
				}
			})
		})
	}
}

func TestEveryFileStartsWithAMagicAndNoNameIsAPath(t *testing.T) {
	onRig(t, func(r *rig) {
		r.must(r.Define(Spec{ID: 1, Name: "../secret", Class: record.Disk}))
		r.fill(1, numbered(0, 195))
		for path, data := range r.contents() {
			if !strings.HasPrefix(data, "TMESH") || data[8] != 1 || strings.Contains(path, "secret") {
				r.Errorf("%s starts with %.12q", path, data)
			}
		}
	})
}

// The disk is real, because every folder exists on the one in memory.
func TestACheckMakesNoFolderThatIsMissing(t *testing.T) {
	for name, used := range map[string]bool{"never used": false, "used": true} {
		t.Run(name, func(t *testing.T) {
			options := Options{Dir: t.TempDir(), Member: self, Shards: 1, sizes: tiny}
			if used {
				e, err := Open(options)
				must(t, err)
				must(t, e.Define(Spec{ID: 1, Class: record.Disk}))
				_, err = e.Topic(1).Append(t.Context(), Write{Records: recordsOf("a")})
				must(t, err)
				must(t, e.Close())
			}
			folders := []string{filepath.Join(options.Dir, walDir), filepath.Join(options.Dir, segmentsDir)}
			for _, folder := range folders {
				must(t, os.RemoveAll(folder))
			}
			if report, err := Check(options); err != nil || (len(report.Findings) > 0) != used {
				t.Errorf("the check gave %+v, %v", report, err)
			}
			for _, folder := range folders {
				if _, err := os.Stat(folder); err == nil {
					t.Errorf("the check made %s", folder)
				}
			}
		})
	}
}
