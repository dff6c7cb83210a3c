package watch

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Kind is what an event tells.
type Kind int

// The kinds of event.
const (
	Records Kind = iota
	CaughtUp
	Tombstone
	TopicDeleted
)

// Event is one thing to tell a client. Its bytes must not be changed.
type Event struct {
	Kind  Kind
	Topic *Topic
	Place Place // in Topic, after the event
	// Fields, joined, are the members of a JSON object, without its braces.
	Fields [2][]byte
}

// Topic is one of the topics of a watch.
type Topic struct {
	Name  string
	ID    record.TopicID
	Start Place
	Index int // among a session's topics
}

// Watcher follows some topics for one connection. Only one goroutine at a time may
// use it, and it must be closed.
type Watcher struct {
	hub           *Hub
	woken         chan struct{}
	subscriptions map[string]*subscription
}

type subscription struct {
	topic  *Topic
	log    *engine.Topic // nil if it was gone from the start
	view   *View
	digest xxh3.Uint128
	feed   *feed
	due    atomic.Bool
	woken  chan<- struct{}

	place   Place
	located bool       // next is known
	next    record.Seq // the place, in this node's seqs
	head    record.Seq // as last seen
	front   record.Seq // when the subscription began
	live    bool       // the client has been told that it has caught up
}

func (s *subscription) wake() {
	if !s.due.Swap(true) {
		sleep.Wake(s.woken)
	}
}

// NewWatcher returns a Watcher of no topics.
func (h *Hub) NewWatcher() *Watcher {
	return &Watcher{hub: h, woken: make(chan struct{}, 1), subscriptions: map[string]*subscription{}}
}

// Woken delivers when Step has something to do.
func (w *Watcher) Woken() <-chan struct{} { return w.woken }

// Has reports whether a topic is being followed.
func (w *Watcher) Has(name string) bool { return w.subscriptions[name] != nil }

// Len is the number of topics being followed.
func (w *Watcher) Len() int { return len(w.subscriptions) }

// Subscribe follows a topic from a place, in the stead of any of the same name.
func (w *Watcher) Subscribe(topic *Topic, from Place, view *View) {
	w.Unsubscribe(topic.Name)
	s := &subscription{topic: topic, view: view, digest: view.digest(), woken: w.woken, place: from}
	if s.log = w.hub.node.Engine.Topic(topic.ID); s.log != nil {
		w.hub.join(s)
		s.log.Touch()
		stats, _ := s.log.Stats() // the first step meets the same error
		s.head, s.front = stats.Head, stats.Earliest
	}
	w.subscriptions[topic.Name] = s
	s.wake()
}

// Unsubscribe stops following a topic.
func (w *Watcher) Unsubscribe(name string) {
	if s := w.subscriptions[name]; s != nil && s.feed != nil {
		w.hub.leave(s)
	}
	delete(w.subscriptions, name)
}

// Close stops following all topics.
func (w *Watcher) Close() {
	for name := range w.subscriptions {
		w.Unsubscribe(name)
	}
}

// TopicError is why one topic cannot be followed. The Watcher has dropped it.
type TopicError struct {
	Topic string
	Err   error
}

func (e *TopicError) Error() string { return e.Topic + ": " + e.Err.Error() }
func (e *TopicError) Unwrap() error { return e.Err }

// A topic's turn ends with the batch that passes either of these, so that a long
// backlog holds up neither the other topics nor the connection's other duties.
const (
	turnBytes = 32 << 10
	turnTime  = 20 * time.Millisecond
)

// Step gives a turn to each topic that has news, and returns the first error:
// emit's, or a *TopicError. It does not wait for records.
func (w *Watcher) Step(ctx context.Context, emit func(*Event) error) error {
	for name, s := range w.subscriptions {
		if !s.due.Swap(false) {
			continue
		}
		err := w.turn(ctx, s, emit)
		if failed, ok := errors.AsType[*TopicError](err); ok {
			w.Unsubscribe(name)
			if errors.Is(failed, engine.ErrDropped) {
				err = emit(s.deleted())
			}
		}
		if err != nil {
			sleep.Wake(w.woken) // for the topics that have not had their turn
			return err
		}
	}
	return nil
}

func (w *Watcher) turn(ctx context.Context, s *subscription, emit func(*Event) error) error {
	if s.log == nil {
		return &TopicError{s.topic.Name, engine.ErrDropped}
	}
	if !s.live {
		w.hub.node.CatchUp(ctx, s.topic.ID) // or caught-up could come before a copy that is owed
	}
	stats, err := s.log.Stats()
	if err != nil {
		return &TopicError{s.topic.Name, err}
	}
	s.head = stats.Head
	for began, sent := time.Now(), 0; !s.located || s.next < stats.Head; {
		if sent >= turnBytes || time.Since(began) > turnTime {
			s.wake()
			return nil
		}
		b := w.hub.nextBatch(s, stats.Earliest)
		if b.err != nil {
			return &TopicError{s.topic.Name, b.err}
		}
		if event := s.take(b); event != nil {
			if err := emit(event); err != nil {
				return err
			}
		}
		sent += len(b.records)
	}
	if s.live {
		return nil
	}
	if s.next < s.head { // the last batch found more
		s.wake()
		return nil
	}
	s.live = true
	return emit(s.event(CaughtUp, func(w *reply.Writer) { w.Field("head_seq").Uint(uint64(s.next)) }))
}

// take moves the subscription past a batch, and returns what there is to tell.
func (s *subscription) take(b *batch) *Event {
	from, first := s.next, !s.located
	s.place, s.next, s.located, s.head = b.place, b.next, true, max(s.head, b.head)
	s.live = s.live && b.next >= b.head
	switch gap := b.tombstone; {
	case gap != nil:
		reason := gap.Reason.String()
		if first && gap.Reason != record.Recreated && gap.From < s.front {
			reason = "from_seq_too_old"
		}
		return s.event(Tombstone, func(w *reply.Writer) {
			w.Field("reason").String(reason)
			w.Field("gap_from").Uint(uint64(gap.From))
			w.Field("gap_to").Uint(uint64(gap.To))
			w.Field("earliest_seq").Uint(uint64(b.front))
			w.Field("head_seq").Uint(uint64(s.head))
		})
	case b.records != nil:
		if first {
			from = b.first - 1
		}
		event := s.event(Records, func(w *reply.Writer) {
			w.Field("from_seq").Uint(uint64(from))
			w.Field("to_seq").Uint(uint64(b.next))
			w.Field("head_seq").Uint(uint64(s.head))
			w.Field("records")
		})
		event.Fields[1] = b.records
		return event
	}
	return nil
}

func (s *subscription) deleted() *Event {
	s.place = Place{Ended: true}
	return s.event(TopicDeleted, func(w *reply.Writer) {
		w.Field("head_seq").Uint(uint64(s.head))
		w.Field("reason").String("deleted")
	})
}

func (s *subscription) event(kind Kind, fields func(*reply.Writer)) *Event {
	return &Event{kind, s.topic, s.place, [2][]byte{reply.Build(func(w *reply.Writer) {
		w.Field("topic").String(s.topic.Name)
		fields(w)
	})}}
}
