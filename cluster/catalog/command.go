package catalog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/topicmesh/topicmesh/engine/record"
)

// commandVersion is the first byte of an encoded command. JSON follows it.
const commandVersion = 1

// Command is one entry of the Raft log. Exactly one operation is set.
type Command struct {
	Request    Request         `json:"request"`
	From       record.MemberID `json:"from"` // the node that took the call
	Time       int64           `json:"time"` // ms by the leader's clock
	MaxTopics  int             `json:"max_topics,omitempty"`
	MaxRouters int             `json:"max_routers,omitempty"`

	PutTopic     *PutTopic     `json:"put_topic,omitempty"`
	AdoptTopics  *AdoptTopics  `json:"adopt_topics,omitempty"`
	DeleteTopic  *DeleteTopic  `json:"delete_topic,omitempty"`
	PutRouter    *PutRouter    `json:"put_router,omitempty"`
	DeleteRouter *DeleteRouter `json:"delete_router,omitempty"`
	PutMember    *PutMember    `json:"put_member,omitempty"`
	RemoveMember *RemoveMember `json:"remove_member,omitempty"`

	MoveHomes      *MoveHomes      `json:"move_homes,omitempty"`
	ReserveNumbers *ReserveNumbers `json:"reserve_numbers,omitempty"`
}

type operation interface {
	// check finds the faults that do not depend on the catalog.
	check() error
	// apply follows a check that passed. If it refuses, it has changed nothing.
	apply(*Draft, *Command) (Outcome, error)
}

func (c *Command) operation() operation {
	switch {
	case c.PutTopic != nil:
		return c.PutTopic
	case c.AdoptTopics != nil:
		return c.AdoptTopics
	case c.DeleteTopic != nil:
		return c.DeleteTopic
	case c.PutRouter != nil:
		return c.PutRouter
	case c.DeleteRouter != nil:
		return c.DeleteRouter
	case c.PutMember != nil:
		return c.PutMember
	case c.RemoveMember != nil:
		return c.RemoveMember
	case c.MoveHomes != nil:
		return c.MoveHomes
	case c.ReserveNumbers != nil:
		return c.ReserveNumbers
	}
	return nil
}

// Check returns the refusal that c would meet in any catalog, so that such a
// command need not be proposed.
func (c *Command) Check() error {
	op := c.operation()
	if op == nil {
		return errors.New("the command holds no operation")
	}
	return op.check()
}

// Encode returns the bytes of the log entry.
func (c *Command) Encode() ([]byte, error) {
	text, err := json.Marshal(c)
	return append([]byte{commandVersion}, text...), err
}

// DecodeCommand reads what Encode wrote. It refuses a version, an operation or a
// field that it does not know, since skipping one would fork the catalog.
func DecodeCommand(data []byte) (*Command, error) {
	if len(data) == 0 || data[0] != commandVersion {
		return nil, fmt.Errorf("the command is not in format %d", commandVersion)
	}
	c := new(Command)
	if err := decodeStrictly(data[1:], c); err != nil {
		return nil, fmt.Errorf("read command: %w", err)
	}
	return c, nil
}

func decodeStrictly(text []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}
