package queue

import "testing"

func BenchmarkClaimAndAck100(b *testing.B) {
	q := newFixture(b)
	refs := make([]Ref, 100)
	for b.Loop() {
		b.StopTimer()
		q.append(len(refs))
		b.StartTimer()
		for i, job := range q.claim("w", len(refs)) {
			refs[i] = Ref{job.Number, job.Lease}
		}
		q.ack("w", refs...)
	}
}
