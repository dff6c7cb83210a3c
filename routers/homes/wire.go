package homes

import (
	"errors"
	"slices"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

const service = "queues"

// The kinds of message on a link to a home, in the encodings of package record. Each
// begins with the number of its call. A node passes over kinds that it does not know.
const (
	kindCall    = 1 // request
	kindCancel  = 2
	kindResult  = 3 // Result
	kindRefusal = 4 // index in refusals, u8 | message bytes
)

// append adds
//
//	op u8 | topic id | worker bytes | line id | max | lease | delay | wait |
//	count | (number id | lease id)... | deleted | have
func (r *request) append(b []byte) []byte {
	b = record.AppendID(record.AppendBytes(record.AppendID(append(b, byte(r.op)), r.topic), r.Worker), r.Line)
	b = record.AppendUint(record.AppendUint(record.AppendUint(record.AppendUint(b, r.max), r.leaseMs), r.delayMs), r.waitMs)
	b = record.AppendUint(b, len(r.refs))
	for _, ref := range r.refs {
		b = record.AppendID(record.AppendID(b, ref.Number), ref.Lease)
	}
	return r.have.Append(r.deleted.Append(b))
}

func decodeRequest(d *record.Decoder) *request {
	r := &request{op: operation(d.Byte()), topic: record.TopicID(d.ID()), passed: true}
	r.Worker, r.Line = string(d.Bytes()), queue.LineID(d.ID())
	r.max, r.leaseMs, r.delayMs, r.waitMs = int(d.Uint()), d.Int(), d.Int(), d.Int()
	r.refs = make([]queue.Ref, d.Len(16))
	for i := range r.refs {
		r.refs[i] = queue.Ref{Number: d.ID(), Lease: queue.LeaseID(d.ID())}
	}
	r.deleted, r.have = d.Set(), d.Vector()
	return r
}

// append adds
//
//	ready | in flight | dead-lettered | deadline | count | extended id... | count | skipped id... |
//	removed | dead-letter topic id | dead letters | count | delivery...
//
//	delivery:  number | lease id | deadline | deliveries | time | stream id | position |
//	           origin id | origin time | tag bytes | meta bytes | data bytes
func (r *Result) append(b []byte) []byte {
	size := 0
	for i := range r.Claimed {
		size += int(r.Claimed[i].Size()) + len(r.Claimed[i].Tag) + 72
	}
	b = slices.Grow(b, size)
	b = record.AppendUint(record.AppendUint(record.AppendUint(record.AppendUint(b, r.Ready), r.InFlight), r.DeadLettered), r.Deadline)
	b = r.removed.Append(appendNumbers(appendNumbers(b, r.Extended), r.Skipped))
	b = record.AppendUint(r.deadLetters.Append(record.AppendID(b, r.deadLetterTopic)), len(r.Claimed))
	for i := range r.Claimed {
		job := &r.Claimed[i]
		b = record.AppendUint(record.AppendID(record.AppendUint(b, job.Number), job.Lease), job.Deadline)
		b = record.AppendUint(record.AppendID(record.AppendUint(record.AppendUint(b, job.Deliveries), job.Time), job.Stream), job.Position)
		b = record.AppendUint(record.AppendID(b, job.Origin), job.OriginTime)
		b = record.AppendBytes(record.AppendBytes(record.AppendBytes(b, job.Tag), job.Meta), job.Data)
	}
	return b
}

func decodeResult(d *record.Decoder) (r Result) {
	r.Ready, r.InFlight, r.DeadLettered, r.Deadline = d.Int(), d.Int(), d.Int(), d.Int()
	r.Extended, r.Skipped, r.removed = decodeNumbers(d), decodeNumbers(d), d.Set()
	r.deadLetterTopic, r.deadLetters = record.TopicID(d.ID()), d.Vector()
	r.Claimed = make([]queue.Delivery, d.Len(33))
	for i := range r.Claimed {
		job := &r.Claimed[i]
		job.Number, job.Lease, job.Deadline = d.Uint(), queue.LeaseID(d.ID()), d.Int()
		job.Deliveries, job.Time, job.Stream, job.Position = d.Int(), d.Int(), record.StreamID(d.ID()), record.Position(d.Uint())
		job.Origin, job.OriginTime = record.MemberID(d.ID()), d.Int()
		job.Tag, job.Meta, job.Data = d.Bytes(), d.Bytes(), d.Bytes()
	}
	return r
}

// A worker may name any number at all, so these are not varints.
func appendNumbers(b []byte, numbers []uint64) []byte {
	b = record.AppendUint(b, len(numbers))
	for _, n := range numbers {
		b = record.AppendID(b, n)
	}
	return b
}

func decodeNumbers(d *record.Decoder) []uint64 {
	numbers := make([]uint64, d.Len(8))
	for i := range numbers {
		numbers[i] = d.ID()
	}
	return numbers
}

// refusals are the errors that keep their kind between nodes. The first stands for
// any other.
var refusals = []error{errors.New("the call failed"), errElsewhere, engine.ErrStorageFailed, engine.ErrDiskFull, engine.ErrBusy}

// refusal is an error of the home's.
type refusal struct {
	kind    error
	message string
}

func (r *refusal) Error() string { return "at the queue's home: " + r.message }
func (r *refusal) Unwrap() error { return r.kind }

func appendRefusal(b []byte, err error) []byte {
	kind := err
	if _, damaged := errors.AsType[*frame.DamageError](err); damaged {
		kind = engine.ErrStorageFailed
	} else if errors.Is(err, engine.ErrClosed) || errors.Is(err, engine.ErrDropped) {
		kind = errElsewhere // the caller's own catalog will tell it which
	}
	index := max(slices.IndexFunc(refusals, func(known error) bool { return errors.Is(kind, known) }), 0)
	return record.AppendBytes(append(b, byte(index)), err.Error())
}

func decodeRefusal(d *record.Decoder) error {
	index := int(d.Byte())
	if index >= len(refusals) {
		index = 0
	}
	return &refusal{refusals[index], string(d.Bytes())}
}
