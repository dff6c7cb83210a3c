package campaign

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender"
)

// producer writes through a sender with a spool on disk, which it now and then
// closes and opens again with whatever is in it.
type producer struct {
	c       *campaign
	level   level
	conf    string
	random  *rand.Rand
	sender  *sender.Sender
	pending []int // the writes that are not known to be acknowledged, in order
	records int64 // in those
}

// newProducer tries the nodes in their order, from the one with this index.
func (c *campaign) newProducer(l level, first int) *producer {
	var hosts []string
	for i := range c.nodes {
		hosts = append(hosts, harness.Relay(c.t, c.nodes[(first+i)%len(c.nodes)].impatient, func(upgrade *http.Request) {
			c.record(func(h *history) {
				h.moves = append(h.moves, move{l, c.now(), qwp.ParseFollows(upgrade.Header.Get(qwp.HeaderFollows))})
			})
		}))
	}
	p := &producer{c: c, level: l, random: c.fork(), conf: fmt.Sprintf(
		"ws::addr=%s;sf_dir=%s;request_durable_ack=%s;auto_flush=off;initial_connect_retry=async;reconnect_max_backoff_millis=500;close_flush_timeout_millis=0;",
		strings.Join(hosts, ","), c.t.TempDir(), map[level]string{local: "off", quorum: "quorum", archive: "on"}[l])}
	harness.Must(c.t, p.open())
	return p
}

func (p *producer) open() error {
	s, err := sender.FromConfig(context.Background(), p.conf, sender.WithErrorHandler(func(err error) {
		if !errors.As(err, new(*sender.OutageError)) {
			p.c.t.Errorf("the %s sender: %v", p.level, err)
		}
	}))
	if err == nil {
		p.sender = s
		context.AfterFunc(p.c.t.Context(), func() { _ = s.Close(context.Background()) })
	}
	return err
}

func (p *producer) send() {
	ctx := context.Background()
	number, records := p.c.begin(write{call: call{level: p.level}, topic: "frames", lane: fmt.Sprint(p.level, " sender"), framed: true, twins: true}, p.random)
	p.pending, p.records = append(p.pending, number), p.records+int64(len(records))
	var err error
	for _, r := range records {
		err = errors.Join(err, p.sender.Send(ctx, "frames", sender.Record{Data: []byte(strconv.Quote(r.Data)), Tag: r.Tag}))
	}
	err = errors.Join(err, p.sender.Flush(ctx))
	p.noteAcks()
	if err == nil && p.random.IntN(100) == 0 {
		err = p.sender.Close(ctx)
		if left, ok := errors.AsType[*sender.UnackedError](err); err == nil || ok && left.Lost == 0 {
			err = p.open()
		}
	}
	if err != nil && p.c.t.Context().Err() == nil {
		p.c.t.Errorf("the %s sender: %v", p.level, err)
	}
}

// noteAcks counts as acknowledged the writes that have left the spool.
func (p *producer) noteAcks() {
	spooled := p.sender.Stats().SpooledRecords
	p.c.record(func(h *history) {
		for len(p.pending) > 0 && p.records > spooled {
			w := &h.writes[p.pending[0]]
			w.outcome, w.ended = acked, p.c.now()
			p.pending, p.records = p.pending[1:], p.records-int64(w.size)
		}
		// What is still in the spool will be sent again, unless its ack is on the way.
		const ackOnTheWay = 5 * time.Second
		for _, number := range p.pending {
			h.writes[number].began = max(h.writes[number].began, p.c.now()-ackOnTheWay)
		}
	})
}

func (p *producer) finish() {
	ctx, cancel := context.WithTimeout(p.c.t.Context(), 2*time.Minute)
	defer cancel()
	if err := p.sender.Drain(ctx); err != nil {
		p.c.t.Fatalf("the %s sender does not drain: %v; %+v", p.level, err, p.sender.Stats())
	}
	p.noteAcks()
	harness.Must(p.c.t, p.sender.Close(ctx))
}
