package homes

import (
	"bytes"
	"context"
	"fmt"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

func (n *node) looks(id record.TopicID, look func(*desk) bool) bool {
	d, err := n.desk(id)
	must(n.t, err)
	d.mu.Lock()
	defer d.mu.Unlock()
	return look(d)
}

func TestAQueueOnWhichNoCallWaitsCostsNoGoroutine(t *testing.T) {
	n := startLone(t)
	for i := range 20 {
		q := n.put(fmt.Sprint("q", i), `{"type":"queue","claim_jitter_ms":1,"leases_durable":true,"max_deliveries":1,"dead_letter":"dead"}`)
		n.append(q, 2)
		n.claim(q, 1)
		n.expireLeases()
		n.claim(q, 1)
	}
	eventually(t, "no desk has a goroutine", func() bool {
		var stacks strings.Builder
		must(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		return !strings.Contains(stacks.String(), "homes.(*desk)")
	})
}

func TestAcksThatArriveDuringASyncShareTheNext(t *testing.T) {
	n := startLone(t)
	q := n.put("q", `{"type":"queue","durable":true}`)
	n.append(q, 10)
	refs, stalled := refsOf(n.claim(q, 10)), make(chan struct{})
	frames := n.engine.Metrics().WAL.Frames
	n.disk.SetHook(func(faultfs.Op, string) error { <-stalled; return nil })
	resume := sync.OnceFunc(func() { close(stalled) })
	defer resume()
	var acks sync.WaitGroup
	for i := range refs {
		acks.Go(func() {
			if result, err := n.Ack(t.Context(), q, "w", refs[i:i+1]); err != nil || result.Skipped != nil {
				t.Errorf("an ack gave %+v, %v", result, err)
			}
		})
		if i == 0 {
			eventually(t, "the first is under way", func() bool { return n.looks(q, func(d *desk) bool { return d.removing }) })
		}
	}
	eventually(t, "the others wait", func() bool { return n.looks(q, func(d *desk) bool { return d.next != nil && len(d.next.jobs) == 9 }) })
	resume()
	acks.Wait()
	if got := n.engine.Metrics().WAL.Frames - frames; got != 2 || n.records(q) != 0 {
		t.Errorf("the acks took %d frames and left %d jobs", got, n.records(q))
	}
}

func TestClaimsThatWaitShareAnAppendEvenly(t *testing.T) {
	n := startLone(t)
	q := n.put("q", `{"type":"queue"}`)
	var claims sync.WaitGroup
	for _, most := range []int{1, 100, 100} {
		claims.Go(func() {
			result, err := n.Claim(t.Context(), q, Claim{Worker: "w", Max: most, WaitMs: 60_000})
			if err != nil || len(result.Claimed) != min(most, 4) {
				t.Errorf("a claim of %d got %d jobs, %v", most, len(result.Claimed), err)
			}
		})
	}
	eventually(t, "all wait", func() bool { return n.looks(q, func(d *desk) bool { return len(d.waiters) == 3 }) })
	n.append(q, 9)
	claims.Wait()
}

// narrow is a cluster whose queues have three numbers, until more are asked for.
type narrow struct {
	*cluster.Cluster
	reserved atomic.Uint64
}

func (c *narrow) Standing() (*catalog.State, bool) {
	state, stands := c.Cluster.Standing()
	if c.reserved.Load() == 0 {
		text, _ := state.Encode()
		state, _ = catalog.DecodeState(bytes.ReplaceAll(text, fmt.Append(nil, `"ceiling":`, catalog.NumberSpan), []byte(`"ceiling":3`)))
	}
	return state, stands
}

func (c *narrow) ReserveNumbers(ctx context.Context, q *catalog.Topic, seq record.Seq) error {
	c.reserved.Store(uint64(seq))
	return c.Cluster.ReserveNumbers(ctx, q, seq)
}

func TestAHomeReservesMoreNumbersBeforeItUsesThem(t *testing.T) {
	n, view := newNode(t, "solo"), &narrow{}
	n.view = func(c *cluster.Cluster) Cluster { view.Cluster = c; return view }
	q := n.launch().ready().put("q", `{"type":"queue"}`)
	for _, want := range []uint64{0, 6} {
		n.append(q, 3)
		if jobs := n.claim(q, 9); len(jobs) != 3 || view.reserved.Load() != want {
			t.Fatalf("got %d jobs, with numbers reserved up to %d", len(jobs), view.reserved.Load())
		}
	}
}

func TestANodeShowsAtOnceWhatWasDoneThroughItAndItsLossReleasesItsWorkersJobs(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	home, n := nodes[0], nodes[1]
	q := home.put("q", `{"type":"queue"}`)
	for round := range 300 {
		n.append(q, 2)
		began := time.Now()
		jobs := n.claim(q, 5)
		if len(jobs) < 2 && time.Since(began) >= mirrorPatience { // the home waits no longer for a slow mirror
			eventually(t, "the jobs arrive", func() bool { jobs = append(jobs, n.claim(q, 5)...); return len(jobs) >= 2 })
		}
		result, err := n.Ack(t.Context(), q, "w", refsOf(jobs))
		if len(jobs) != 2 || err != nil || len(result.Skipped) > 0 || n.records(q) != 0 {
			t.Fatalf("round %d: got %d jobs; the ack gave %+v, %v and left %d", round, len(jobs), result, err, n.records(q))
		}
	}

	n.append(q, 2)
	var working sync.WaitGroup
	defer working.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	working.Go(func() {
		_ = n.Work(ctx, q, Claim{Worker: "w", Max: 2, LeaseMs: 3_600_000}, func([]queue.Delivery) error { <-ctx.Done(); return ctx.Err() })
	})
	inFlight := func(want int64) func() bool {
		return func() bool { counts, known := home.Counts(ctx, q); return known && counts.InFlight == want }
	}
	eventually(t, "the worker has the jobs", inFlight(2))
	n.stop()
	eventually(t, "the jobs are released", inFlight(0))
}
