package api

import (
	"context"
	"net/http"
	"strconv"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/routers/homes"
)

// The key's scopes and prefixes have been checked before a call gets here, and so
// before it is passed to the queue's home. Only members can reach that.

// queueAnswer writes the fields that follow the topic's name.
type queueAnswer func(*reply.Writer)

func (fields queueAnswer) send(c *call) {
	w := c.begin(http.StatusOK)
	w.Field("topic").String(c.name)
	fields(w)
	c.end(w, func(*reply.Writer) {})
}

func claimJobs(c *call) (answer, error) {
	request, err := claimForm.read(c)
	if err != nil {
		return nil, err
	}
	entry, claim, err := c.checkClaim(request)
	if err != nil {
		return nil, err
	}
	ctx := c.ctx
	if claim.WaitMs > 0 {
		var cancel context.CancelFunc
		ctx, cancel = c.server.untilDrain(ctx)
		defer cancel()
	}
	result, err := c.homes.Claim(ctx, entry.ID, claim)
	return queueAnswer(func(w *reply.Writer) {
		w.Field("count").Int(int64(len(result.Claimed)))
		w.Field("ready").Int(result.Ready)
		w.Field("claimed").Open('[')
		for i := range result.Claimed {
			w.Open('{')
			c.writeJob(w, &result.Claimed[i], request.IncludeOrigin)
			w.Close('}')
		}
		w.Close(']')
	}), err
}

func (c *call) writeJob(w *reply.Writer, job *queue.Delivery, withOrigin bool) {
	w.Field("$seq").Uint(job.Number)
	w.Field("$ts").Int(job.Time)
	if len(job.Tag) > 0 {
		w.Field("$tag").Text(job.Tag)
	}
	if withOrigin {
		watch.WriteOrigin(w, &job.Item, c.cluster.Catalog())
	}
	w.Field("data").Raw(job.Data)
	if len(job.Meta) > 0 {
		w.Field("meta").Raw(job.Meta)
	}
	var text [32]byte
	w.Field("lease_id").Raw(append(strconv.AppendUint(append(text[:0], `"`+leasePrefix...), uint64(job.Lease), 16), '"'))
	w.Field("deadline").Int(job.Deadline)
	w.Field("deliveries").Int(job.Deliveries)
}

func streamJobs(c *call) (answer, error) {
	request, err := c.readWork()
	if err != nil {
		return nil, err
	}
	entry, claim, err := c.checkClaim(request)
	if err != nil {
		return nil, err
	}
	return c.events(func(ctx context.Context, out *reply.Events) error {
		return c.homes.Work(ctx, entry.ID, claim, func(jobs []queue.Delivery) error {
			if len(jobs) == 0 {
				return out.Heartbeat()
			}
			for i := range jobs {
				out.Add("job", strconv.FormatUint(jobs[i].Number, 10), reply.Build(func(w *reply.Writer) {
					w.Open('{')
					w.Field("topic").String(c.name)
					c.writeJob(w, &jobs[i], request.IncludeOrigin)
					w.Close('}')
				}))
			}
			return out.Flush()
		})
	})
}

func ackJobs(c *call) (answer, error) {
	entry, request, refs, err := c.readLeases()
	if err != nil {
		return nil, err
	}
	result, err := c.homes.Ack(c.ctx, entry.ID, request.Node, refs)
	return settled("acked", len(refs), &result), err
}

func nackJobs(c *call) (answer, error) {
	entry, request, refs, err := c.readLeases()
	if err != nil {
		return nil, err
	}
	result, err := c.homes.Nack(c.ctx, entry.ID, request.Node, refs, int64(min(request.DelayMs, maxDelayMs)))
	return settled("nacked", len(refs), &result), err
}

func settled(how string, named int, result *homes.Result) queueAnswer {
	return func(w *reply.Writer) {
		w.Field(how).Int(int64(named - len(result.Skipped)))
		writeSkipped(w, result.Skipped)
		w.Field("ready").Int(result.Ready)
		w.Field("in_flight").Int(result.InFlight)
	}
}

func writeSkipped(w *reply.Writer, numbers []uint64) {
	w.Field("skipped").Open('[')
	for _, number := range numbers {
		w.Uint(number)
	}
	w.Close(']')
}

func extendLeases(c *call) (answer, error) {
	entry, request, refs, err := c.readLeases()
	if err != nil {
		return nil, err
	}
	if request.LeaseMs == nil {
		return nil, invalidRequest.errorf("lease_ms is required: how long from now the leases are to last").with("field", "lease_ms")
	}
	result, err := c.homes.Extend(c.ctx, entry.ID, request.Node, refs, catalog.ClampLease(*request.LeaseMs))
	return queueAnswer(func(w *reply.Writer) {
		w.Field("extended").Int(int64(len(result.Extended)))
		writeSkipped(w, result.Skipped)
		w.Field("deadlines").Open('{')
		for _, number := range result.Extended {
			w.Field(strconv.FormatUint(number, 10)).Int(result.Deadline)
		}
		w.Close('}')
	}), err
}

type queueState struct {
	Ready        int64  `json:"ready"`
	InFlight     int64  `json:"in_flight"`
	DeadLettered int64  `json:"dead_lettered"`
	Home         string `json:"home"`
	// Estimated says that the home did not answer, so all of this node's jobs count as ready.
	Estimated bool `json:"estimated,omitempty"`
}

// queueStateOf returns nil for a log.
func (c *call) queueStateOf(entry *catalog.Topic, stats engine.Stats) *queueState {
	if entry.Config.Type != catalog.TypeQueue {
		return nil
	}
	home := c.server.options.Node
	if entry.IsSharedQueue() {
		home = c.cluster.Catalog().MemberName(entry.Home)
	}
	counts, known := c.homes.Counts(c.ctx, entry.ID)
	if !known {
		return &queueState{Ready: stats.Count, Home: home, Estimated: true}
	}
	return &queueState{Ready: counts.Ready, InFlight: counts.InFlight, DeadLettered: counts.DeadLettered, Home: home}
}
