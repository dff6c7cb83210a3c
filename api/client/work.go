package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	shortestLease = 100 * time.Millisecond
	longestLease  = 24 * time.Hour
)

// ErrLeaseLost says that a job may now be with another worker. It is the cause of a
// handler's context when that happens; see [context.Cause].
var ErrLeaseLost = errors.New("the job's lease was lost")

// WorkOptions are the choices of [Client.Work].
type WorkOptions struct {
	// Worker is the name under which jobs are leased. Default: the host's name and a
	// random suffix.
	Worker string
	// Concurrency is how many jobs are handled at once. No more are ever leased. Default: 1.
	Concurrency int
	// Lease is how long a job stays leased after this process dies. It does not limit a
	// handler. Default: the queue's setting.
	Lease time.Duration
	// RetryDelay says how long a job waits after its handler has returned err. Default:
	// 1 s, doubling with each delivery up to 64 s.
	RetryDelay func(job Job, err error) time.Duration
	// WithOrigin fills in each record's Origin.
	WithOrigin bool
	// OnError is told of a job that may be handed out again: its handler's error,
	// [ErrLeaseLost], or why its ack failed. It may be called from several goroutines at
	// once. Default: a warning through log/slog.
	OnError func(job Job, err error)
}

// Work claims a queue's jobs and calls handle for each, on a goroutine of its own. It
// extends a job's lease for as long as that takes. A nil result acks the job, and an
// error gives it back for later. A job can be delivered more than once, so handle must
// bear that. The job's bytes are handle's.
//
// A handler's context ends with ctx, or when the lease is lost. Work blocks until ctx
// ends; it then waits for the handlers, settles their jobs, and returns ctx's error.
// After its first claim it outlasts any outage, whatever [Config.RetryFor] is. It
// returns early, in the same orderly way, only if the queue is deleted or the key is
// refused. It does not recover a handler's panic.
func (c *Client) Work(ctx context.Context, queue string, options WorkOptions, handle func(ctx context.Context, job Job) error) error {
	if options.Concurrency < 0 || options.Lease < 0 {
		return errors.New("a worker's Concurrency and Lease must not be negative")
	}
	if options.Lease == 0 {
		topic, err := c.Topic(ctx, queue)
		if err != nil {
			return err
		}
		options.Lease = topic.Config.Lease
	}
	options.fillIn(queue)
	w := &worker{
		WorkOptions: options, client: c, queue: queue, handle: handle, held: map[uint64]*lease{},
		slots: make(chan struct{}, options.Concurrency), finished: make(chan *lease, options.Concurrency),
	}

	// Leases are kept and settled after ctx has ended, until the last handler is done.
	keeping, stopKeeping := context.WithCancel(context.WithoutCancel(ctx))
	var handlers, settler, extender sync.WaitGroup
	extender.Go(func() { w.extendLeases(keeping) })
	settler.Go(func() { w.settleJobs(keeping) })
	err := w.claimJobs(ctx, &handlers)
	handlers.Wait()
	close(w.finished)
	settler.Wait()
	stopKeeping()
	extender.Wait()
	return cmp.Or(ctx.Err(), err)
}

func (o *WorkOptions) fillIn(queue string) {
	o.Concurrency, o.Lease = max(o.Concurrency, 1), min(max(o.Lease, shortestLease), longestLease)
	if o.Worker == "" {
		host, _ := os.Hostname() // the suffix is enough
		o.Worker = fmt.Sprintf("%.64s-%.10s", host, rand.Text())
	}
	if o.RetryDelay == nil {
		o.RetryDelay = func(job Job, _ error) time.Duration { return time.Second << min(max(job.Deliveries-1, 0), 6) }
	}
	if o.OnError == nil {
		o.OnError = func(job Job, err error) {
			slog.Warn("a job was not finished", "queue", queue, "seq", job.Record.Seq, "deliveries", job.Deliveries, "error", err)
		}
	}
}

// worker is the state of one call of Work.
type worker struct {
	WorkOptions
	client *Client
	queue  string
	handle func(context.Context, Job) error

	slots    chan struct{} // has an element for each job from its claim until it is settled
	finished chan *lease   // has room for all of them

	mu   sync.Mutex
	held map[uint64]*lease // by seq: the leases to extend
}

// lease is a job that the worker has.
type lease struct {
	job    Job
	cancel context.CancelCauseFunc
	// expiry goes by this process's clock, so that a worker which is cut off stops too.
	expiry *time.Timer

	failed bool
	delay  time.Duration // if it failed
}

