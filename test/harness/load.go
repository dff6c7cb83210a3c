package harness

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Random returns a generator whose seed is in the test's log. SEED sets it.
func Random(t testing.TB) *rand.Rand {
	seed, err := strconv.ParseUint(os.Getenv("SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// Load writes to one topic from many writers, and remembers what it was promised.
// A record's data names its writer and its number among that writer's records.
type Load struct {
	Topic string
	// Pause is how long writers started from now on rest after each batch, for a test
	// that needs writes to go on rather than to be many.
	Pause time.Duration
	// Padding is the size of the meta on the records of writers started from now on.
	Padding int

	t      testing.TB
	random *rand.Rand
	acks   atomic.Int64

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	writers []*writer
}

// writer sends batches until one has an unknown outcome, so the log must hold all
// of its acknowledged records and then either the whole of that batch or nothing.
type writer struct {
	name   string
	url    string
	seqs   []uint64 // of its acknowledged records, on the node at url
	unsure int
}

// NewLoad returns a Load with no writers yet.
func NewLoad(t testing.TB, topic string, random *rand.Rand) *Load {
	l := &Load{Topic: topic, t: t, random: random}
	l.ctx, l.cancel = context.WithCancel(t.Context())
	return l
}

// A writer ends by itself, so that a stuck test does not fill the disk.
const maxBatches = 20_000

// Start adds writers on a node. They run until Stop, or until the node goes away.
func (l *Load) Start(c *Client, writers int) {
	for range writers {
		w := &writer{name: fmt.Sprint("w", len(l.writers)), url: c.URL}
		l.writers = append(l.writers, w)
		ctx, random, padding, pause := l.ctx, rand.New(rand.NewPCG(l.random.Uint64(), 0)), l.Padding, l.Pause
		l.running.Go(func() {
			for i := 0; i < maxBatches && ctx.Err() == nil && w.unsure == 0; i++ {
				l.send(c, w, 1+random.IntN(20), padding)
				select {
				case <-time.After(pause):
				case <-ctx.Done():
				}
			}
		})
	}
	l.t.Cleanup(l.running.Wait)
}

func (l *Load) send(c *Client, w *writer, size, padding int) {
	batch := Batch{Node: w.name, Records: make([]Record, size)}
	for i := range batch.Records {
		batch.Records[i].Data = fmt.Sprint(w.name, "/", len(w.seqs)+i)
		if padding > 0 {
			batch.Records[i].Meta = map[string]any{"padding": strings.Repeat("x", padding)}
		}
	}
	reply, err := c.Append(l.Topic, batch)
	refusal, refused := errors.AsType[*Refusal](err)
	switch {
	case err == nil:
		for i := range uint64(size) {
			w.seqs = append(w.seqs, reply.First+i)
		}
		l.acks.Add(1)
	case refused && refusal.Status == http.StatusTooManyRequests:
	case refused && refusal.Code == "no_quorum" && strings.Contains(refusal.Message, "nothing was written"):
		// Only a quorum ack is refused like this, while the node's links are being made.
	case refused && refusal.Code != "shutting_down":
		l.t.Error(err)
		fallthrough
	default:
		w.unsure = size
	}
}

// AwaitAcks returns once this many more batches have been acknowledged.
func (l *Load) AwaitAcks(more int) {
	l.t.Helper()
	goal := l.acks.Load() + int64(more)
	tick := time.NewTicker(time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(patience); l.acks.Load() < goal; <-tick.C {
		if time.Now().After(deadline) || l.t.Failed() {
			l.t.Fatalf("%d batches to %s were acknowledged, want %d", l.acks.Load(), l.Topic, goal)
		}
	}
}

// Stop ends the writers and waits for them. Others may be started afterwards.
func (l *Load) Stop() {
	l.cancel()
	l.running.Wait()
	l.ctx, l.cancel = context.WithCancel(l.t.Context())
}

// Check says how a log read from c falls short of what the stopped writers were
// promised: no tombstone, no record lost, repeated, reordered or invented, no batch
// in part, and on the node that acknowledged a record the seq that it gave.
func (l *Load) Check(c *Client, log *Log) error { return l.check(l.Topic+" on "+c.URL, c.URL, log) }

// CheckCopies is Check for a router's dest, whose seqs are its own.
func (l *Load) CheckCopies(dest string, log *Log) error { return l.check(dest, "", log) }

func (l *Load) check(what, url string, log *Log) error {
	if log.Tombstones != nil {
		return fmt.Errorf("%s has the tombstones %+v", what, log.Tombstones)
	}
	seqs := map[string][]uint64{}
	for _, r := range log.Records {
		if want := fmt.Sprint(r.Node, "/", len(seqs[r.Node])); r.Data != want {
			return fmt.Errorf("%s has %q at seq %d, want %q", what, r.Data, r.Seq, want)
		}
		seqs[r.Node] = append(seqs[r.Node], r.Seq)
	}
	for _, w := range l.writers {
		found, acked := seqs[w.name], len(w.seqs)
		delete(seqs, w.name)
		if len(found) != acked && len(found) != acked+w.unsure {
			return fmt.Errorf("%s has %d records of %s, of %d acknowledged and %d more sent", what, len(found), w.name, acked, w.unsure)
		}
		if err := Difference(found[:acked], w.seqs); err != nil && w.url == url {
			return fmt.Errorf("%s, the seqs of %s: %w", what, w.name, err)
		}
	}
	for name := range seqs {
		return fmt.Errorf("%s has records of %q, who wrote none", what, name)
	}
	return nil
}

// AwaitEverywhere stops the writers, and waits until every node holds all that they
// were promised, and the same records as the others.
func (l *Load) AwaitEverywhere(nodes ...*Client) {
	l.t.Helper()
	l.Stop()
	logs := make([]Log, len(nodes))
	Eventually(l.t, func() error {
		for i, n := range nodes {
			Must(l.t, n.ReadOn(l.Topic, &logs[i]))
			if err := l.Check(n, &logs[i]); err != nil {
				return err
			}
			if got, want := len(logs[i].Records), len(logs[0].Records); got != want {
				return fmt.Errorf("%s has %d records on %s and %d on %s", l.Topic, got, n.URL, want, nodes[0].URL)
			}
		}
		return nil
	})
}

// ForgetSeqs is for a stopped Load whose node has lost its log, and so will have the
// records under other seqs.
func (l *Load) ForgetSeqs(c *Client) {
	for _, w := range l.writers {
		if w.url == c.URL {
			w.url = "a lost log"
		}
	}
}
