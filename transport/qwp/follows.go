package qwp

import (
	"fmt"
	"strconv"
	"strings"
)

// CloseBehind is the close code of a node that cannot meet a client's Follows.
const CloseBehind = 4000

// NodeID is the value of HeaderNode. Zero is none.
type NodeID uint64

func (id NodeID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// ParseNodeID gives zero for anything but 16 hex digits.
func ParseNodeID(text string) NodeID {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != 16 {
		return 0
	}
	return NodeID(id)
}

// Follows is the value of HeaderFollows. It asks a node to take no frame unless it is
// Node or has caught up from it, so that the client's earlier frames stay before the new.
type Follows struct {
	Node       NodeID
	OrMajority bool // having caught up from a majority will do too
}

const orMajority = ",majority"

func (f Follows) String() string {
	if f.OrMajority {
		return f.Node.String() + orMajority
	}
	return f.Node.String()
}

// ParseFollows gives a zero Node for a text that String cannot have made.
func ParseFollows(text string) Follows {
	id, found := strings.CutSuffix(text, orMajority)
	return Follows{ParseNodeID(id), found}
}
