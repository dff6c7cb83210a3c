package wal

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func replayed(t *testing.T, files Files, from Mark) (payloads []string) {
	t.Helper()
	present, missing, err := files.Since(from)
	if err != nil || len(missing) > 0 {
		t.Fatalf("missing %v: %v", missing, err)
	}
	for _, path := range present {
		must(t, Replay(files.FS, path, func(_ int64, payload []byte) error {
			payloads = append(payloads, string(payload))
			return nil
		}))
	}
	return payloads
}

func commit(l *Log, key uint64, text string) error {
	_, err := l.Commit(key, Payload{Head: []byte(text[:1]), Body: []byte(text[1:])})
	return err
}

func TestEachKeyIsReplayedInOrderAcrossRotations(t *testing.T) {
	for _, mode := range []Mode{Queued, Written, Synced} {
		files := Files{FS: vfs.OS, Dir: t.TempDir(), Name: "log"}
		l, err := Open(Options{Files: files, Mode: mode, Shards: 3}, Mark{})
		must(t, err)
		var writers sync.WaitGroup
		for key := range uint64(8) {
			writers.Go(func() {
				for i := range 40 {
					if err := commit(l, key, fmt.Sprintf("%d:%03d", key, i)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		for range 3 {
			_, err := l.Rotate(false)
			must(t, err)
		}
		writers.Wait()
		must(t, l.Close())
		got := replayed(t, files, Mark{})
		slices.SortStableFunc(got, func(a, b string) int { return int(a[0]) - int(b[0]) })
		if len(got) != 320 || !slices.IsSorted(got) {
			t.Errorf("mode %d replays %q", mode, got)
		}
	}
}

func TestAReleaseKeepsWhatCameAfterTheMark(t *testing.T) {
	files := Files{FS: vfs.OS, Dir: t.TempDir(), Name: "log"}
	l, err := Open(Options{Files: files, Mode: Written, Shards: 2}, Mark{})
	must(t, err)
	must(t, commit(l, 0, "old"))
	mark, err := l.Rotate(false)
	must(t, errors.Join(err, commit(l, 0, "new"), commit(l, 1, "idle until now"), l.Release(mark), l.Close()))
	if got := replayed(t, files, Mark{}); !slices.Equal(got, []string{"idle until now", "new"}) {
		t.Errorf("got %q", got)
	}
}

func TestACommitThatMeetsAFullDiskLeavesNoTrace(t *testing.T) {
	disk := faultfs.New()
	l, err := Open(Options{Files: Files{FS: disk, Dir: "/wal", Name: "log"}, Mode: Synced, Shards: 1}, Mark{})
	must(t, err)
	disk.SetFree(30)
	if _, err := l.Commit(0, Payload{Head: []byte("fits")}, Payload{Head: []byte("does not")}); !vfs.IsFull(err) {
		t.Errorf("got %v", err)
	}
	if got := replayed(t, Files{FS: disk.Clone(), Dir: "/wal", Name: "log"}, Mark{}); len(got) > 0 {
		t.Errorf("a replay finds %q", got)
	}
	must(t, errors.Join(commit(l, 0, "later"), l.Close()))
}

func TestABusyShardWritesOverItsOldFilesAndAnIdleOneGivesThemUp(t *testing.T) {
	disk := faultfs.New()
	files := Files{FS: disk, Dir: "/wal", Name: "log"}
	l, err := Open(Options{Files: files, Mode: Synced, Shards: 1, BusyBytes: 40}, Mark{})
	must(t, err)
	turn := func(texts ...string) Mark {
		for _, text := range texts {
			must(t, commit(l, 0, text))
		}
		mark, err := l.Rotate(false)
		must(t, errors.Join(err, l.Release(mark)))
		return mark
	}
	first := disk.Identity(disk.Paths()[0])
	turn("aa", "bb", "cc")
	mark := turn("dd", "ee")
	must(t, commit(l, 0, "ff"))
	if got := replayed(t, Files{FS: disk.PowerLoss(nil), Dir: "/wal", Name: "log"}, mark); !slices.Equal(got, []string{"ff"}) || files.Identity(mark) != first {
		t.Errorf("got %q from %v", got, disk.Paths())
	}
	if _, err := l.Rotate(true); err != nil || len(disk.Paths()) != 2 {
		t.Errorf("a thrifty rotation leaves %v, %v", disk.Paths(), err)
	}
	if turn(); l.HoldsSpace() || len(disk.Paths()) != 1 || files.Identity(turn()) == first {
		t.Errorf("an idle log has %v", disk.Paths())
	}
	must(t, l.Close())
}
