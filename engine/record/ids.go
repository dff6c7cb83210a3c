package record

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/zeebo/xxh3"
)

// Seq is a record's number in one node's log of one topic. The first is 1.
type Seq uint64

// Position is a record's number in its stream, the same on every node.
// Positions rise but may skip, as they do behind a router's filter.
type Position uint64

// StreamID names the records that one node accepted for one topic, or one
// router's copies of them. Zero names no stream.
type StreamID uint64

// TopicID names one life of a topic: a topic that is deleted and created again
// gets another.
type TopicID uint64

// RouterID names one router between one pair of ends.
type RouterID uint64

// MemberID names one data directory in a cluster.
type MemberID uint64

// ID is any of the random identities. None of them is ever zero.
type ID interface {
	StreamID | TopicID | RouterID | MemberID
}

// NewID draws a random identity.
func NewID[T ID]() T {
	for {
		var b [8]byte
		_, _ = rand.Read(b[:]) // documented never to fail
		if id := T(binary.LittleEndian.Uint64(b[:])); id != 0 {
			return id
		}
	}
}

// ParseID reads an identity as its String method wrote it.
func ParseID[T ID](text string) (T, error) {
	n, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != 16 {
		return 0, fmt.Errorf("%q is not an id of 16 hex digits", text)
	}
	return T(n), nil
}

// Through names the stream that router's copies of s form. Every node derives
// the same name, so a copy that is made twice is stored once.
func (s StreamID) Through(router RouterID) StreamID {
	var b [16]byte
	binary.LittleEndian.PutUint64(b[:], uint64(s))
	binary.LittleEndian.PutUint64(b[8:], uint64(router))
	return StreamID(max(xxh3.Hash(b[:]), 1))
}

func hexID(id uint64) string { return fmt.Sprintf("%016x", id) }

func (s StreamID) String() string { return hexID(uint64(s)) }
func (t TopicID) String() string  { return hexID(uint64(t)) }
func (r RouterID) String() string { return hexID(uint64(r)) }
func (m MemberID) String() string { return hexID(uint64(m)) }
