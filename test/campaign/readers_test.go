package campaign

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/test/harness"
)

// shown is a record as a read or a claim gives it.
type shown struct {
	Seq    uint64 `json:"$seq"`
	Tag    string `json:"$tag"`
	Data   string
	Origin struct {
		ID string
		TS int64
	} `json:"$origin"`
}

// name reports false for a record that no writer would make.
func (s *shown) name(topic string) (record, bool) {
	name, _, _ := strings.Cut(s.Data, " ")
	before, after, _ := strings.Cut(name, "/")
	write, _ := strconv.ParseUint(before, 10, 31)
	index, _ := strconv.ParseUint(after, 10, 31)
	r := record{int32(write), int32(index)}
	want := contents(r, topic == "recent")
	return r, s.Data == want.Data && s.Tag == want.Tag
}

type query struct {
	From   uint64 `json:"from_seq"`
	Cursor string `json:"cursor,omitempty"`
	Limit  int    `json:"limit"`
	Tags   bool   `json:"include_tags"`
	Origin bool   `json:"include_origin"`
	Meta   bool   `json:"include_meta"`
}

func fullPage() query { return query{Limit: 1000, Tags: true, Origin: true} }

type reply struct {
	harness.Page
	Records []shown
}

func (r *reading) take(got *reply, p *page) {
	if got.Tombstone != nil {
		r.told = true
		r.tombstones = append(r.tombstones, fmt.Sprintf("%+v from %v", *got.Tombstone, *p))
	}
	for _, s := range got.Records {
		if name, ok := s.name(r.topic); ok {
			stream := strings.TrimRight(s.Origin.ID, "0123456789")
			r.sightings, r.told = append(r.sightings, sighting{name, xxh3.HashString(stream), s.Seq, r.told, p}), false
		} else {
			r.garbled = append(r.garbled, fmt.Sprintf("%+v", s))
		}
	}
}

// reader follows a topic: on one node by seq, or on any by cursor.
type reader struct {
	c       *campaign
	topic   topic
	home    *node // nil: it hops
	random  *rand.Rand
	query   query
	reading *reading
}

func (c *campaign) startReaders(crew *crew) (readers []*reader) {
	for _, t := range c.topics {
		for _, home := range append([]*node{nil}, c.nodes...) {
			r := &reader{c: c, topic: t, home: home, random: c.fork()}
			readers = append(readers, r)
			crew.repeat(500*time.Millisecond, r.step)
		}
	}
	return readers
}

func (r *reader) anyNode() *node { return r.c.nodes[r.random.IntN(len(r.c.nodes))] }

func (r *reader) step() {
	if r.home != nil {
		_, err := r.read(r.home, 1000)
		r.c.outcomeOf(err)
		return
	}
	// A short page leaves the cursor within a batch.
	for _, limit := range []int{1 + r.random.IntN(10), 1000} {
		_, err := r.read(r.anyNode(), limit)
		r.c.outcomeOf(err)
	}
	r.c.outcomeOf(r.consume(r.anyNode()))
}

func (r *reader) read(n *node, limit int) (caughtUp bool, err error) {
	on := n.life.Load()
	if r.reading == nil || r.home != nil && r.reading.disk != on.disk {
		r.reading, r.query = &reading{topic: r.topic.name, kind: hopping}, fullPage()
		if r.home != nil {
			r.reading.kind, r.reading.disk = staying, on.disk
		}
		r.c.record(func(h *history) { h.readings = append(h.readings, r.reading) })
	}
	var got reply
	r.query.Limit = limit
	asked := r.c.now()
	if err := n.call(on, "POST /v0/topics/"+r.topic.name+"/diff", r.query, &got); err != nil {
		return false, err
	}
	r.reading.take(&got, &page{on.disk, asked, r.c.now()})
	if r.home != nil {
		r.query.From = got.Next
	} else {
		r.query.Cursor = got.Cursor
	}
	return got.CaughtUp, nil
}

// consume deletes what the reader has had, if that is its job.
func (r *reader) consume(n *node) error {
	if r.topic.kind != consumed || r.query.Cursor == "" {
		return nil
	}
	return n.impatient.Call("POST /v0/topics/"+r.topic.name+"/delete", map[string]any{"through_cursor": r.query.Cursor}, nil)
}

// catchUp reads to the end.
func (r *reader) catchUp() {
	n := r.home
	if n == nil {
		n = r.anyNode()
	}
	harness.Eventually(r.c.t, func() error {
		for {
			if caughtUp, err := r.read(n, 1000); err != nil {
				return err
			} else if caughtUp {
				return r.consume(n)
			}
		}
	})
}

// readAll returns all that a node holds of each topic.
func (c *campaign) readAll(client *harness.Client, kind readingKind, from disk) (readings []*reading) {
	for _, t := range c.topics {
		r, asked := &reading{topic: t.name, kind: kind, disk: from}, c.now()
		for q, caughtUp := fullPage(), false; !caughtUp; {
			var got reply
			harness.Must(c.t, client.Call("POST /v0/topics/"+t.name+"/diff", q, &got))
			r.take(&got, &page{from, asked, c.now()})
			q.From, caughtUp = got.Next, got.CaughtUp
		}
		readings = append(readings, r)
	}
	return readings
}
