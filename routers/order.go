package routers

import (
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// A sender that moves to another node must stay in order everywhere. So that node
// first takes what its peers have, and the sender's first batch there names all of
// that as its Needs. A third node that gets the batch too early asks the same link
// for what it lacks, which then comes in the order of the sending node's log.

// ErrNoMajority says that too few members answered.
var ErrNoMajority = errors.New("a majority of the members is out of reach")

// hurryAfter is how long records that are on their usual way are waited for,
// before they are asked of a node that is known to have them.
const hurryAfter = 50 * time.Millisecond

// ErrUnwitnessed says that a node could not catch up from those that it had to.
var ErrUnwitnessed = errors.New("this node cannot reach those that have the sender's earlier frames")

// Witnesses says whom a node must catch up from. Either will do, and zero is nobody.
type Witnesses struct {
	Member   record.MemberID // a majority speaks for one that has departed
	Majority bool
}

// Converge returns once this node has all that the members within reach had of a
// mirrored topic when it was called. It fails unless the witnesses are among them.
func (m *Mesh) Converge(ctx context.Context, topic record.TopicID, need Witnesses) error {
	t := m.engine.Topic(topic)
	if t == nil {
		return engine.ErrDropped
	}
	if !t.Spec().Mirrored {
		return nil
	}
	met := need == Witnesses{} || need.Member == m.self
	majority := need.Majority || m.hasDeparted(need.Member)
	if !met && !m.hearsFrom(need.Member) && (!majority || !m.HasMajority(ctx)) {
		return ErrUnwitnessed
	}
	answers, _ := m.askAll(ctx, askAbout(topic), false)
	heard := 1
	for id, a := range answers {
		if n := m.neighbour(id); n != nil && n.await(ctx, t, a.Holdings[topic].Vector) {
			heard, met = heard+1, met || id == need.Member
		}
	}
	if ctx.Err() == nil && !met && (!majority || heard < m.majority()) {
		return ErrUnwitnessed
	}
	return ctx.Err()
}

// await waits for records that the neighbour has, as long as its link is up.
func (n *neighbour) await(ctx context.Context, t *engine.Topic, goal record.Vector) bool {
	for hurried := false; !reaches(ctx, t, goal, hurryAfter); hurried = true {
		in := n.in.Load()
		if in == nil || ctx.Err() != nil || n.mesh.engine.Topic(t.ID()) == nil {
			return false
		}
		if !hurried {
			in.askFor(t.ID(), goal)
		}
	}
	return true
}

// reaches reports whether the topic has had all of goal, within a time.
func reaches(ctx context.Context, t *engine.Topic, goal record.Vector, limit time.Duration) bool {
	for waited := time.Duration(0); !t.Accounted().Covers(goal); waited += limit / 16 {
		if waited >= limit || !sleep.For(ctx, limit/16) {
			return false
		}
	}
	return true
}

// askFor has the link bring streams up to goal, whatever their origins.
func (in *inbound) askFor(topic record.TopicID, goal record.Vector) {
	in.mu.Lock()
	if it := in.intakes[topic]; it != nil {
		it.until = it.until.Join(goal)
	}
	in.mu.Unlock()
	in.toWant.add(topic, 0)
}

// earlyError says that a batch has come before what it needs.
type earlyError struct{ needs record.Vector }

func (earlyError) Error() string { return "a sender's earlier records have yet to arrive" }

// acceptInOrder stores batches, up to the first whose needs are not met. Needs
// that the link was asked for have come by now, if they ever will.
func acceptInOrder(ctx context.Context, t *engine.Topic, batches []record.Batch, asked record.Vector) error {
	from := 0
	for i := range batches {
		b := &batches[i]
		if len(b.Needs) == 0 || b.End() <= t.Vector().At(b.Stream) {
			continue
		}
		if err := t.Accept(ctx, batches[from:i], engine.FromPeer); err != nil {
			return err
		}
		if from = i; !asked.Join(t.Accounted()).Covers(b.Needs) && !reaches(ctx, t, b.Needs, hurryAfter) {
			return earlyError{b.Needs}
		}
	}
	return t.Accept(ctx, batches[from:], engine.FromPeer)
}
