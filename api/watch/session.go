package watch

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
)

// The ways in which a session refuses or ends a stream.
var (
	ErrExpired  = errors.New("the watch session has expired")
	ErrReplaced = errors.New("another stream has opened this watch; a wid serves one stream at a time")
	ErrBehind   = errors.New("this node has not yet heard of the watch's topics; retry, or use another node")
)

// Session is a watch that a client can come back to.
type Session struct {
	*Definition
	all *Sessions

	mu      sync.Mutex
	expires time.Time // unless a stream is open
	retired bool
	used    bool    // it was made or opened on this node
	stream  *Stream // the one that is open
	sent    []Place // by the latest stream on this node; nil before the first
	trail   *trail  // of that stream
	// The token that that stream resumed from stays good until the next one begins,
	// because the client may have got none of its events.
	token       string
	tokenPlaces []Place
}

// retire reports whether the session has expired, which is final.
func (s *Session) retire(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retired = s.stream == nil && now.After(s.expires); s.retired && s.trail != nil {
		s.trail.release()
	}
	return s.retired
}

func (s *Session) extend(until time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if until.After(s.expires) {
		s.expires = until
	}
}

// lease says how long others should keep the session. An open stream may last
// until just before the next lease would be sent.
func (s *Session) lease() (l lease, used bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l = lease{s.WID, time.Until(s.expires), s.Definition}
	if s.stream != nil {
		l.Life = s.all.ttl + s.all.renewEvery()
	}
	return l, s.used
}

func (ss *Sessions) renewEvery() time.Duration { return ss.ttl / 30 }

// Stream is one connection to a session. Only one goroutine may use it.
type Stream struct {
	*Watcher
	session  *Session
	replaced context.CancelCauseFunc
	closed   chan struct{}
	trail    *trail
	unsent   []move // each topic, and the place that it has moved to
}

// Open begins a stream after the event with this id or, with none, where the last
// one on this node stopped. An earlier stream is ended, by a call of its replaced.
func (s *Session) Open(ctx context.Context, hub *Hub, lastID string, replaced context.CancelCauseFunc) (*Stream, error) {
	state := hub.node.Catalog()
	for _, t := range s.Topics {
		if state.Index() < s.CatalogIndex && state.TopicByID(t.ID) == nil {
			return nil, ErrBehind
		}
	}
	places, err := s.resume(ctx, hub, lastID)
	if err != nil {
		return nil, err
	}
	stream := &Stream{
		Watcher: hub.NewWatcher(), session: s, replaced: replaced, closed: make(chan struct{}),
		trail: newTrail(s.Definition, places, &s.all.moves),
	}
	if err := s.handTo(stream, lastID, places); err != nil {
		return nil, err
	}
	for i, place := range places {
		if !place.Ended {
			stream.Subscribe(&s.Topics[i], place, &s.View)
		}
	}
	return stream, nil
}

// settle ends the open stream, if any, and waits until it is known where it stopped.
func (s *Session) settle(ctx context.Context) {
	s.mu.Lock()
	open := s.stream
	s.mu.Unlock()
	if open != nil {
		open.replaced(ErrReplaced)
		select {
		case <-open.closed:
		case <-ctx.Done():
		}
	}
}

func (s *Session) resume(ctx context.Context, hub *Hub, id string) ([]Place, error) {
	switch {
	case id == "":
		s.settle(ctx)
		return s.stopped(), nil
	case strings.HasPrefix(id, placesForm):
		return s.parsePlaces(id)
	case strings.HasPrefix(id, tokenForm):
		return s.redeem(id)
	}
	seqs, err := parseSeqs(id)
	if err != nil {
		return nil, err
	}
	s.settle(ctx)
	places := s.stopped()
	for i, t := range s.Topics {
		seq, named := seqs[t.Name]
		if log := hub.node.Engine.Topic(t.ID); named && log != nil {
			if places[i], _, err = hub.Locate(log, Start{From: seq}); err != nil {
				return nil, err
			}
		}
	}
	return places, nil
}

// stopped is where the last stream on this node stopped, or else the beginning.
func (s *Session) stopped() []Place {
	s.mu.Lock()
	defer s.mu.Unlock()
	places := slices.Clone(s.sent)
	for _, t := range s.Topics[len(places):] {
		places = append(places, t.Start)
	}
	return places
}

func (s *Session) redeem(token string) ([]Place, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if token == s.token {
		return s.tokenPlaces, nil
	}
	if s.trail != nil {
		if places, known := s.trail.rewind(token); known {
			return places, nil
		}
	}
	return nil, ErrUnknownID
}

func (s *Session) handTo(stream *Stream, lastID string, places []Place) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retired {
		return ErrExpired
	}
	if s.stream != nil {
		s.stream.replaced(ErrReplaced)
	}
	if s.trail != nil {
		s.trail.release()
	}
	if s.token, s.tokenPlaces = "", nil; strings.HasPrefix(lastID, tokenForm) {
		s.token, s.tokenPlaces = lastID, places
	}
	s.stream, s.trail, s.sent, s.used = stream, stream.trail, slices.Clone(places), true
	return nil
}

// Identify returns the id of the stream's next event.
func (st *Stream) Identify(e *Event) (string, error) {
	s := st.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream != st {
		return "", ErrReplaced
	}
	st.unsent = append(st.unsent, move{e.Topic.Index, e.Place})
	return st.trail.advance(e.Topic, e.Place), nil
}

// Sent notes that all events so far have left for the client.
func (st *Stream) Sent() {
	s := st.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream == st {
		for _, m := range st.unsent {
			s.sent[m.topic] = m.place
		}
	}
	st.unsent = st.unsent[:0]
}

// Close ends the stream, and starts the session's time to live.
func (st *Stream) Close() {
	defer close(st.closed)
	st.Watcher.Close()
	s := st.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream == st {
		s.stream, s.expires = nil, time.Now().Add(s.all.ttl)
	}
}
