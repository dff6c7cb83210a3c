package collector

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"
)

func TestTheHeapKeepsToTheBudgetButAlwaysHasRoom(t *testing.T) {
	const budget = 200 << 20
	for live := int64(0); live < 100*budget; live += 1 << 20 {
		percent := int64(growth(live, budget))
		if percent < minPercent {
			t.Fatalf("with %d bytes live the heap may grow by only %d%%", live, percent)
		}
		if goal := live + live*percent/100; live <= budget*4/5 && goal > budget {
			t.Fatalf("with %d bytes live the heap may grow to %d, past the budget", live, goal)
		}
	}
}

func percentInForce() uint64 {
	sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func TestTheUsersOwnTuningIsLeftAlone(t *testing.T) {
	for name, value := range map[string]string{"GOGC": "100", "GOMEMLIMIT": "1GiB"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(name, value)
			before := percentInForce()
			Pace(t.Context(), 1, 1<<30)
			if after := percentInForce(); after != before {
				t.Errorf("the pace went from %d%% to %d%%", before, after)
			}
		})
	}
}

func TestThePaceFollowsWhatIsLive(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	collectUntil := func(percent uint64) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); percentInForce() != percent; runtime.GC() {
			if time.Now().After(deadline) {
				t.Fatalf("the pace is %d%%, want %d%%", percentInForce(), percent)
			}
		}
	}
	Pace(t.Context(), 1, 0)
	held := make([]byte, workingBytes)
	collectUntil(minPercent)
	runtime.KeepAlive(held)
	collectUntil(maxPercent)
}
