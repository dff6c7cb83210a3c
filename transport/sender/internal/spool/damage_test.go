package spool

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func change(t *testing.T, dir string, number uint64, edit func([]byte) []byte) {
	path := filepath.Join(dir, segmentName(number))
	data, _ := os.ReadFile(path) // it may be one to create
	must(t, os.WriteFile(path, edit(data), 0o600))
}

func flip(at int) func([]byte) []byte {
	return func(data []byte) []byte {
		data[at] ^= 4
		return data
	}
}

func cut(at int) func([]byte) []byte { return func(data []byte) []byte { return data[:at] } }

func zero(from, to int) func([]byte) []byte {
	return func(data []byte) []byte {
		clear(data[from:to])
		return data
	}
}

func TestATornWriteIsDroppedAndOtherDamageIsReportedAndKept(t *testing.T) {
	dir := t.TempDir()
	fill(t, open(t, dir), 11) // two sealed segments, and one with three frames
	for name, c := range map[string]struct {
		segment uint64
		edit    func([]byte) []byte
		lost    string
		damage  int // ranges
	}{
		"a frame without its marker":    {3, zero(frameAt(2), frameAt(2)+4), " 11", 0},
		"half a frame":                  {3, zero(frameAt(2)+60, frameAt(3)), " 11", 0},
		"a file that ends in a frame":   {3, cut(frameAt(2) + 9), " 11", 0},
		"a segment just created":        {4, cut(0), "", 0},
		"a segment with half a header":  {4, func([]byte) []byte { return header(headerBytes, 0)[:9] }, "", 0},
		"a segment just allocated":      {4, func([]byte) []byte { return append(header(headerBytes, 0), make([]byte, 480)...) }, "", 0},
		"a seal before its truncation":  {2, func(data []byte) []byte { return append(data, make([]byte, 24)...) }, "", 0},
		"a header lost with the power":  {3, zero(0, headerBytes), "", 0},
		"a bit in the mark of the done": {1, flip(doneAt + 1), "", 0},

		"a bit in a message":            {3, flip(frameAt(1) + 50), " 10", 1},
		"a bit in a length":             {1, flip(frameAt(1) + lengthAt + 1), " 2", 1},
		"a bit in a sealed last frame":  {2, flip(frameAt(3) + fsnAt), " 8", 1},
		"zeros at a sealed segment end": {2, zero(frameAt(2), frameAt(4)), " 7 8", 1},
		"a sealed segment cut short":    {2, cut(frameAt(2) + 9), " 7 8", 1},
		"a sealed segment emptied":      {2, cut(0), " 5 6 7 8", 1},
		"a sealed segment zeroed":       {2, zero(0, frameAt(4)), " 5 6 7 8", 1},
		"a bit in the version":          {2, flip(versionAt), "", 1},
		"garbage for a segment":         {2, func([]byte) []byte { return bytes.Repeat([]byte("x"), 100) }, " 5 6 7 8", 2},
	} {
		t.Run(name, func(t *testing.T) {
			dir := snapshot(t, dir)
			change(t, dir, c.segment, c.edit)
			damaged, _ := os.ReadFile(filepath.Join(dir, segmentName(c.segment)))
			s := open(t, dir)
			damage, err := s.Tidy()
			if must(t, err); len(damage) != c.damage {
				t.Fatalf("the damage is %+v", damage)
			}
			must(t, s.Append(message(12), 1))
			if got, want := numbers(frames(t, s, true)), strings.Replace("1 2 3 4 5 6 7 8 9 10 11 12", c.lost, "", 1); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
			closeCleanly(t, s)
			for _, d := range damage {
				kept, _ := os.ReadFile(d.Kept)
				if want := damaged[d.Offset:min(int(d.Offset+d.Bytes), len(damaged))]; !bytes.Equal(kept, want) || filepath.Base(d.Path) != segmentName(c.segment) {
					t.Errorf("%+v keeps %q, want %q", d, kept, want)
				}
			}
		})
	}
}

func TestAMissingSegmentIsReported(t *testing.T) {
	dir := t.TempDir()
	fill(t, open(t, dir), 11)
	dir = snapshot(t, dir)
	must(t, os.Remove(filepath.Join(dir, segmentName(2))))
	s := open(t, dir)
	if damage, _ := s.Tidy(); len(damage) != 1 || filepath.Base(damage[0].Path) != segmentName(2) {
		t.Errorf("the damage is %+v", damage)
	}
	if got := numbers(frames(t, s, true)); got != "1 2 3 4 9 10 11" {
		t.Error(got)
	}
}

