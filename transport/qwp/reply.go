package qwp

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// Reply is a message from the server.
//
//	ok      = 0x00 | message i64 | count u16 | (name length u16 | name | seq i64)...
//	durable = 0x02 |               count u16 | (name length u16 | name | seq i64)...
//	error   = status u8 | message i64 | length u16 | text
type Reply struct {
	Status  Status
	Message int64      // the one answered, counted from 0; not for StatusDurable
	Topics  []TopicSeq // for StatusOK and StatusDurable; at most MaxReplyTopics
	Text    string     // for the others
}

// TopicSeq says how far a topic has come.
type TopicSeq struct {
	Topic string
	Seq   int64
}

// MaxReplyTopics is how many topics one reply can name.
const MaxReplyTopics = 1<<16 - 1

// maxReplyText is far below what the field can say, to spare clients' buffers.
const maxReplyText = 1024

// Append adds the reply's encoding.
func (r *Reply) Append(b []byte) []byte {
	if b = append(b, byte(r.Status)); r.Status != StatusDurable {
		b = binary.LittleEndian.AppendUint64(b, uint64(r.Message))
	}
	if r.Status != StatusOK && r.Status != StatusDurable {
		return appendShort(b, strings.ToValidUTF8(r.Text[:min(len(r.Text), maxReplyText)], ""))
	}
	b = binary.LittleEndian.AppendUint16(b, uint16(len(r.Topics)))
	for _, t := range r.Topics {
		b = binary.LittleEndian.AppendUint64(appendShort(b, t.Topic), uint64(t.Seq))
	}
	return b
}

func appendShort(b []byte, text string) []byte {
	return append(binary.LittleEndian.AppendUint16(b, uint16(len(text))), text...)
}

// ParseReply reads what Append wrote.
func ParseReply(message []byte) (Reply, error) {
	r := reader{rest: message}
	reply := Reply{Status: Status(r.uint(1))}
	if reply.Status != StatusDurable {
		reply.Message = int64(r.uint(8))
	}
	count := int(r.uint(2))
	if reply.Status != StatusOK && reply.Status != StatusDurable {
		reply.Text, count = string(r.take(count)), 0
	}
	for ; count > 0 && r.err == nil; count-- {
		name := r.take(int(r.uint(2)))
		reply.Topics = append(reply.Topics, TopicSeq{string(name), int64(r.uint(8))})
	}
	if len(r.rest) > 0 {
		r.fail("%d bytes follow its end", len(r.rest))
	}
	if r.err != nil {
		return Reply{}, fmt.Errorf("a reply is malformed: %s", r.err.Text)
	}
	return reply, nil
}
