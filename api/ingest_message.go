package api

import (
	"context"

	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/qwp"
)

// ingestMessage is what gets one reply: a message, with those held back before it.
type ingestMessage struct {
	number  int64
	refusal *qwp.Error
	// abandoned says that only some writes were submitted, so that there is no ok.
	// It is the last message that a connection takes.
	abandoned bool

	writes      []*ingestWrite // one for each topic
	byName      map[string]*ingestWrite
	rows, bytes int
	memory      *ingestMemory
	weight      int64 // in the connection's window
}

// ingestWrite is a message's records for one topic.
type ingestWrite struct {
	name    string
	records record.Records

	to      *ingestTopic
	ack     string // the topic's level
	tight   bool   // the topic refuses writes when full, and has no room for this one
	pending *engine.Pending
}

func (m *ingestMessage) writeTo(name string, capacity int) *ingestWrite {
	w := m.byName[name]
	if w == nil {
		w = &ingestWrite{name: name, records: record.NewRecords(capacity)}
		m.adopt(w)
	}
	return w
}

func (m *ingestMessage) adopt(w *ingestWrite) {
	if m.byName == nil {
		m.byName = map[string]*ingestWrite{}
	}
	m.writes, m.byName[w.name] = append(m.writes, w), w
}

// absorb takes over a later message's rows.
func (m *ingestMessage) absorb(later *ingestMessage) {
	m.rows, m.bytes = m.rows+later.rows, m.bytes+later.bytes
	if len(m.writes) == 0 {
		m.writes, m.byName = later.writes, later.byName
		return
	}
	for _, w := range later.writes {
		if earlier := m.byName[w.name]; earlier == nil {
			m.adopt(w)
		} else {
			for _, r := range w.records.All() {
				earlier.records.Add(r)
			}
		}
	}
}

// freeOnceCommitted is not left to answer, which may be waiting for an archive that
// is down while other clients need the memory.
func (m *ingestMessage) freeOnceCommitted() {
	for _, w := range m.writes {
		if w.pending != nil {
			_, _ = w.pending.Wait() // answer sees the outcome
		}
	}
	m.free()
}

// free gives the message's memory back to the budget.
func (m *ingestMessage) free() {
	if m != nil && m.memory != nil {
		m.memory.Close()
	}
}

// ingestMemory is a message's share of the budget for bodies. A share can only
// grow, so it is as large as the most that was in use at once.
type ingestMemory struct {
	body.Body
	used, reserved int
}

func (m *ingestMemory) use(ctx context.Context, n int) error {
	if m.used += n; m.used <= m.reserved {
		return nil
	}
	more := int64(m.used - m.reserved)
	if m.reserved = m.used; m.Reserve(ctx, more, false) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, ingestPatience)
	defer cancel()
	return m.Reserve(ctx, more, true)
}
