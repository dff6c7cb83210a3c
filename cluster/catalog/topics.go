package catalog

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

const rememberedDeletes = 100_000

// Topic is one life of a named log or queue.
type Topic struct {
	ID           record.TopicID  `json:"id"`
	Name         string          `json:"name"`
	Config       Config          `json:"config"`
	Home         record.MemberID `json:"home,omitempty"` // where a queue's leases live; zero for a log
	Numbers      Numbers         `json:"numbers,omitzero"`
	CreatedIndex uint64          `json:"created_index"`
}

// PutTopic creates a topic, or changes the settings that Patch gives.
type PutTopic struct {
	Name       string         `json:"name"`
	Patch      ConfigPatch    `json:"patch"`
	OnlyCreate bool           `json:"only_create,omitempty"` // an existing topic is left as it is
	NewID      record.TopicID `json:"new_id"`
}

// AdoptTopics creates topics under the ids that they already have in a node's
// storage. It skips those whose name or id is taken, or whose id was deleted.
// The cap on topics does not hold, because these exist already.
type AdoptTopics struct {
	Topics []Topic `json:"topics"`
}

// DeleteTopic removes a topic and every router that names it.
type DeleteTopic struct {
	Name string `json:"name"`
}

func (op *PutTopic) check() error {
	return cmp.Or(CheckTopicName(op.Name), DefaultConfig().With(op.Patch).checkFields(op.Name))
}

func (op *PutTopic) apply(d *Draft, cmd *Command) (Outcome, error) {
	old := d.next.Topic(op.Name)
	if old == nil {
		config := DefaultConfig().With(op.Patch)
		if err := cmp.Or(config.check(op.Name), d.roomForTopics(1, cmd)); err != nil {
			return Outcome{}, err
		}
		return Outcome{Topic: d.createTopic(op.NewID, op.Name, config, cmd), Created: true}, nil
	}
	config := old.Config.With(op.Patch)
	if op.OnlyCreate || config.key() == old.Config.key() {
		return Outcome{Topic: old}, nil
	}
	err := cmp.Or(
		fixed(op.Name, "type", old.Config.Type, config.Type),
		fixed(op.Name, "mirror", old.Config.Mirror, config.Mirror),
		config.check(op.Name),
	)
	if err != nil {
		return Outcome{}, err
	}
	changed := *old
	changed.Config = config
	d.setTopic(&changed)
	return Outcome{Topic: &changed}, nil
}

func fixed(topic, field, was, wanted string) error {
	if was == wanted {
		return nil
	}
	return &IncompatibleError{Topic: topic, Reason: ReasonFixedField, Message: fmt.Sprintf(
		"topic %q has %s %q, which is fixed at creation; delete the topic to make it %q", topic, field, was, wanted)}
}

func (op *AdoptTopics) check() error {
	for _, t := range op.Topics {
		if t.ID == 0 {
			return invalid("topic", "topic %q cannot be adopted without an id", t.Name)
		}
		if err := cmp.Or(CheckTopicName(t.Name), t.Config.With(ConfigPatch{}).check(t.Name)); err != nil {
			return err
		}
	}
	return nil
}

func (op *AdoptTopics) apply(d *Draft, cmd *Command) (Outcome, error) {
	for _, t := range op.Topics {
		if d.next.Topic(t.Name) == nil && d.next.TopicByID(t.ID) == nil && !d.next.Deleted(t.ID) {
			d.createTopic(t.ID, t.Name, t.Config.With(ConfigPatch{}), cmd)
		}
	}
	return Outcome{}, nil
}

func (op *DeleteTopic) check() error { return CheckTopicName(op.Name) }

func (op *DeleteTopic) apply(d *Draft, _ *Command) (Outcome, error) {
	s := d.next
	t := s.Topic(op.Name)
	if t == nil {
		return Outcome{}, nil
	}
	var removed []string
	for _, r := range slices.Concat(s.RoutersFrom(t.ID), s.RoutersInto(t.ID)) {
		if s.Router(r.Name) != nil { // a mirror router is in both lists
			d.dropRouter(r)
			removed = append(removed, r.Name)
		}
	}
	slices.Sort(removed)
	s.countHome(t, -1)
	s.topics.delete(t.Name)
	s.topicsByID.delete(t.ID)
	s.rememberDelete(t.ID)
	d.topics[t.ID] = struct{}{}
	return Outcome{Deleted: true, RoutersRemoved: removed}, nil
}

func (s *State) rememberDelete(id record.TopicID) {
	s.deleteCount++
	s.deleted.set(id, struct{}{})
	s.deletions.set(s.deleteCount, id)
	if s.deletions.len() > rememberedDeletes {
		oldest := s.deleteCount - rememberedDeletes
		s.deleted.delete(s.deletions.get(oldest))
		s.deletions.delete(oldest)
	}
}

func (d *Draft) roomForTopics(n int, cmd *Command) error {
	if n > 0 && cmd.MaxTopics > 0 && d.next.TopicCount()+n > cmd.MaxTopics {
		return &LimitError{Limit: "max_topics", Max: cmd.MaxTopics}
	}
	return nil
}

func (d *Draft) createTopic(id record.TopicID, name string, config Config, cmd *Command) *Topic {
	t := &Topic{ID: id, Name: name, Config: config, CreatedIndex: d.next.index}
	if config.Type == TypeQueue {
		t.Home, t.Numbers = cmd.From, Numbers{Ceiling: NumberSpan}
	}
	d.setTopic(t)
	return t
}

func (d *Draft) setTopic(t *Topic) {
	d.next.setTopic(t)
	d.topics[t.ID] = struct{}{}
}

func (s *State) setTopic(t *Topic) {
	s.countHome(s.TopicByID(t.ID), -1)
	s.countHome(t, 1)
	s.topics.set(t.Name, t)
	s.topicsByID.set(t.ID, t)
}