func (w *worker) claimJobs(ctx context.Context, handlers *sync.WaitGroup) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for begun := false; ; begun = true {
		free := w.takeSlots(ctx)
		options := ClaimOptions{Max: free, Lease: w.Lease, WithOrigin: w.WithOrigin}
		if begun {
			options.Wait = loopWait
		}
		claimed, err := w.client.claim(ctx, w.queue, w.Worker, options, begun)
		if err != nil {
			return err
		}
		for range free - len(claimed.Jobs) {
			<-w.slots
		}
		for _, job := range claimed.Jobs {
			w.begin(ctx, job, handlers)
		}
	}
}

// takeSlots waits for a free slot, and takes all that there are. It takes none if ctx ends.
func (w *worker) takeSlots(ctx context.Context) (taken int) {
	select {
	case w.slots <- struct{}{}:
	case <-ctx.Done():
		return 0
	}
	for taken = 1; taken < maxJobsPerCall && len(w.slots) < cap(w.slots); taken++ {
		w.slots <- struct{}{}
	}
	return taken
}

func (w *worker) begin(working context.Context, job Job, handlers *sync.WaitGroup) {
	ctx, cancel := context.WithCancelCause(working)
	l := &lease{job: job, cancel: cancel, expiry: time.AfterFunc(w.Lease, func() { cancel(ErrLeaseLost) })}
	w.mu.Lock()
	if earlier := w.held[job.Record.Seq]; earlier != nil { // it ran out, and the job has come round again
		earlier.cancel(ErrLeaseLost)
	}
	w.held[job.Record.Seq] = l
	w.mu.Unlock()
	handlers.Go(func() {
		err := w.handle(ctx, job)
		switch l.failed = err != nil; {
		case err == nil:
		case errors.Is(context.Cause(ctx), ErrLeaseLost):
			w.OnError(job, fmt.Errorf("%w, and its handler returned: %w", ErrLeaseLost, err))
		case working.Err() != nil && errors.Is(err, working.Err()): // not the job's fault, so it goes back at once
		default:
			w.OnError(job, err)
			l.delay = max(w.RetryDelay(job, err), 0)
		}
		w.finished <- l
	})
}

func jobsOf(leases []*lease) []Job {
	jobs := make([]Job, len(leases))
	for i, l := range leases {
		jobs[i] = l.job
	}
	return jobs
}

// extendLeases renews every lease three times in its length, so that one renewal may fail.
func (w *worker) extendLeases(ctx context.Context) {
	every := w.Lease / 3
	timeout := min(w.client.config.Timeout, max(every, time.Second))
	for began := time.Now(); sleep.For(ctx, every-time.Since(began)); {
		began = time.Now()
		w.mu.Lock()
		all := slices.Collect(maps.Values(w.held))
		w.mu.Unlock()
		for leases := range slices.Chunk(all, maxJobsPerCall) {
			sent := time.Now()
			result, err := w.client.extend(ctx, w.queue, jobsOf(leases), w.Lease, timeout)
			if err != nil {
				continue // each lease's expiry tells its handler
			}
			lost := map[uint64]bool{}
			for _, seq := range result.Skipped {
				lost[seq] = true
			}
			w.mu.Lock()
			for _, l := range leases {
				switch seq := l.job.Record.Seq; {
				case w.held[seq] != l:
				case lost[seq]:
					l.cancel(ErrLeaseLost)
					delete(w.held, seq)
				default:
					l.expiry.Reset(w.Lease - time.Since(sent))
				}
			}
			w.mu.Unlock()
		}
	}
}

// settleJobs acks and nacks. Jobs that finish during one call share the next.
func (w *worker) settleJobs(ctx context.Context) {
	type outcome struct {
		failed bool
		delay  time.Duration
	}
	for l := range w.finished {
		groups := map[outcome][]*lease{{l.failed, l.delay}: {l}}
		for range min(len(w.finished), maxJobsPerCall-1) {
			l := <-w.finished
			key := outcome{l.failed, l.delay}
			groups[key] = append(groups[key], l)
		}
		for key, leases := range groups {
			w.settle(ctx, leases, key.failed, key.delay)
		}
	}
}

func (w *worker) settle(ctx context.Context, leases []*lease, failed bool, delay time.Duration) {
	var (
		result Settled
		err    error
	)
	if failed {
		_, err = w.client.Nack(ctx, w.queue, jobsOf(leases), delay)
	} else {
		result, err = w.client.Ack(ctx, w.queue, jobsOf(leases))
	}
	for _, l := range leases {
		w.mu.Lock()
		if w.held[l.job.Record.Seq] == l {
			delete(w.held, l.job.Record.Seq)
		}
		w.mu.Unlock()
		l.expiry.Stop()
		l.cancel(nil)
		if err != nil {
			w.OnError(l.job, fmt.Errorf("the job could not be settled: %w", err))
		} else if slices.Contains(result.Skipped, l.job.Record.Seq) {
			w.OnError(l.job, ErrLeaseLost)
		}
		<-w.slots
	}
}
