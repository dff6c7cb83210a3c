package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// snapshotVersion is the first byte of an encoded State. The JSON of a snapshot follows it.
const snapshotVersion = 1

// errNewerSnapshot is how DecodeState refuses a later release's format.
var errNewerSnapshot = errors.New("the catalog is in a newer format than this release reads")

type snapshot struct {
	Index     uint64   `json:"index"`
	ClusterID string   `json:"cluster_id"`
	Awaited   int      `json:"awaited"`
	Members   []Member `json:"members"`
	// Configs holds each distinct config once; most topics share a few.
	Configs  []Config         `json:"configs"`
	Topics   []storedTopic    `json:"topics"`
	Deleted  []record.TopicID `json:"deleted"` // oldest first
	Routers  []*Router        `json:"routers"`
	Sessions []storedSession  `json:"sessions"`
}

type storedTopic struct {
	ID           record.TopicID  `json:"id"`
	Name         string          `json:"name"`
	Config       int             `json:"config"`
	Home         record.MemberID `json:"home,omitempty"`
	Numbers      Numbers         `json:"numbers,omitzero"`
	CreatedIndex uint64          `json:"created_index"`
}

type storedSession struct {
	ID       uint64     `json:"id"`
	Floor    uint64     `json:"floor"`
	LastUsed uint64     `json:"last_used"`
	Receipts []*Receipt `json:"receipts"`
}

// Encode returns the whole of s. Equal states give equal bytes.
func (s *State) Encode() ([]byte, error) {
	out := snapshot{
		Index: s.index, ClusterID: s.clusterID, Awaited: s.awaited, Members: s.roster,
		Routers: slices.Collect(s.Routers("", "")),
	}
	places := map[configKey]int{}
	for _, t := range s.topics.all() {
		key := t.Config.key()
		if _, ok := places[key]; !ok {
			places[key] = len(out.Configs)
			out.Configs = append(out.Configs, t.Config)
		}
		out.Topics = append(out.Topics, storedTopic{t.ID, t.Name, places[key], t.Home, t.Numbers, t.CreatedIndex})
	}
	for _, id := range s.deletions.all() {
		out.Deleted = append(out.Deleted, id)
	}
	for id, known := range s.sessions.all() {
		stored := storedSession{ID: id, Floor: known.floor, LastUsed: known.lastUsed}
		for _, receipt := range known.receipts.all() {
			stored.Receipts = append(stored.Receipts, receipt)
		}
		out.Sessions = append(out.Sessions, stored)
	}
	text, err := json.Marshal(out)
	return append([]byte{snapshotVersion}, text...), err
}

// DecodeState reads what Encode wrote.
func DecodeState(data []byte) (*State, error) {
	switch {
	case len(data) == 0 || data[0] == 0:
		return nil, errors.New("the catalog has no format version")
	case data[0] > snapshotVersion:
		return nil, errNewerSnapshot
	}
	var in snapshot
	if err := decodeStrictly(data[1:], &in); err != nil {
		return nil, fmt.Errorf("read catalog: %w", err)
	}
	s := Empty()
	s.index, s.clusterID, s.awaited = in.Index, in.ClusterID, in.Awaited
	s.setRoster(in.Members)
	for _, t := range in.Topics {
		if t.Config < 0 || t.Config >= len(in.Configs) {
			return nil, fmt.Errorf("topic %q has no config", t.Name)
		}
		s.setTopic(&Topic{t.ID, t.Name, in.Configs[t.Config], t.Home, t.Numbers, t.CreatedIndex})
	}
	for _, id := range in.Deleted {
		s.rememberDelete(id)
	}
	for _, r := range in.Routers {
		if r == nil || len(r.Versions) == 0 || s.TopicByID(r.SourceID) == nil || s.TopicByID(r.DestID) == nil {
			return nil, errors.New("a router lacks its settings or one of its topics")
		}
		s.addRouter(r)
	}
	for _, stored := range in.Sessions {
		known := &session{floor: stored.Floor, lastUsed: stored.LastUsed, receipts: newTable[uint64, *Receipt]()}
		for _, receipt := range stored.Receipts {
			if receipt == nil {
				return nil, errors.New("a receipt is empty")
			}
			known.receipts.set(receipt.Number, receipt)
		}
		s.sessions.set(stored.ID, known)
	}
	return s, nil
}
