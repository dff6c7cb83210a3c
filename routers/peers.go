package routers

import (
	"context"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// This file has the decisions that depend on what the other members hold.

// resumeStreams lets a topic go on with its stream if every member has answered
// and none is beyond it.
func (m *Mesh) resumeStreams(ctx context.Context) {
	if !slices.ContainsFunc(m.engine.Topics(), (*engine.Topic).MayResume) {
		return
	}
	answers, all := m.askAll(ctx, question{Holdings: &holdingsQuestion{}}, true)
	m.engine.ResumeStreams(func(topic record.TopicID, end record.Point) bool {
		return all && furthest(answers, topic, end.Stream) <= end.Position
	})
}

func furthest(answers map[record.MemberID]answer, topic record.TopicID, stream record.StreamID) (at record.Position) {
	for _, a := range answers {
		at = max(at, a.Holdings[topic].Vector.At(stream))
	}
	return at
}

func askAbout(topics ...record.TopicID) question {
	return question{Holdings: &holdingsQuestion{Topics: topics}}
}

// HeldAnywhere reports whether this node, or any within reach, has live records
// of the topic.
func (m *Mesh) HeldAnywhere(ctx context.Context, topic record.TopicID) (bool, error) {
	q := holdingsQuestion{Topics: []record.TopicID{topic}, Count: true}
	held, err := m.holdings(ctx, q)
	if err != nil || held[topic].Count > 0 {
		return err == nil, err
	}
	answers, _ := m.askAll(ctx, question{Holdings: &q}, false)
	for _, a := range answers {
		if a.Holdings[topic].Count > 0 {
			return true, nil
		}
	}
	return false, ctx.Err()
}

const (
	spreadEvery = time.Second
	// subscribedAfter is ample for a new link's receiver to say what it wants. Until it
	// has, the link looks as if nothing were left to send.
	subscribedAfter = 10 * time.Second
)

// noteDeletesSpread tells the engine up to when every member has acknowledged all.
func (m *Mesh) noteDeletesSpread() {
	through := m.engine.Now().UnixMilli()
	for _, n := range m.allNeighbours() {
		out := n.out.Load()
		if out == nil || !out.up() || time.Since(out.made) < subscribedAfter {
			return
		}
		through = min(through, out.cleanThrough())
	}
	m.engine.SetDeletesSpread(through)
}

const retireEvery = 5 * time.Second

// retireStreams lets cursors drop the streams that have ended and of which no
// member holds a record any more.
func (m *Mesh) retireStreams() {
	candidates := map[record.TopicID][]record.Point{}
	var topics []record.TopicID
	for _, t := range m.engine.Topics() {
		if spent := t.SpentStreams(); len(spent) > 0 {
			for _, s := range t.Streams() {
				if !s.Retired && spent.At(s.ID) > 0 && m.hasEnded(t.ID(), &s) {
					candidates[t.ID()] = append(candidates[t.ID()], record.Point{Stream: s.ID, Position: spent.At(s.ID)})
				}
			}
		}
		if candidates[t.ID()] != nil {
			topics = append(topics, t.ID())
		}
	}
	if len(topics) == 0 {
		return
	}
	answers, all := m.askAll(m.ctx, askAbout(topics...), false)
	for topic, ends := range candidates {
		t := m.engine.Topic(topic)
		for _, end := range ends {
			if all && t != nil && spentEverywhere(answers, topic, end, t.Spec().Mirrored) {
				t.Retire(end.Stream)
			}
		}
	}
}

// hasEnded reports whether a stream looks as if it will not grow, so that an idle
// topic causes no questions. A node writes only to the newest of its streams, and
// has the last word by not calling that one spent.
func (m *Mesh) hasEnded(topic record.TopicID, s *engine.Stream) bool {
	if s.Route.Router == 0 {
		later := func(other engine.Stream) bool {
			return other.Origin == s.Origin && other.Route.Router == 0 && other.Time > s.Time
		}
		t := m.engine.Topic(topic)
		return s.Origin == m.self || m.hasDeparted(s.Origin) || t != nil && slices.ContainsFunc(t.Streams(), later)
	}
	r := m.router(s.Route.Router)
	return r == nil || slices.ContainsFunc(r.source.Streams(), func(source engine.Stream) bool {
		return source.Retired && source.ID.Through(s.Route.Router) == s.ID
	})
}

func spentEverywhere(answers map[record.MemberID]answer, topic record.TopicID, end record.Point, mirrored bool) bool {
	for _, a := range answers {
		h := a.Holdings[topic]
		if h.Spent.At(end.Stream) != end.Position && (mirrored || h.Vector.At(end.Stream) > 0) {
			return false
		}
	}
	return true
}
