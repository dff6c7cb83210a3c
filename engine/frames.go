package engine

import (
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal"
)

// frameKind is the first byte of a WAL payload. The topic's id follows, and then
// what the kind says. Replay sorts entries by seq, and the other kinds give the
// same result in any order, so frames may be spread over any lanes and shards.
type frameKind uint8

const (
	ownEntry    frameKind = iota + 1 // an entry that this node appended
	peerEntry                        // an entry that came by mirror
	trimmed                          // front | losses | set
	topicSpec                        // revision | spec
	topicErased                      // nothing more
)

// trim is records leaving a log: where retention had put the front, and which
// records were deleted then.
type trim struct {
	front   record.Seq
	lost    losses
	deleted record.Set
}

// logged is a decoded WAL payload.
type logged struct {
	kind     frameKind
	topic    record.TopicID
	entry    record.Entry
	trim     trim
	spec     Spec
	revision uint64
}

func beginFrame(kind frameKind, topic record.TopicID) []byte {
	return record.AppendID(append(make([]byte, 0, 80), byte(kind)), topic)
}

func entryFrame(kind frameKind, topic record.TopicID, e *record.Entry) wal.Payload {
	return wal.Payload{Head: e.AppendHead(beginFrame(kind, topic)), Body: e.Body()}
}

func trimFrame(topic record.TopicID, change trim) wal.Payload {
	return wal.Payload{Head: change.append(beginFrame(trimmed, topic))}
}

func defineFrame(spec Spec, revision uint64) wal.Payload {
	return wal.Payload{Head: spec.append(record.AppendUint(beginFrame(topicSpec, spec.ID), revision))}
}

func dropFrame(topic record.TopicID) wal.Payload {
	return wal.Payload{Head: beginFrame(topicErased, topic)}
}

func decodeLogged(payload []byte) (logged, error) {
	d := record.NewDecoder(payload)
	l := logged{kind: frameKind(d.Byte()), topic: record.TopicID(d.ID())}
	switch l.kind {
	case ownEntry, peerEntry:
		l.entry = d.Entry()
	case trimmed:
		l.trim = decodeTrim(d)
	case topicSpec:
		l.revision = d.Uint()
		l.spec = decodeSpec(d, l.topic)
	default:
		d.Require(l.kind == topicErased)
	}
	return l, d.Finish()
}

// append adds
//
//	front | last seq lost to cap, TTL, source trim, restart | missed | unseen | vector | set
func (c trim) append(b []byte) []byte {
	b = record.AppendUint(b, c.front)
	for _, last := range c.lost.last[record.Cap:] {
		b = record.AppendUint(b, last)
	}
	b = record.AppendUint(record.AppendUint(b, c.lost.missed), c.lost.unseen)
	return c.deleted.Append(c.lost.vector.Append(b))
}

func decodeTrim(d *record.Decoder) (c trim) {
	c.front = record.Seq(d.Uint())
	for reason := record.Cap; reason <= record.Restart; reason++ {
		c.lost.last[reason] = record.Seq(d.Uint())
	}
	c.lost.missed, c.lost.unseen, c.lost.vector, c.deleted = d.Uint(), d.Uint(), d.Vector(), d.Set()
	d.Require(c.lost.through() < c.front)
	return c
}

// append adds all but the id, with the durations in milliseconds:
//
//	name bytes | class u8 | flags: reject, mirrored | TTL | key window | cap records | cap bytes | salvages id
func (s Spec) append(b []byte) []byte {
	b = record.AppendFlags(append(record.AppendBytes(b, s.Name), byte(s.Class)), s.Reject, s.Mirrored)
	b = record.AppendUint(record.AppendUint(b, s.TTL.Milliseconds()), s.KeyWindow.Milliseconds())
	b = record.AppendUint(record.AppendUint(b, min(s.CapRecords, record.MaxUint)), min(s.CapBytes, record.MaxUint))
	return record.AppendID(b, s.Salvages)
}

func decodeSpec(d *record.Decoder, id record.TopicID) Spec {
	s := Spec{ID: id, Name: string(d.Bytes()), Class: record.Class(d.Byte())}
	d.Flags(&s.Reject, &s.Mirrored)
	s.TTL, s.KeyWindow = time.Duration(d.Int())*time.Millisecond, time.Duration(d.Int())*time.Millisecond
	s.CapRecords, s.CapBytes, s.Salvages = d.Int(), d.Int(), record.TopicID(d.ID())
	d.Require(s.Class.Valid())
	return s
}