func TestDamageAfterTheOpeningIsNeverRead(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	fill(t, s, 7)
	sent := frames(t, s, false)[0]
	change(t, dir, 1, flip(frameAt(0)+50))
	change(t, dir, 1, flip(frameAt(2)+50))
	if got := numbers(frames(t, s, false)); got != "2 4 5 6 7" {
		t.Error(got)
	}
	s.Trim(sent)
	if damage, err := s.Tidy(); len(damage) != 2 || err != nil || s.State().Frames != 5 {
		t.Errorf("%+v, %v, %+v", damage, err, s.State())
	}
}

func TestAFileCutUnderItsMappingGivesAnErrorAndNotASignal(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody cut a mapped file")
	}
	dir := t.TempDir()
	s := open(t, dir)
	fill(t, s, 1)
	must(t, os.Truncate(filepath.Join(dir, segmentName(1)), 0))
	if err := s.Append(message(2), 1); err == nil {
		t.Fatal("the write passed")
	}
	must(t, s.Append(message(3), 1))
	got := numbers(frames(t, s, true))
	if damage, _ := s.Tidy(); got != "3" || len(damage) != 1 {
		t.Errorf("the frames are %s, and the damage is %+v", got, damage)
	}
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	fill(t, open(t, dir), 6)
	dir = snapshot(t, dir)
	change(t, dir, 1, func(data []byte) []byte { return slices.Replace(data, versionAt, doneAt, appendPair(nil, 2)...) })
	_, before := segmentFiles(t, dir)
	for range 2 { // a failure frees the lock
		if _, err := Open(dir, small, 0); !errors.As(err, new(*VersionError)) {
			t.Fatal(err)
		}
	}
	if _, after := segmentFiles(t, dir); after != before {
		t.Errorf("the segments had %d bytes, and now have %d", before, after)
	}
}

func FuzzRecover(f *testing.F) {
	dir := f.TempDir()
	s := open(f, dir)
	fill(f, s, 6)
	s.Trim(frames(f, s, false)[0])
	for number := range uint64(2) {
		data, err := os.ReadFile(filepath.Join(dir, segmentName(number+1)))
		must(f, err)
		f.Add(data, uint16(0))
		f.Add(data, uint16(frameAt(1)+50))
	}
	syncFile = func(*os.File) error { return nil }
	defer func() { syncFile = (*os.File).Sync }()
	f.Fuzz(func(t *testing.T, data []byte, laterFlip uint16) {
		dir := t.TempDir()
		change(t, dir, 1, func([]byte) []byte { return data })
		summary, _ := Inspect(dir)
		s, err := Open(dir, Limits{TotalBytes: 1 << 31, SegmentBytes: 512}, 0)
		if errors.As(err, new(*VersionError)) {
			return
		}
		must(t, err)
		if got := frames(t, s, false); int64(len(got)) != summary.Frames || s.State().Tally != summary.Tally {
			t.Fatalf("%d frames can be read of %+v, and a look found %+v", len(got), s.State(), summary)
		}
		must(t, s.Append([]byte("new"), 1))
		if now, _ := os.ReadFile(filepath.Join(dir, segmentName(1))); laterFlip > 0 && int(laterFlip) < len(now) && summary.Frames > 0 {
			change(t, dir, 1, flip(int(laterFlip)))
		}
		got := frames(t, s, true)
		for _, frame := range got[:len(got)-1] {
			whole := make([]byte, frame.Bytes)
			if putFrame(whole, frame.ID, int(frame.Records), frame.Message); !bytes.Contains(data, whole) {
				t.Fatalf("the frame %+v was never written", frame)
			}
		}
		if _, err := s.Close(false); err != nil || string(got[len(got)-1].Message) != "new" || Wanting(dir) {
			t.Fatalf("%v after %+v", err, got)
		}
	})
}

// FuzzScan needs no files, and so gets much further than FuzzRecover in the same time.
func FuzzScan(f *testing.F) {
	s := InMemory(small)
	fill(f, s, 3)
	for _, head := range [][]byte{header(headerBytes, 0), header(frameAt(1), frameAt(3))} {
		f.Add(append(head, s.segments[0].space[headerBytes:]...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, _, err := scan(data)
		if err != nil {
			return
		}
		// From done to end, every byte is in one sound frame or in one hole.
		var tally Tally
		at := c.pastHoles(c.done)
		for at < c.end {
			frame, sound := parseFrame(data[min(at, len(data)):])
			if !sound {
				t.Fatalf("offset %d of %+v is neither a frame nor damage", at, c)
			}
			tally.add(frame.Tally)
			at = c.pastHoles(at + int(frame.Bytes))
		}
		if at != c.end || tally != c.tally {
			t.Fatalf("%+v ends at %d with %+v", c, at, tally)
		}
	})
}
