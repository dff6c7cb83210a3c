package routers

import (
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// A vector cannot describe a hole. So where a repair finds one in a mirrored topic,
// it moves what is left to a salvage topic and starts the log over. The log then
// fills from both: from the peers as on a new node, and from the salvage, which
// may have records that no peer has.

func (m *Mesh) isRefilling(topic record.TopicID) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.ContainsFunc(m.salvages, func(t *engine.Topic) bool { return t.Spec().Salvages == topic })
}

// refill empties a salvage topic into the topic that it came from, and drops it.
func (m *Mesh) refill(salvage *engine.Topic) {
	id := salvage.Spec().Salvages
	for t := m.engine.Topic(id); t != nil && !t.Accounted().Covers(salvage.Vector()); t = m.engine.Topic(id) {
		s := refillStep{mesh: m, topic: t, blocked: map[record.StreamID]bool{}}
		wants := func(st *engine.Stream) bool { return !s.blocked[st.ID] }
		for more := true; more && !s.early; {
			var err error
			if more, err = forward(salvage, engine.Demand{After: t.Vector(), Wants: wants}, &s); err != nil {
				m.log.Debug("a refill has to wait", "topic", t.Spec().Name, "error", err)
				break
			}
		}
		if !sleep.For(m.ctx, retryEvery) {
			return
		}
	}
	// What has been refilled must be safe before its other copy goes.
	err := m.engine.Checkpoint()
	if err == nil {
		err = m.engine.Drop(salvage.ID())
	}
	if err != nil && !errors.Is(err, engine.ErrClosed) {
		m.log.Warn("the salvaged records of a refilled topic stay until the next start", "error", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.salvages = slices.DeleteFunc(m.salvages, func(t *engine.Topic) bool { return t == salvage })
}

// refillStep is the carrier from a salvage topic. It stops a stream at a gap until
// the peers have filled it, or have all said that they cannot. It stops altogether at
// a batch that should follow records which a peer has yet to bring.
type refillStep struct {
	mesh    *Mesh
	topic   *engine.Topic
	blocked map[record.StreamID]bool
	early   bool
}

func (s *refillStep) carry(out []record.Batch, e *record.Entry) []record.Batch {
	if e.IsGap() && !s.blocked[e.Stream] {
		s.blocked[e.Stream] = s.mesh.peersMayFill(holeQuestion{s.topic.ID(), e.Stream, max(e.After, s.topic.Accounted().At(e.Stream)), e.End()})
	}
	if !s.early && !s.blocked[e.Stream] && len(e.Needs) > 0 {
		s.early = s.peersMayBring(e.Needs, out)
	}
	if s.early || s.blocked[e.Stream] {
		return out
	}
	return appendUnless(out, e.Batch, tooOld(&e.Batch, s.topic.Spec().TTL, time.Now()))
}

// peersMayBring reports whether a peer may have more of needs than the topic and the
// batches that are about to join it. One peer's word is enough to go on, or a member
// that is down would hold back records which no other node has.
func (s *refillStep) peersMayBring(needs record.Vector, coming []record.Batch) bool {
	have := slices.Clone(s.topic.Accounted())
	for i := range coming {
		have.Advance(coming[i].Stream, coming[i].End())
	}
	if have.Covers(needs) {
		return false
	}
	answers, all := s.mesh.askAll(s.mesh.ctx, askAbout(s.topic.ID()), false)
	return !all && len(answers) == 0 || slices.ContainsFunc(needs, func(p record.Point) bool {
		return have.At(p.Stream) < min(p.Position, furthest(answers, s.topic.ID(), p.Stream))
	})
}

func (s *refillStep) deliver(batches []record.Batch, _ engine.Feed) error {
	return s.topic.Accept(s.mesh.ctx, batches, engine.FromPeer)
}

// holeQuestion asks whether a node has salvaged a record between two positions that
// is not yet back in its log.
type holeQuestion struct {
	Topic  record.TopicID  `json:"topic"`
	Stream record.StreamID `json:"stream"`
	After  record.Position `json:"after"`
	Last   record.Position `json:"last"`
}

// peersMayFill asks about salvage first, since records only move from there to a log.
func (m *Mesh) peersMayFill(hole holeQuestion) bool {
	answers, all := m.askAll(m.ctx, question{Salvaged: &hole}, false)
	for _, a := range answers {
		all = all && !a.Salvaged
	}
	if !all {
		return true
	}
	answers, all = m.askAll(m.ctx, askAbout(hole.Topic), false)
	return !all || furthest(answers, hole.Topic, hole.Stream) > hole.After
}

func (m *Mesh) hasSalvaged(hole holeQuestion) (bool, error) {
	m.mu.RLock()
	salvages := slices.Clone(m.salvages)
	m.mu.RUnlock()
	for _, salvage := range salvages {
		feed := engine.Feed{Passed: record.Vector{}.With(hole.Stream, hole.After), More: salvage.Spec().Salvages == hole.Topic}
		for feed.More && feed.Passed.At(hole.Stream) < hole.Last {
			var err error
			feed, err = salvage.Follow(engine.Demand{After: feed.Passed, Wants: func(s *engine.Stream) bool { return s.ID == hole.Stream }})
			if err != nil || slices.ContainsFunc(feed.Entries, func(e record.Entry) bool { return !e.IsGap() && e.Position <= hole.Last }) {
				return err == nil, err
			}
		}
	}
	return false, nil
}
