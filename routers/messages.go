package routers

import (
	"encoding/json"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

const mirrorService = "mirror"

// The kinds of message on a mirror link, in the encodings of package record. A
// node passes over kinds that it does not know, so a later release can add some.
const (
	// From the receiver.
	kindWant   = 1 // see want
	kindCancel = 2 // topic id
	kindAck    = 3 // topic id | flags: refused | vector; one for each parcel, in the topic's order
	kindAsk    = 4 // number | question, as JSON
	// From the sender.
	kindParcel = 5 // see parcel
	kindOffer  = 6 // topic id | count | (stream id | origin id | position)...
	kindAnswer = 7 // number | answer, as JSON
)

// want subscribes to a topic, or replaces the subscription.
type want struct {
	topic   record.TopicID
	epoch   uint64 // parcels repeat it
	have    record.Vector
	origins []record.MemberID // whose streams to send
	until   record.Vector     // other streams to send, as far as this
	deletes uint64            // a digest of the deletes that the receiver knows
	// away says that the receiver has not been following, so what has been evicted
	// is lost to it even if the bytes are still there.
	away bool
	// maxAge, if not zero, is how many milliseconds ago a restart emptied the topic
	// there. It takes nothing older.
	maxAge int64
}

// append adds
//
//	topic id | epoch | have | count | origin id... | until | deletes id | flags: away | max age
func (w *want) append(b []byte) []byte {
	b = record.AppendUint(w.have.Append(record.AppendUint(record.AppendID(b, w.topic), w.epoch)), len(w.origins))
	for _, origin := range w.origins {
		b = record.AppendID(b, origin)
	}
	return record.AppendUint(record.AppendFlags(record.AppendID(w.until.Append(b), w.deletes), w.away), w.maxAge)
}

func decodeWant(d *record.Decoder) want {
	w := want{topic: record.TopicID(d.ID()), epoch: d.Uint(), have: d.Vector(), origins: make([]record.MemberID, d.Len(8))}
	for i := range w.origins {
		w.origins[i] = record.MemberID(d.ID())
	}
	w.until, w.deletes = d.Vector(), d.ID()
	d.Flags(&w.away)
	w.maxAge = d.Int()
	return w
}

func digestOf(deleted record.Set) uint64 { return xxh3.Hash(deleted.Append(nil)) }

// parcel is one step's worth of a topic.
type parcel struct {
	topic   record.TopicID
	epoch   uint64
	deleted record.Set // to be applied first, so that those records never show
	batches []record.Batch
}

// parts returns the message, with the batches' records not copied:
//
//	topic id | epoch | deleted | batch...
func (p *parcel) parts() [][]byte {
	heads := p.deleted.Append(record.AppendUint(record.AppendID(make([]byte, 0, 64+48*len(p.batches)), p.topic), p.epoch))
	parts := append(make([][]byte, 0, 1+2*len(p.batches)), heads)
	for i := range p.batches {
		from := len(heads)
		heads = p.batches[i].AppendHead(heads)
		parts = append(parts, heads[from:], p.batches[i].Body())
	}
	return parts
}

func decodeParcel(d *record.Decoder) *parcel {
	p := &parcel{topic: record.TopicID(d.ID()), epoch: d.Uint(), deleted: d.Set()}
	for d.More() {
		b := d.Batch()
		d.Require(b.Stream != 0)
		p.batches = append(p.batches, b)
	}
	return p
}

// offered is a stream that the sender has and was not asked for.
type offered struct {
	record.Point
	origin record.MemberID
}

func appendOffer(b []byte, topic record.TopicID, streams []offered) []byte {
	b = record.AppendUint(record.AppendID(b, topic), len(streams))
	for _, s := range streams {
		b = record.AppendUint(record.AppendID(record.AppendID(b, s.Stream), s.origin), s.Position)
	}
	return b
}

func decodeOffer(d *record.Decoder) (record.TopicID, []offered) {
	topic, streams := record.TopicID(d.ID()), make([]offered, d.Len(17))
	for i := range streams {
		s := &streams[i]
		s.Stream, s.origin, s.Position = record.StreamID(d.ID()), record.MemberID(d.ID()), record.Position(d.Uint())
	}
	return topic, streams
}

// numbered encodes a question or an answer, which are plain data.
func numbered(number uint64, value any) []byte {
	text, _ := json.Marshal(value)
	return append(record.AppendUint(nil, number), text...)
}

func decodeNumbered(d *record.Decoder, value any) uint64 {
	number := d.Uint()
	d.Require(json.Unmarshal(d.Rest(), value) == nil)
	return number
}
