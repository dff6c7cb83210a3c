package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

const maxJobsPerCall = 1000

// Job is a record of a queue that is leased to a worker.
type Job struct {
	// Record has no Node. Its Seq names the job on every node, for the queue's life.
	Record Record
	// Worker and LeaseID say whose lease this is, so that a late ack finishes nothing.
	Worker, LeaseID string
	// Deadline is when the lease ends unless it is extended, by the clock of the queue's home.
	Deadline time.Time
	// Deliveries is 1 the first time that the job is handed out.
	Deliveries int
}

// ClaimOptions are the choices of [Client.Claim].
type ClaimOptions struct {
	// Max is the most jobs to take. Default: 1. At most: 1000.
	Max int
	// Lease is how long they are held. Default: the queue's setting.
	Lease time.Duration
	// Wait is how long to wait if no job is ready, at most 30 s. Default: not at all.
	Wait time.Duration
	// WithOrigin fills in each record's Origin.
	WithOrigin bool
}

// Claimed is the outcome of a claim. It is the caller's.
type Claimed struct {
	// Jobs may be empty.
	Jobs []Job
	// Ready counts the jobs that still wait.
	Ready int64
}

// Claim leases jobs to the named worker, which must then ack or nack each one. It blocks
// for up to options.Wait if none is ready. If a reply is lost or ctx ends, jobs may be
// leased that nobody has; they are handed out again when their leases end.
// Most programs want [Client.Work] instead.
func (c *Client) Claim(ctx context.Context, queue, worker string, options ClaimOptions) (Claimed, error) {
	return c.claim(ctx, queue, worker, options, false)
}

func (c *Client) claim(ctx context.Context, queue, worker string, o ClaimOptions, endless bool) (Claimed, error) {
	body, err := json.Marshal(struct {
		Node   string `json:"node"`
		Max    int    `json:"max,omitempty"`
		Lease  millis `json:"lease_ms,omitempty"`
		Wait   millis `json:"wait_ms,omitempty"`
		Origin bool   `json:"include_origin,omitempty"`
	}{worker, o.Max, millis(o.Lease), millis(o.Wait), o.WithOrigin})
	if err != nil {
		return Claimed{}, err
	}
	answer, err := c.do(ctx, &request{
		method: http.MethodPost, path: topicPath(queue) + "/claim", body: body, wait: min(max(o.Wait, 0), maxWait), endless: endless,
	})
	if err != nil {
		return Claimed{}, err
	}
	return scanClaimed(answer, worker, max(o.Max, 1))
}

func scanClaimed(answer reply, worker string, most int) (result Claimed, err error) {
	s := scanner{b: answer.body}
	for s.expect('{'); s.more('}'); {
		switch string(s.name()) {
		case "ready":
			result.Ready = int64(s.uint())
		case "claimed":
			result.Jobs = scanJobs(&s, worker, likelyRecords(s.b, most))
		default:
			s.raw()
		}
	}
	if s.err != nil {
		return Claimed{}, answer.malformed(s.err)
	}
	return result, nil
}

func scanJobs(s *scanner, worker string, likely int) []Job {
	jobs, before := make([]Job, 0, likely), new(Job)
	for s.expect('['); s.more(']'); {
		jobs = append(jobs, Job{Worker: worker})
		job := &jobs[len(jobs)-1]
		for s.expect('{'); s.more('}'); {
			switch name := s.name(); string(name) {
			case "lease_id":
				job.LeaseID = s.text(before.LeaseID)
			case "deadline":
				job.Deadline = s.time()
			case "deliveries":
				job.Deliveries = int(s.uint())
			default:
				job.Record.scanField(s, name, &before.Record)
			}
		}
		before = job
	}
	return jobs
}

// Settled is the outcome of an ack or a nack.
type Settled struct {
	// Skipped has the seqs of the jobs whose leases the worker no longer held. That is
	// also so for jobs that an attempt whose reply was lost had settled.
	Skipped []uint64 `json:"skipped"`
	// Ready and InFlight count the queue's jobs afterwards.
	Ready    int64 `json:"ready"`
	InFlight int64 `json:"in_flight"`
}

// Ack finishes up to 1000 jobs of one worker, which deletes them. It blocks until that
// is as durable as an append. With no jobs it does nothing.
func (c *Client) Ack(ctx context.Context, queue string, jobs []Job) (result Settled, err error) {
	err = c.onLeases(ctx, &request{path: topicPath(queue) + "/ack"}, jobs, "", 0, &result)
	return result, err
}

// Nack gives up to 1000 jobs of one worker back, to be handed out again after delay,
// which is at most a day. It blocks for one call. With no jobs it does nothing.
func (c *Client) Nack(ctx context.Context, queue string, jobs []Job, delay time.Duration) (result Settled, err error) {
	err = c.onLeases(ctx, &request{path: topicPath(queue) + "/nack"}, jobs, "delay_ms", delay, &result)
	return result, err
}

// Extended is the outcome of [Client.Extend].
type Extended struct {
	// Skipped has the seqs of the jobs whose leases the worker no longer held.
	Skipped []uint64
	// Deadlines has the others' new deadlines, by seq.
	Deadlines map[uint64]time.Time
}

// Extend makes the leases of up to 1000 jobs of one worker last for lease from now. It
// blocks for one call, and does not change jobs. With no jobs it does nothing.
func (c *Client) Extend(ctx context.Context, queue string, jobs []Job, lease time.Duration) (Extended, error) {
	return c.extend(ctx, queue, jobs, lease, 0)
}

func (c *Client) extend(ctx context.Context, queue string, jobs []Job, lease, timeout time.Duration) (Extended, error) {
	var result struct {
		Skipped   []uint64
		Deadlines map[uint64]int64
	}
	err := c.onLeases(ctx, &request{path: topicPath(queue) + "/extend", timeout: timeout}, jobs, "lease_ms", lease, &result)
	deadlines := make(map[uint64]time.Time, len(result.Deadlines))
	for seq, at := range result.Deadlines {
		deadlines[seq] = time.UnixMilli(at)
	}
	return Extended{result.Skipped, deadlines}, err
}

// onLeases makes a call about jobs, with one more field unless its name is empty.
func (c *Client) onLeases(ctx context.Context, r *request, jobs []Job, field string, value time.Duration, into any) error {
	if len(jobs) == 0 {
		return nil
	}
	worker := jobs[0].Worker
	b := appendString(append(make([]byte, 0, 96+len(worker)+48*len(jobs)), `{"node":`...), worker)
	if field != "" {
		b = fmt.Appendf(b, `,%q:%d`, field, millis(value).count())
	}
	b = append(b, `,"seqs":[`...)
	for i := range jobs {
		if jobs[i].Worker != worker {
			return fmt.Errorf("%w: one call takes the jobs of one worker, not of both %q and %q", ErrInvalidRequest, worker, jobs[i].Worker)
		}
		b = append(strconv.AppendUint(b, jobs[i].Record.Seq, 10), ',')
	}
	b = append(b[:len(b)-1], `],"lease_ids":[`...)
	for i := range jobs {
		b = append(appendString(b, jobs[i].LeaseID), ',')
	}
	r.method, r.body = http.MethodPost, append(b[:len(b)-1], "]}"...)
	answer, err := c.do(ctx, r)
	if err != nil {
		return err
	}
	return answer.decode(into)
}
