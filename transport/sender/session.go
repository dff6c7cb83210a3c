package sender

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
)

const (
	// maxUnconfirmed bounds the frames that wait for a durable ack.
	maxUnconfirmed = 1 << 14
	// maxPings bounds those that have had no pong.
	maxPings = 32
)

var errNoAck = errors.New("it answers pings but acknowledges nothing")

// session is the life of one link. It has a goroutine that writes frames and one
// that reads replies, while run watches for silence.
type session struct {
	*forwarder
	link  *link
	moved chan struct{} // tells the writer that flights has changed

	mu         sync.Mutex
	flights    []flight // sent, and not trimmed
	number     int64    // of the message in flights[0]
	answered   int      // how many of flights, from the first
	heard      time.Time
	durable    map[string]int64
	progressed bool // a frame has been trimmed
}

// flight is a frame that has been sent.
type flight struct {
	frame    spool.Frame // without its message
	from     spool.Position
	sent     time.Time      // zero until all of it is
	awaits   []qwp.TopicSeq // what durable acks must reach
	rejected bool
}

func newSession(f *forwarder, l *link) *session {
	return &session{forwarder: f, link: l, moved: make(chan struct{}, 1), durable: map[string]int64{}}
}

func (s *session) run(parent context.Context) error {
	ctx, stop := context.WithCancel(parent)
	var workers sync.WaitGroup
	read, written := make(chan error, 1), make(chan error, 1)
	workers.Go(func() { read <- s.readReplies() })
	workers.Go(func() { written <- s.writeFrames(ctx) })
	err := s.watch(ctx, &workers, read, written)
	s.link.close(err == nil)
	stop()
	workers.Wait()
	if _, ours := errors.AsType[*DiskError](err); ours || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", s.link.host, err)
}

// watch pings, and returns when the session must end.
func (s *session) watch(ctx context.Context, workers *sync.WaitGroup, read, written <-chan error) error {
	limit, pings := s.hosts.silence, make(chan struct{}, maxPings)
	ping := func() {
		select {
		case pings <- struct{}{}:
			workers.Go(func() {
				_ = s.link.Ping(context.Background()) // any bytes from the host count, and an error shows elsewhere
				<-pings
			})
		default:
		}
	}
	look := time.NewTicker(limit / 32)
	defer look.Stop()
	var keepalive <-chan time.Time
	if s.config.durableAck != off && s.config.keepalive > 0 {
		keepalive = time.Tick(s.config.keepalive)
	}
	var pinged time.Time
	for reads, alive := s.link.socket.reads.Load(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return nil
		case err := <-read:
			return err
		case err := <-written:
			if _, ours := errors.AsType[*DiskError](err); ours || err == nil || ctx.Err() != nil {
				return err
			}
			select { // the host may have said why it hung up
			case err = <-read:
			case <-time.After(goodbyeTimeout):
			}
			return err
		case <-keepalive:
			if s.awaitsOnlyDurableAcks() {
				ping()
			}
			continue
		case <-look.C:
		}
		if now := s.link.socket.reads.Load(); now != reads {
			reads, alive = now, time.Now()
			s.noteLife()
		}
		switch {
		case time.Since(alive) > limit:
			return fmt.Errorf("it has been silent for %v", limit)
		case s.unansweredFor() > s.ackWait:
			return errNoAck
		case time.Since(pinged) > limit/8:
			pinged = time.Now()
			ping()
		}
	}
}

func (s *session) awaitsOnlyDurableAcks() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.flights) > 0 && s.answered == len(s.flights)
}

// unansweredFor is how long a frame that is wholly sent has waited with no reply to any.
func (s *session) unansweredFor() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.answered == len(s.flights) || s.flights[s.answered].sent.IsZero() {
		return 0
	}
	return min(time.Since(s.flights[s.answered].sent), time.Since(s.heard))
}

// writeFrames returns nil when ctx ends, or when all frames of the link's run are
// trimmed and the next is of another run or follows a gap.
func (s *session) writeFrames(ctx context.Context) error {
	var buffer []byte
	for at, due := s.spool.Head(), s.link.first; ; {
		changed := s.spool.Changed()
		frame, found, err := s.spool.Read(at, &buffer)
		switch {
		case err != nil:
			return s.diskError(err)
		case frame.ID != due:
			s.until(ctx, func() bool { return len(s.flights) == 0 })
			return nil
		case !found:
			select {
			case <-changed:
				continue
			case <-ctx.Done():
				return nil
			}
		}
		if !s.until(ctx, s.hasRoom) {
			return nil
		}
		if err := s.write(frame, at); err != nil {
			return err
		}
		at, due = frame.End, due.Next()
	}
}

// hasRoom lets frames go one at a time while one is under suspicion, so that a
// closed connection is not blamed on another.
func (s *session) hasRoom() bool {
	unanswered := len(s.flights) - s.answered
	return unanswered < qwp.MaxInFlight && len(s.flights) < maxUnconfirmed && (s.suspicion == 0 || unanswered == 0)
}

// until reports whether a condition on the flights came about before ctx ended.
func (s *session) until(ctx context.Context, holds func() bool) bool {
	for ctx.Err() == nil {
		s.mu.Lock()
		ok := holds()
		s.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-s.moved:
		case <-ctx.Done():
		}
	}
	return false
}

func (s *session) write(frame spool.Frame, from spool.Position) error {
	message := frame.Message
	frame.Message = nil
	s.mu.Lock()
	rejected := s.setAside[frame.ID]
	s.flights = append(s.flights, flight{frame: frame, from: from, rejected: rejected})
	s.mu.Unlock()
	if rejected { // it still has its number, since messages are counted and not named
		message = new(qwp.Builder).AppendMessage(nil, "")
	}
	if frame.FSN <= s.sent[frame.Run] {
		s.replays.Add(1)
	} else {
		s.sent[frame.Run] = frame.FSN
	}
	if err := s.link.send(message); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if last := len(s.flights) - 1; last >= 0 {
		s.flights[last].sent = time.Now()
	}
	return nil
}

// closeError gives a host's close frame a readable text.
type closeError struct{ websocket.CloseError }

func (e closeError) Error() string {
	return fmt.Sprintf("it closed the connection with code %d: %s", e.Code, e.Reason)
}
func (e closeError) Unwrap() error { return e.CloseError }
