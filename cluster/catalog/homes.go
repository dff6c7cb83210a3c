package catalog

import (
	"iter"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	// NumberSpan is the unit in which a queue's job numbers are reserved.
	NumberSpan = 10_000_000_000
	// maxNumber keeps every number exact in a client that reads JSON numbers as floats.
	maxNumber = (1<<53 - 1) / NumberSpan * NumberSpan
)

// Numbers is what a queue's home may call its jobs: the one with seq s in the
// home's log is Base + s, which must not be above Ceiling. The next home's Base
// is this Ceiling, so no number is used twice, and Base tells one home's time in
// office from every other.
type Numbers struct {
	Base    uint64 `json:"base,omitempty"`
	Ceiling uint64 `json:"ceiling"`
}

// IsSharedQueue reports whether the topic is one queue for the whole cluster, and
// so is served at its Home. A queue that is not mirrored is served on each node.
func (t *Topic) IsSharedQueue() bool {
	return t.Config.Type == TypeQueue && t.Config.Mirror == MirrorAll
}

// Homes yields the current and departed members that are the home of a shared queue.
func (s *State) Homes() iter.Seq[record.MemberID] {
	return func(yield func(record.MemberID) bool) {
		for member := range s.homes.all() {
			if !yield(member) {
				return
			}
		}
	}
}

func (s *State) countHome(t *Topic, delta int) {
	if t == nil || !t.IsSharedQueue() {
		return
	}
	if count := s.homes.get(t.Home) + delta; count > 0 {
		s.homes.set(t.Home, count)
	} else {
		s.homes.delete(t.Home)
	}
}

// MoveHomes gives shared queues a new home, with fresh numbers. It passes over
// those whose home is no longer From.
type MoveHomes struct {
	From   record.MemberID  `json:"from"`
	To     record.MemberID  `json:"to"`
	Topics []record.TopicID `json:"topics,omitempty"` // none: all
}

func (op *MoveHomes) check() error {
	if op.From == op.To {
		return invalid("node", "a queue cannot move to the home that it has")
	}
	return nil
}

func (op *MoveHomes) apply(d *Draft, _ *Command) (Outcome, error) {
	if !d.next.IsMember(op.To) {
		return Outcome{}, invalid("node", "a queue's home must be a member")
	}
	var queues []*Topic
	for _, id := range op.Topics {
		queues = append(queues, d.next.TopicByID(id))
	}
	if len(op.Topics) == 0 {
		queues = slices.Collect(d.next.Topics("", ""))
	}
	for _, t := range queues {
		if t != nil && t.IsSharedQueue() && t.Home == op.From {
			moved := *t
			moved.Home, moved.Numbers = op.To, Numbers{t.Numbers.Ceiling, min(t.Numbers.Ceiling+NumberSpan, maxNumber)}
			d.setTopic(&moved)
		}
	}
	return Outcome{}, nil
}

// ReserveNumbers raises a queue's Ceiling above the number of the job at Seq. It
// does nothing if the home has moved since it had this Base.
type ReserveNumbers struct {
	Topic record.TopicID `json:"topic"`
	Base  uint64         `json:"base"`
	Seq   record.Seq     `json:"seq"`
}

func (op *ReserveNumbers) check() error {
	if op.Base > maxNumber || uint64(op.Seq) > maxNumber-op.Base {
		return invalid("topic", "the queue has used up its job numbers; move its jobs to a new queue")
	}
	return nil
}

func (op *ReserveNumbers) apply(d *Draft, _ *Command) (Outcome, error) {
	ceiling := min(((op.Base+uint64(op.Seq))/NumberSpan+1)*NumberSpan, maxNumber)
	if t := d.next.TopicByID(op.Topic); t != nil && t.IsSharedQueue() && t.Numbers.Base == op.Base && t.Numbers.Ceiling < ceiling {
		raised := *t
		raised.Numbers.Ceiling = ceiling
		d.setTopic(&raised)
	}
	return Outcome{}, nil
}
