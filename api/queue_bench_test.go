package api

import (
	"encoding/json"
	"fmt"
	"runtime"
	"strings"
	"testing"
)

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
