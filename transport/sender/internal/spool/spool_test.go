package spool

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
)

var small = Limits{TotalBytes: 4096, SegmentBytes: 512}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Spool {
	t.Helper()
	s, err := Open(dir, small, 0)
	must(t, err)
	t.Cleanup(func() { _, _ = s.Close(false) })
	return s
}

func closeCleanly(t *testing.T, s *Spool) {
	t.Helper()
	if damage, err := s.Close(true); damage != nil || err != nil {
		t.Fatal(damage, err)
	}
}

// message is such that four frames fill a small segment.
func message(n int) []byte { return fmt.Appendf(nil, "%-70d", n) }

func frameAt(i int) int { return headerBytes + i*(frameHeaderBytes+70) }

func fill(t testing.TB, s *Spool, count int) {
	t.Helper()
	for n := 1; n <= count; n++ {
		must(t, s.Append(message(n), 1))
	}
}

// frames returns all that can be read, and trims it if asked to.
func frames(t testing.TB, s *Spool, trim bool) (all []Frame) {
	t.Helper()
	for at := s.Head(); ; {
		f, found, err := s.Read(at, new([]byte))
		if must(t, err); !found {
			return all
		}
		if all, at = append(all, f), f.End; trim {
			s.Trim(f)
		}
	}
}

func numbers(all []Frame) string {
	var text []byte
	for _, f := range all {
		text = append(text, f.Message...)
	}
	return strings.Join(strings.Fields(string(text)), " ")
}

func segmentFiles(t *testing.T, dir string) (paths []string, size int64) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.seg"))
	must(t, err)
	for _, path := range paths {
		info, err := os.Stat(path)
		must(t, err)
		size += info.Size()
	}
	return paths, size
}

// snapshot returns a slot as a killed process would leave it.
func snapshot(t *testing.T, dir string) string {
	to := t.TempDir()
	must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

func TestASpoolIsABoundedQueueThroughCrashesAndRestarts(t *testing.T) {
	const seed = 21
	t.Log("seed", seed)
	for _, onDisk := range []bool{false, true} {
		random, dir, s := rand.New(rand.NewPCG(seed, 0)), t.TempDir(), InMemory(small)
		if onDisk {
			s = open(t, dir)
		}
		var want []Frame
		for step := range 1500 {
			switch choice := random.IntN(20); {
			case choice < 10:
				next := Frame{ID: s.next, Message: bytes.Repeat([]byte{byte(step)}, random.IntN(1<<random.IntN(11)))}
				if err := s.Append(next.Message, 2); err == nil {
					want = append(want, next)
				} else if !errors.Is(err, ErrFull) || len(want) == 0 {
					t.Fatalf("step %d, with %d frames: %v", step, len(want), err)
				}
			case choice < 19 && len(want) > 0:
				s.Trim(frames(t, s, false)[0])
				want = want[1:]
			case onDisk && step%2 == 0:
				dir = snapshot(t, dir)
				s = open(t, dir)
			case onDisk:
				_, err := s.Close(false)
				must(t, err)
				s = open(t, dir)
			}
			same := func(a, b Frame) bool { return a.ID == b.ID && bytes.Equal(a.Message, b.Message) }
			state := s.State()
			if got := frames(t, s, false); !slices.EqualFunc(got, want, same) || state.Records != 2*int64(len(want)) ||
				state.Published-state.Trimmed != uint64(len(want)) || s.Passed(s.End()) != (len(want) == 0) {
				t.Fatalf("step %d: there are %d frames and %+v, want %d", step, len(got), state, len(want))
			}
			damage, err := s.Tidy()
			if _, size := segmentFiles(t, dir); size > small.TotalBytes || s.size > small.TotalBytes || damage != nil || err != nil {
				t.Fatalf("step %d: %d bytes, %v, %v", step, size, damage, err)
			}
		}
		frames(t, s, true)
		closeCleanly(t, s)
		if paths, _ := segmentFiles(t, dir); paths != nil {
			t.Errorf("an empty spool has left %v", paths)
		}
	}
}

func TestASyncCoversEveryNewFrameAndNameAndAFailureIsNotForgotten(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	var synced []string
	var failure error
	syncFile = func(f *os.File) error {
		synced = append(synced, strings.TrimLeft(strings.TrimPrefix(f.Name(), dir), `/\0`))
		return failure
	}
	defer func() { syncFile = (*os.File).Sync }()
	expect := func(want ...string) {
		t.Helper()
		synced = nil
		err := s.Sync()
		if runtime.GOOS == "windows" {
			want = slices.DeleteFunc(want, func(name string) bool { return name == "" })
		}
		if slices.Sort(synced); !errors.Is(err, failure) || !slices.Equal(synced, want) {
			t.Fatalf("synced %q with %v, want %q with %v", synced, err, want, failure)
		}
	}
	fill(t, s, 5)
	expect("", "1.seg", "2.seg")
	expect()
	fill(t, s, 1)
	failure = syscall.EIO
	expect("2.seg")
	if failure = nil; len(s.slot.doubted) != 1 {
		t.Error("the segment will not be written again")
	}
	expect("2.seg")
	if got := numbers(frames(t, s, false)); got != "1 2 3 4 5 1" {
		t.Error(got)
	}
}
