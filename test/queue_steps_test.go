package test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// queueConfig has leases that outlast any test.
const queueConfig = `{"type":"queue","lease_ms":3600000}`

type queueJob struct {
	Seq     uint64 `json:"$seq"`
	Data    string
	LeaseID string `json:"lease_id"`
}

func queueClaim(c *harness.Client, worker string, most, waitMs int) ([]queueJob, error) {
	var reply struct{ Claimed []queueJob }
	err := c.Call("POST /v0/topics/q/claim", map[string]any{"node": worker, "max": most, "wait_ms": waitMs}, &reply)
	return reply.Claimed, err
}

// queueSettle makes an ack, a nack or an extend, and returns how many jobs it skipped.
func queueSettle(c *harness.Client, verb, worker string, jobs []queueJob) (skipped int, err error) {
	seqs, leases := []uint64{}, []string{}
	for _, job := range jobs {
		seqs, leases = append(seqs, job.Seq), append(leases, job.LeaseID)
	}
	var reply struct{ Skipped []uint64 }
	err = c.Call("POST /v0/topics/q/"+verb, map[string]any{"node": worker, "seqs": seqs, "lease_ids": leases, "lease_ms": 3_600_000}, &reply)
	return len(reply.Skipped), err
}

// queueAwaitJobs claims, through any failover, until it has so many jobs.
func queueAwaitJobs(t *testing.T, c *harness.Client, worker string, count int) (jobs []queueJob) {
	t.Helper()
	harness.Eventually(t, func() error {
		more, err := queueClaim(c, worker, count-len(jobs), 100)
		if jobs = append(jobs, more...); len(jobs) < count {
			return errors.Join(fmt.Errorf("got %d jobs of %d", len(jobs), count), err)
		}
		return nil
	})
	return jobs
}

func queueMustSkip(t *testing.T, c *harness.Client, worker string, jobs []queueJob, want int) {
	t.Helper()
	var skipped int
	harness.Eventually(t, func() (err error) {
		skipped, err = queueSettle(c, "ack", worker, jobs)
		return err
	})
	if skipped != want {
		t.Fatalf("the ack of %+v on %s skipped %d, want %d", jobs, c.URL, skipped, want)
	}
}
