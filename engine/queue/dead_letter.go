package queue

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// HasDoomed reports whether any job waits for its move to the dead-letter topic.
func (t *Table) HasDoomed() bool { return t.doomed.Len() > 0 }

// Doomed returns the first of the jobs that wait for their move, each with its last
// delivery. They stay doomed until they are dropped or pardoned.
func (t *Table) Doomed(most int) (jobs []*Job, last []Delivery, err error) {
	// Each is taken out of the heap for a moment, so that the next comes on top.
	for room := int64(claimBytes); err == nil && room > 0 && len(jobs) < most && t.doomed.Len() > 0; {
		run := t.runFrom(t.doomed.jobs[0], most-len(jobs), func(job *Job) bool { return job.state == doomed })
		err = t.fetch(run, room, func(job *Job, item *engine.Item) {
			t.doomed.remove(job)
			jobs, last, room = append(jobs, job), append(last, t.deliveryOf(job, item)), room-item.Size()
		})
	}
	for _, job := range jobs {
		t.doomed.add(job)
	}
	return jobs, last, err
}

// Pardon makes the doomed jobs ready again, for a claim to judge under new settings.
func (t *Table) Pardon() {
	for t.doomed.Len() > 0 {
		t.move(t.doomed.jobs[t.doomed.Len()-1], ready)
	}
}

// CountDeadLetters adds to the jobs that have been moved.
func (t *Table) CountDeadLetters(moved int) { t.deadLettered += int64(moved) }

// DeadLetter returns the write that puts a job into the dead-letter topic. Its key
// is the same on every home, so a move that is made again appends nothing.
func DeadLetter(queue record.TopicID, name string, d *Delivery) engine.Write {
	letter := d.Record
	// A topic's name needs no escapes.
	letter.Meta = fmt.Appendf(openMeta(d.Meta), `"$dead_letter_from":"%s","$dead_letter_deliveries":%d,"$dead_letter_src_seq":%d}`,
		name, d.Deliveries, d.Number)
	var records record.Records
	records.Add(letter)
	return engine.Write{Records: records, Key: fmt.Sprintf("dead-letter:%s:%s-%d", queue, d.Stream, d.Position)}
}

// openMeta returns a copy of meta that is ready for more fields: with no closing
// brace, and without what an earlier move added. The rest keeps its very bytes.
func openMeta(meta []byte) []byte {
	kept := []byte{'{'}
	fields := json.NewDecoder(bytes.NewReader(meta))
	if _, err := fields.Token(); err != nil {
		return kept // there is no meta
	}
	for fields.More() {
		start := fields.InputOffset()
		name, _ := fields.Token()
		if fields.Decode(new(json.RawMessage)) != nil {
			break // cannot be: meta was checked when it was appended
		}
		switch name {
		case "$dead_letter_from", "$dead_letter_deliveries", "$dead_letter_src_seq":
		default:
			kept = append(append(kept, strings.TrimPrefix(string(meta[start:fields.InputOffset()]), ",")...), ',')
		}
	}
	return kept
}
