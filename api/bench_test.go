package api

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
)

// orders is an append of n records of about 256 bytes.
func orders(n int) string {
	random := rand.New(rand.NewPCG(1, 2))
	records := make([]string, n)
	for i := range records {
		records[i] = fmt.Sprintf(`{"data":{"id":"%016x","total":%d,"lines":[{"sku":"A-%04d","qty":1}],"paid":true,"note":%s}}`,
			random.Uint64(), random.IntN(1e5), random.IntN(1e4), contract.Filler(164))
	}
	return `{"records":[` + strings.Join(records, ",") + `]}`
}

func post(b *testing.B, target contract.Target, path, body string) {
	response, err := target.Client.Post(target.URL+path, "application/json", strings.NewReader(body))
	if err != nil {
		b.Error(err)
		return
	}
	defer func() { _ = response.Body.Close() }()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode >= http.StatusBadRequest {
		b.Errorf("%s: %s, %v", path, response.Status, err)
	}
}

func BenchmarkAppendOverHTTP(b *testing.B) {
	for _, c := range []struct{ writers, records int }{{16, 100}, {64, 1}} {
		b.Run(fmt.Sprintf("%dx%d", c.writers, c.records), func(b *testing.B) {
			target, body := newNode(b).start(b).target(b, http1), orders(c.records)
			post(b, target, "/v0/topics/t", body)
			b.SetParallelism(max(c.writers/runtime.GOMAXPROCS(0), 1))
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					post(b, target, "/v0/topics/t", body)
				}
			})
			b.ReportMetric(float64(b.N*c.records)/b.Elapsed().Seconds(), "records/s")
		})
	}
}

func BenchmarkReadOverHTTP(b *testing.B) {
	target := newNode(b).start(b).target(b, http1)
	post(b, target, "/v0/topics/t", orders(1000))
	for b.Loop() {
		post(b, target, "/v0/topics/t/diff", `{"limit":1000}`)
	}
	b.ReportMetric(float64(b.N*1000)/b.Elapsed().Seconds(), "records/s")
}

func BenchmarkThousandWatchersOfOneTopic(b *testing.B) {
	const watchers = 1000
	target, body := newNode(b).start(b).target(b, http1), orders(10)
	post(b, target, "/v0/topics/t", body)
	var readers sync.WaitGroup
	for range watchers {
		stream := openTail(b, target)
		readers.Go(func() {
			defer func() { _ = stream.Close() }()
			lines := bufio.NewScanner(stream)
			lines.Buffer(nil, 1<<20)
			for last := fmt.Appendf(nil, `"to_seq":%d,`, 10*(b.N+1)); lines.Scan(); {
				if line := lines.Bytes(); bytes.Contains(line[:min(len(line), 100)], last) {
					return
				}
			}
			b.Errorf("a stream ended early: %v", lines.Err())
		})
	}
	b.ResetTimer()
	for range b.N {
		post(b, target, "/v0/topics/t", body)
	}
	readers.Wait()
	b.ReportMetric(float64(b.N*10*watchers)/b.Elapsed().Seconds(), "deliveries/s")
}

func openTail(b *testing.B, target contract.Target) io.ReadCloser {
	made, err := target.Client.Post(target.URL+"/v0/watch", "application/json", strings.NewReader(`{"topics":{"t":{"tail":true}}}`))
	must(b, err)
	defer func() { _ = made.Body.Close() }()
	var session struct{ WID string }
	must(b, json.NewDecoder(made.Body).Decode(&session))
	stream, err := target.Client.Get(target.URL + "/v0/watch/" + session.WID) //nolint:bodyclose // by the caller
	must(b, err)
	return stream.Body
}

func BenchmarkClaimAndAckOverHTTP(b *testing.B) {
	const workers, jobs = 16, 100
	target, body := newNode(b).start(b).target(b, http1), orders(jobs)
	post(b, target, "/v0/topics/q", strings.Replace(body, "{", `{"config":{"type":"queue"},`, 1))
	for range b.N - 1 {
		post(b, target, "/v0/topics/q", body)
	}
	b.SetParallelism(max(workers/runtime.GOMAXPROCS(0), 1))
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			response, err := target.Client.Post(target.URL+"/v0/topics/q/claim", "application/json", strings.NewReader(fmt.Sprintf(`{"node":"w","max":%d}`, jobs)))
			if err != nil {
				b.Error(err)
				return
			}
			var reply struct {
				Claimed []struct {
					Seq uint64 `json:"$seq"`
				}
			}
			err = json.NewDecoder(response.Body).Decode(&reply)
			if _ = response.Body.Close(); err != nil || len(reply.Claimed) != jobs {
				b.Errorf("claimed %d jobs, %v", len(reply.Claimed), err)
				return
			}
			ack := []byte(`{"node":"w","seqs":[`)
			for _, job := range reply.Claimed {
				ack = fmt.Append(ack, job.Seq, ",")
			}
			post(b, target, "/v0/topics/q/ack", string(ack[:len(ack)-1])+"]}")
		}
	})
	b.ReportMetric(float64(b.N*jobs)/b.Elapsed().Seconds(), "jobs/s")
}
