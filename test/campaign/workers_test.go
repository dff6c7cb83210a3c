package campaign

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

const leaseTime = 2 * time.Second

func (c *campaign) startWorkers(crew *crew) {
	for i := range 3 {
		name, random := fmt.Sprint("worker", i), c.fork()
		crew.repeat(200*time.Millisecond, func() { c.work(name, random) })
	}
}

// work claims jobs through one node, and settles them through another. It mostly
// acks them, but may let their leases run out, and always nacks certain ones.
func (c *campaign) work(worker string, random *rand.Rand) {
	var claim struct {
		Claimed []struct {
			shown
			LeaseID  string `json:"lease_id"`
			Deadline int64
		}
	}
	post := func(verb string, body map[string]any, reply any) bool {
		body["node"] = worker
		return c.outcomeOf(c.nodes[random.IntN(len(c.nodes))].impatient.Call("POST /v0/topics/jobs/"+verb, body, reply)) == acked
	}
	if !post("claim", map[string]any{"max": 50, "lease_ms": leaseTime.Milliseconds()}, &claim) {
		return
	}
	leases, fates := make([]lease, len(claim.Claimed)), map[string][]int{}
	for i, job := range claim.Claimed {
		name, ok := job.name("jobs")
		if !ok {
			c.t.Errorf("%s was given %+v", worker, job)
		}
		until := time.UnixMilli(job.Deadline).Sub(c.began)
		leases[i] = lease{record: name, number: job.Seq, from: until - leaseTime, until: until}
		if name.write%10 == 0 && name.index == 0 {
			fates["nack"] = append(fates["nack"], i)
		} else if random.IntN(30) > 0 {
			fates["ack"] = append(fates["ack"], i)
		}
	}
	for verb, chosen := range fates {
		var seqs []uint64
		var ids []string
		for _, i := range chosen {
			seqs, ids = append(seqs, leases[i].number), append(ids, claim.Claimed[i].LeaseID)
			leases[i].gaveUp, leases[i].done = c.now(), verb == "ack"
		}
		var reply struct{ Skipped []uint64 }
		answered := post(verb, map[string]any{"seqs": seqs, "lease_ids": ids}, &reply)
		for _, i := range chosen {
			if l := &leases[i]; answered && l.done && !slices.Contains(reply.Skipped, l.number) {
				l.finished = c.now()
			}
		}
	}
	c.record(func(h *history) { h.leases = append(h.leases, leases...) })
}
