package test

import (
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// BenchmarkArchiveAndRestore reports the peak resident memory of a node that archives
// many records to a folder, and the memory and the time that restoring them takes.
func BenchmarkArchiveAndRestore(b *testing.B) {
	const batchSize = 100
	batches := *storedRecords / batchSize
	for b.Loop() {
		url := "file://" + b.TempDir()
		n := harness.StartNode(b, "--archive-url", url)
		inParallel(b, 16, batches, func(i int) error {
			return n.Call("POST /v0/topics/events?return_seqs=false", eventBatch(i, batchSize), nil)
		})
		harness.Must(b, n.Call("POST /v0/topics/events", []byte(`{"records":[{"data":1}],"ack":"archive","ack_timeout_ms":600000}`), nil))
		archiveDestroy(n)
		began := time.Now()
		restore := n.Offline("restore", "--archive-url", url).Exits(0)
		b.ReportMetric(time.Since(began).Seconds(), "restore-s")
		b.ReportMetric(float64(restore.PeakMemory()>>20), "restore-MiB")
		b.ReportMetric(float64(n.PeakMemory()>>20), "node-MiB")
		n.Start()
		var topic struct{ Count int }
		if harness.Must(b, n.Call("GET /v0/topics/events", nil, &topic)); topic.Count != batches*batchSize+1 {
			b.Fatalf("%d records were restored", topic.Count)
		}
		n.Kill()
	}
}
