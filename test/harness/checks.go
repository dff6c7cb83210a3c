package harness

import (
	"fmt"
	"os"
	"testing"
	"time"
)

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Lacking ends a test that this machine cannot run: it fails in CI, and is skipped
// elsewhere.
func Lacking(t testing.TB, what string, cause error) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s: %v", what, cause)
	}
	t.Skipf("this test needs %s: %v", what, cause)
}

// patience is how long anything may take. It only decides how soon a test fails.
const patience = 90 * time.Second

// Eventually waits until check finds nothing wrong, and else ends the test with
// its last complaint.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("still after %v: %v", patience, err)
		}
		<-time.After(pause)
	}
}

// Difference says where two lists first differ, or returns nil.
func Difference[T comparable](got, want []T) error {
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return fmt.Errorf("item %d of %d is %+v, want %+v of %d", i, len(got), got[i], want[i], len(want))
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("there are %d items, want %d", len(got), len(want))
	}
	return nil
}
