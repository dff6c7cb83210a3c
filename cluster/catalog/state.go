package catalog

import (
	"iter"

	"github.com/topicmesh/topicmesh/engine/record"
)

// State is the catalog after some entry of the Raft log. It is immutable, and
// safe for any number of readers.
type State struct {
	index     uint64
	clusterID string
	// awaited is how many voters a cluster that is being founded still has to
	// reach. It is zero ever after.
	awaited int
	roster  []Member // by id, departed ones included
	members []Member // the current ones of roster

	topics     table[string, *Topic]
	topicsByID table[record.TopicID, *Topic]
	homes      table[record.MemberID, int] // how many shared queues each is the home of
	// deleted and deletions hold the same ids, the latter by rising ordinal.
	deleted     table[record.TopicID, struct{}]
	deletions   table[uint64, record.TopicID]
	deleteCount uint64

	routers     table[string, *Router]
	routersFrom table[record.TopicID, []*Router] // each by name
	routersInto table[record.TopicID, []*Router]

	sessions table[uint64, *session]
}

// Empty returns the catalog of a node that belongs to no cluster yet.
func Empty() *State {
	return &State{
		topics:      newTable[string, *Topic](),
		topicsByID:  newTable[record.TopicID, *Topic](),
		homes:       newTable[record.MemberID, int](),
		deleted:     newTable[record.TopicID, struct{}](),
		deletions:   newTable[uint64, record.TopicID](),
		routers:     newTable[string, *Router](),
		routersFrom: newTable[record.TopicID, []*Router](),
		routersInto: newTable[record.TopicID, []*Router](),
		sessions:    newTable[uint64, *session](),
	}
}

func (s *State) clone() *State {
	next := *s
	next.topics, next.topicsByID, next.homes = s.topics.clone(), s.topicsByID.clone(), s.homes.clone()
	next.deleted, next.deletions = s.deleted.clone(), s.deletions.clone()
	next.routers = s.routers.clone()
	next.routersFrom, next.routersInto = s.routersFrom.clone(), s.routersInto.clone()
	next.sessions = s.sessions.clone()
	return &next
}

// Index is the log entry up to which the State reaches. It only ever rises, and
// is zero for Empty.
func (s *State) Index() uint64 { return s.index }

// ClusterID names the cluster, and is "" for Empty.
func (s *State) ClusterID() string { return s.clusterID }

// Topic returns the named topic, or nil.
func (s *State) Topic(name string) *Topic { return s.topics.get(name) }

// TopicByID returns the topic with this id, or nil.
func (s *State) TopicByID(id record.TopicID) *Topic { return s.topicsByID.get(id) }

// Topics yields by name the topics whose names have the prefix and sort after after.
func (s *State) Topics(prefix, after string) iter.Seq[*Topic] { return page(s.topics, prefix, after) }

// TopicCount is the number of topics.
func (s *State) TopicCount() int { return s.topics.len() }

// Deleted reports whether this topic was explicitly deleted. The latest 100,000
// deletes are remembered.
func (s *State) Deleted(id record.TopicID) bool { return s.deleted.has(id) }

// Router returns the named router, or nil.
func (s *State) Router(name string) *Router { return s.routers.get(name) }

// Routers yields by name the routers whose names have the prefix and sort after after.
func (s *State) Routers(prefix, after string) iter.Seq[*Router] {
	return page(s.routers, prefix, after)
}

// RouterCount is the number of routers.
func (s *State) RouterCount() int { return s.routers.len() }

// RoutersFrom returns by name the routers that read the topic, mirror routers included.
func (s *State) RoutersFrom(id record.TopicID) []*Router { return s.routersFrom.get(id) }

// RoutersInto returns by name the routers that feed the topic, mirror routers included.
func (s *State) RoutersInto(id record.TopicID) []*Router { return s.routersInto.get(id) }
