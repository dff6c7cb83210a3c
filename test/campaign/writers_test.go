package campaign

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// contents is a record as it is written. All of it follows from its name, so that a
// reader can tell whether a byte has changed.
func contents(r record, bulky bool) harness.Record {
	noise := make([]byte, 8)
	if bulky {
		noise = make([]byte, 1000)
	}
	random := rand.NewPCG(uint64(r.write), uint64(r.index))
	for i := range noise {
		noise[i] = byte(random.Uint64())
	}
	return harness.Record{Data: r.String() + " " + hex.EncodeToString(noise), Tag: tagOf(int(r.write))}
}

func tagOf(write int) string {
	if picked(write) {
		return fmt.Sprint("picked:", write)
	}
	return fmt.Sprint("other:", write)
}

// begin enters a write in the history, with an unknown outcome.
func (c *campaign) begin(w write, random *rand.Rand) (number int, records []harness.Record) {
	w.size, w.began = 1+random.IntN(8), c.now()
	c.record(func(h *history) { number, h.writes = len(h.writes), append(h.writes, w) })
	for i := range w.size {
		records = append(records, contents(record{int32(number), int32(i)}, w.topic == "recent"))
	}
	return number, records
}

// writer appends over HTTP. It stays with a node for a while, or until that fails.
type writer struct {
	topic string
	level level
	keyed bool // it tries again on the next node, and otherwise never
	rest  time.Duration

	name   string
	random *rand.Rand
	at     int
}

// retryFor is well within the topics' window for idempotency keys.
const retryFor = 30 * time.Second

func (c *campaign) startWriters(crew *crew) (senders []*producer) {
	const brisk, slow = 100 * time.Millisecond, 300 * time.Millisecond
	for i, w := range []*writer{
		{topic: "payments", level: local, keyed: true, rest: brisk},
		{topic: "payments", level: quorum, keyed: true, rest: brisk},
		{topic: "payments", level: archive, keyed: true, rest: slow},
		{topic: "events", level: local, rest: brisk},
		{topic: "events", level: quorum, rest: brisk},
		{topic: "events", level: quorum, keyed: true, rest: brisk},
		{topic: "events", level: archive, rest: slow},
		{topic: "inbox", level: local, keyed: true, rest: slow},
		{topic: "inbox", level: quorum, keyed: true, rest: slow},
		{topic: "recent", level: local, rest: brisk},
		{topic: "jobs", level: local, keyed: true, rest: slow},
		{topic: "jobs", level: quorum, keyed: true, rest: slow},
	} {
		w.name, w.random, w.at = fmt.Sprint("writer", i), c.fork(), i%len(c.nodes)
		crew.repeat(w.rest, func() { c.write(crew, w) })
	}
	for i, l := range []level{local, quorum, archive} {
		p := c.newProducer(l, i)
		senders = append(senders, p)
		crew.repeat(150*time.Millisecond, p.send)
	}
	deleter, admin := c.fork(), c.fork()
	crew.repeat(slow, func() { c.deleteAWrite(deleter) })
	crew.repeat(time.Second, func() { c.changeCatalog(admin) })
	return senders
}

func (c *campaign) write(crew *crew, w *writer) {
	number, records := c.begin(write{call: call{level: w.level}, topic: w.topic}, w.random)
	body := map[string]any{"records": records, "ack": w.level, "ack_timeout_ms": 1000, "create": false}
	if w.keyed {
		body["idempotency_key"] = fmt.Sprint(number)
	}
	var on *life
	result, takers := refused, 0
	for began := time.Now(); ; {
		n := c.nodes[w.at]
		on = n.life.Load()
		try := c.outcomeOf(n.call(on, "POST /v0/topics/"+w.topic, body, nil))
		if try != refused {
			result, takers = try, takers+1
		}
		if try != acked || w.random.IntN(30) == 0 {
			w.at = (w.at + 1) % len(c.nodes)
		}
		if try == acked || !w.keyed || time.Since(began) > retryFor || !crew.rest(w.rest) {
			break
		}
	}
	c.record(func(h *history) {
		made := &h.writes[number]
		made.outcome, made.ended, made.twins = result, c.now(), takers > 1
		if result != acked {
			return
		}
		if made.by = on.disk; takers == 1 {
			made.lane = fmt.Sprint(w.name, *on)
		}
		// Twins are rare, and the hardest to delete.
		if (w.topic == "payments" || w.topic == "events") && (number%5 == 0 || made.twins && number%2 == 0) {
			c.deletable = append(c.deletable, number)
		}
	})
}

// deleteAWrite deletes the records of an acknowledged write through any node. It is
// mostly a recent one, which may not have reached every node.
func (c *campaign) deleteAWrite(random *rand.Rand) {
	d, topic := deletion{call: call{level: local, began: c.now()}}, ""
	c.record(func(h *history) {
		if last := len(c.deletable) - 1; last >= 0 {
			if random.IntN(4) == 0 {
				i := random.IntN(last + 1)
				c.deletable[i], c.deletable[last] = c.deletable[last], c.deletable[i]
			}
			d.write, c.deletable = c.deletable[last], c.deletable[:last]
			topic = h.writes[d.write].topic
		}
	})
	switch topic {
	case "":
		return
	case "payments":
		d.level = quorum
	}
	n := c.nodes[random.IntN(len(c.nodes))]
	on := n.life.Load()
	var reply struct{ Deleted int }
	d.outcome = c.outcomeOf(n.call(on, "POST /v0/topics/"+topic+"/delete", map[string]any{"match": tagOf(d.write)}, &reply))
	if d.outcome == acked && reply.Deleted == 0 {
		d.outcome = refused
	}
	d.by, d.ended = on.disk, c.now()
	c.record(func(h *history) { h.deletes = append(h.deletes, d) })
}

// changeCatalog makes, writes to or deletes one of a few topics that nobody reads.
func (c *campaign) changeCatalog(random *rand.Rand) {
	n, path := c.nodes[random.IntN(len(c.nodes))], fmt.Sprint("/v0/topics/passing-", random.IntN(4))
	// Any outcome will do, if the nodes come to agree on it and leak nothing.
	if random.IntN(3) == 0 {
		_ = n.impatient.Call("DELETE "+path, nil, nil)
	} else {
		_ = n.impatient.Call("POST "+path, harness.Batch{Records: []harness.Record{{Data: "passing"}}}, nil)
	}
}
