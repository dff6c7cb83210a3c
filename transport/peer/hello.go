package peer

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// The protocol versions that this release speaks. Two nodes use the highest
// that both know.
const (
	oldestVersion = 1
	newestVersion = 1
)

// A hello and its answer each travel, inside TLS, as
//
//	"TMPH" | length u16, little-endian | JSON
//
// Unknown fields are ignored, so a later release can add some.
const (
	helloMagic    = "TMPH"
	helloHeadSize = len(helloMagic) + 2
)

// Identity is who is at one end of a connection.
type Identity struct {
	Cluster string `json:"cluster"` // "" for a node that has not joined one
	Member  uint64 `json:"member"`
	Run     int64  `json:"run"` // tells apart the processes that have served one member
}

// Hello is what the dialling end says first.
type Hello struct {
	Oldest  int      `json:"oldest"`
	Newest  int      `json:"newest"`
	From    Identity `json:"from"`
	To      uint64   `json:"to"` // the member that it expects
	Service string   `json:"service"`
}

type answer struct {
	Version int      `json:"version,omitempty"`
	From    Identity `json:"from"`
	Refusal *Refusal `json:"refusal,omitempty"`
}

// Reason says why a connection was refused.
type Reason string

// The reasons for a Refusal.
const (
	NoCommonVersion Reason = "no_common_version"
	OtherCluster    Reason = "other_cluster"
	OtherMember     Reason = "other_member"
	UnknownService  Reason = "unknown_service"
	NotMember       Reason = "not_member" // as far as the refusing node knows yet
	Removed         Reason = "removed"
)

// Refusal is the error of a dial that reached a holder of the secret who would
// not serve it.
type Refusal struct {
	Reason  Reason `json:"reason"`
	Message string `json:"message"`
}

func (r *Refusal) Error() string { return r.Message }

// Refuse returns a Refusal with a formatted message.
func Refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// check applies the rules that hold for every service.
func (h Hello) check(self Identity) *Refusal {
	switch {
	case h.Newest < oldestVersion || h.Oldest > newestVersion:
		return Refuse(NoCommonVersion, "one node speaks peer protocol %d to %d and the other %d to %d; upgrade the older",
			h.Oldest, h.Newest, oldestVersion, newestVersion)
	case h.From.Cluster != "" && self.Cluster != "" && h.From.Cluster != self.Cluster:
		return Refuse(OtherCluster, "the address belongs to cluster %s, not %s", self.Cluster, h.From.Cluster)
	case h.To != self.Member:
		return Refuse(OtherMember, "the address belongs to member %016x, not %016x", self.Member, h.To)
	}
	return nil
}

func sendGreeting(w io.Writer, message any) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	head := binary.LittleEndian.AppendUint16([]byte(helloMagic), uint16(len(text)))
	_, err = w.Write(append(head, text...))
	return err
}

// receiveGreeting reads no byte beyond the message, for the rest is the service's.
func receiveGreeting(r io.Reader, message any) error {
	var head [helloHeadSize]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return err
	}
	if string(head[:len(helloMagic)]) != helloMagic {
		return errors.New("the other end does not speak the peer protocol")
	}
	text := make([]byte, binary.LittleEndian.Uint16(head[len(helloMagic):]))
	if _, err := io.ReadFull(r, text); err != nil {
		return err
	}
	return json.Unmarshal(text, message)
}
