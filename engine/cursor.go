package engine

import (
	"encoding/base64"
	"encoding/binary"
	"errors"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Cursor is a reader's place in a topic, on any node.
type Cursor struct {
	topic record.TopicID
	seen  record.Vector
	// dropped is a digest of the retired streams that seen leaves out.
	dropped uint64

	// Where the reader was on the node that answered last. Only that node uses
	// these, to tell of gaps that are in no stream.
	member record.MemberID
	run    uint64
	seq    record.Seq
}

// Topic is the topic that the cursor is from.
func (c *Cursor) Topic() record.TopicID { return c.topic }

const cursorVersion = 1

// String is the cursor as clients hold it, in URL-safe base64:
//
//	version u8 | topic id | member id | run | seq | vector | dropped id, unless 0 | XXH3-64 of all that, low u32
func (c Cursor) String() string {
	b := record.AppendID(record.AppendID(append(make([]byte, 0, 96), cursorVersion), c.topic), c.member)
	b = c.seen.Append(record.AppendUint(record.AppendUint(b, c.run), c.seq))
	if c.dropped != 0 {
		b = record.AppendID(b, c.dropped)
	}
	return base64.RawURLEncoding.EncodeToString(binary.LittleEndian.AppendUint32(b, uint32(xxh3.Hash(b))))
}

var errBadCursor = errors.New("the cursor is damaged; pass it exactly as a reply gave it")

// ParseCursor reads what String wrote.
func ParseCursor(text string) (*Cursor, error) {
	b, err := base64.RawURLEncoding.Strict().DecodeString(text)
	end := len(b) - 4
	if err != nil || end < 1 || binary.LittleEndian.Uint32(b[end:]) != uint32(xxh3.Hash(b[:end])) {
		return nil, errBadCursor
	}
	if b[0] != cursorVersion {
		return nil, errors.New("the cursor is from a newer release than this node runs")
	}
	d := record.NewDecoder(b[1:end])
	c := &Cursor{topic: record.TopicID(d.ID()), member: record.MemberID(d.ID()), run: d.Uint(), seq: record.Seq(d.Uint()), seen: d.Vector()}
	if d.More() {
		c.dropped = d.ID()
	}
	if d.Finish() != nil {
		return nil, errBadCursor
	}
	return c, nil
}
