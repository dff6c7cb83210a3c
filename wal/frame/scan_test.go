package frame

import (
	"errors"
	"slices"
	"testing"
)

var testFormat = Format{Magic: "TESTFILE", Version: 1}

// fileOf frames the payloads. Each frame vouches for all before it, up to synced.
func fileOf(synced int, payloads ...string) (data []byte, starts []int64) {
	data = testFormat.AppendHeader(nil)
	for i, payload := range payloads {
		starts = append(starts, int64(len(data)))
		data = append(Begin(data), payload...)
		SaltOf("f").Seal(data[starts[i]:], starts[i], starts[min(i, synced)])
	}
	return data, starts
}

func scanTail(data []byte) (payloads []string, err error) {
	err = testFormat.ScanTail(Piece{Path: "/dir/f", Data: data}, func(_ int64, payload []byte) error {
		payloads = append(payloads, string(payload))
		return nil
	})
	return payloads, err
}

func TestAFileThatIsCutAnywhereYieldsItsWholeFrames(t *testing.T) {
	want := []string{"one", "two", "three"}
	data, starts := fileOf(3, want...)
	for size := range len(data) {
		whole := max(slices.IndexFunc(append(starts, int64(len(data))), func(at int64) bool { return at > int64(size) })-1, 0)
		if got, err := scanTail(data[:size]); err != nil || !slices.Equal(got, want[:whole]) {
			t.Errorf("the first %d bytes gave %q, %v", size, got, err)
		}
	}
}

func TestBadBytesAreDamageOnlyIfALaterFrameVouchesForThem(t *testing.T) {
	data, starts := fileOf(2, "one", "two", "three", "four")
	for at := range int64(len(data)) {
		data[at] ^= 1
		_, err := scanTail(data)
		data[at] ^= 1
		damage, isDamage := errors.AsType[*DamageError](err)
		if isDamage != (at < starts[2]) || isDamage && (damage.Offset > at || damage.Path != "/dir/f") {
			t.Errorf("a bad byte at %d gave %v", at, err)
		}
	}
}

func TestAFrameIsValidOnlyInItsPlace(t *testing.T) {
	data, starts := fileOf(0, "one", "two")
	if got, _ := scanTail(slices.Delete(slices.Clone(data), int(starts[0]), int(starts[1]))); len(got) > 0 {
		t.Errorf("a frame that was moved gave %q", got)
	}
	if err := testFormat.Scan(Piece{Path: "other", Data: data}, func(int64, []byte) error { return nil }); err == nil {
		t.Error("the frames of another file were accepted")
	}
}

// FuzzScan overwrites a part of a good file, which must never yield a payload
// that was not written, nor pass over one in silence unless it is at the end.
func FuzzScan(f *testing.F) {
	want := []string{"one", "two two", "three three three"}
	good, starts := fileOf(3, append(want, "")...)
	f.Add(uint8(45), []byte{1, 2, 3})
	f.Add(uint8(0), good[20:50])
	f.Fuzz(func(t *testing.T, at uint8, junk []byte) {
		data := append(slices.Clone(good), make([]byte, max(int(at)+len(junk)-len(good), 0))...)
		copy(data[at:], junk)
		got, err := scanTail(data)
		proofIntact := slices.Equal(data[starts[3]:len(good)], good[starts[3]:])
		if len(got) > len(want) || !slices.Equal(got, want[:len(got)]) || proofIntact && err == nil && len(got) < len(want) {
			t.Fatalf("got %q, %v", got, err)
		}
		Salvage(Piece{Path: "f", Data: data}, func(_ int64, payload []byte) {
			if !slices.Contains(want, string(payload)) {
				t.Fatalf("salvaged %q", payload)
			}
		})
	})
}
