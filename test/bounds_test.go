package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

var (
	storedRecords = flag.Int("stored-records", 10_000_000, "how many records BenchmarkMemoryWithManyRecords stores")
	manyTopics    = flag.Int("many-topics", 100_000, "how many topics BenchmarkManyTopicsWithFewFiles uses")
)

// eventBatch is an append of records that differ as real events do, and have 256
// bytes of data each.
func eventBatch(number, size int) []byte {
	random := rand.New(rand.NewPCG(uint64(number), 0))
	body := []byte(`{"records":[`)
	for i := range size {
		event := fmt.Sprintf(`{"id":%d,"trace":"%016x%016x","customer":"c-%d","sku":"A-%d","cents":%d,"status":"paid","note":"`,
			number*size+i, random.Uint64(), random.Uint64(), random.IntN(1e6), random.IntN(5000), random.IntN(1e5))
		const note = "leave the parcel with a neighbour or behind the gate if nobody answers, and ring twice; the dog is friendly, the cat is not, and the bell at the front is broken"
		body = fmt.Appendf(body, `{"data":%s%s"}},`, event, note[:256-len(event)-len(`"}`)])
	}
	return append(body[:len(body)-1], "]}"...)
}

// BenchmarkMemoryWithManyRecords reports the peak resident memory of a node with
// default settings that takes the records and serves them all, and of the next
// process, which recovers from a kill and serves them again.
func BenchmarkMemoryWithManyRecords(b *testing.B) {
	const batchSize, allowed = 100, 300 << 20
	batches := *storedRecords / batchSize
	var peak int64
	var ready time.Duration
	for b.Loop() {
		n := harness.StartNode(b)
		readAll := func() {
			var page struct {
				Records  []struct{}
				Next     uint64 `json:"next_from_seq"`
				CaughtUp bool   `json:"caught_up"`
			}
			count := 0
			for ; !page.CaughtUp; count += len(page.Records) {
				harness.Must(b, n.Call("POST /v0/topics/events/diff", harness.Query{From: page.Next, Limit: 1000}, &page))
			}
			if count != batches*batchSize {
				b.Fatalf("%d records were read, want %d", count, batches*batchSize)
			}
			n.Kill()
			peak = max(peak, n.PeakMemory())
		}
		inParallel(b, 16, batches, func(i int) error {
			return n.Call("POST /v0/topics/events?return_seqs=false", eventBatch(i, batchSize), nil)
		})
		readAll()
		began := time.Now()
		n.Start()
		ready = time.Since(began)
		readAll()
	}
	reportBounds(b, peak, ready)
	if peak >= allowed {
		b.Errorf("the node needed %d MiB, and may have %d", peak>>20, allowed>>20)
	}
}

// useManyTopics writes to each of many topics and reads it back, across a kill and
// a clean stop, on a node that may open 1,024 files.
func useManyTopics(t testing.TB, count int) (peakMemory int64, restart time.Duration) {
	n := harness.NewNode(t)
	n.Launcher = []string{"sh", "-c", `ulimit -n 1024 && exec "$@"`, "sh"}
	var written []string
	for _, stop := range []func(*harness.Process){(*harness.Process).Kill, (*harness.Process).Stop, (*harness.Process).Kill} {
		began := time.Now()
		n.Start()
		restart = max(restart, time.Since(began))
		written = append(written, fmt.Sprint("run ", len(written)))
		inParallel(t, 64, count, func(i int) error {
			topic := fmt.Sprint("t", i)
			if _, err := n.Append(topic, harness.Batch{Node: topic, Records: []harness.Record{{Data: written[len(written)-1]}}}); err != nil {
				return err
			}
			var log harness.Log
			if err := n.ReadOn(topic, &log); err != nil {
				return err
			}
			if harness.Difference(log.Data(), written) != nil || log.Records[0].Node != topic || log.Tombstones != nil {
				return fmt.Errorf("%s holds %+v", topic, log)
			}
			return nil
		})
		metrics := n.Do("GET /metrics", "").Text
		var goroutines int
		if _, err := fmt.Sscan(metrics[strings.Index(metrics, "\ngo_goroutines "):], new(string), &goroutines); err != nil || goroutines > count/2 {
			t.Errorf("%d idle topics have %d goroutines (%v)", count, goroutines, err)
		}
		stop(n.Process)
		peakMemory = max(peakMemory, n.PeakMemory())
	}
	return peakMemory, restart
}

func TestANodeHasMoreTopicsThanItMayOpenFiles(t *testing.T) {
	t.Parallel()
	useManyTopics(t, 1200)
}

func BenchmarkManyTopicsWithFewFiles(b *testing.B) {
	for b.Loop() {
		peak, restart := useManyTopics(b, *manyTopics)
		reportBounds(b, peak, restart)
	}
}

func reportBounds(b *testing.B, peakMemory int64, restart time.Duration) {
	b.ReportMetric(0, "ns/op") // left out, since it would count building the binary
	b.ReportMetric(float64(peakMemory)/(1<<20), "peak-MiB")
	b.ReportMetric(restart.Seconds(), "restart-s")
}
