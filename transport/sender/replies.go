package sender

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// mostSuspicion is how many connections in a row may fail on one frame, for a
// reason that might have passed, before that frame counts as rejected.
const mostSuspicion = 5

var errHostFault = errors.New("it failed on a frame")

func (s *session) readReplies() error {
	for {
		_, message, err := s.link.Read(context.Background())
		if closed, ok := errors.AsType[websocket.CloseError](err); ok {
			if closed.Code == websocket.StatusMessageTooBig {
				return s.blame(closeError{closed})
			}
			return closeError{closed}
		} else if err != nil {
			return fmt.Errorf("the connection broke: %w", err)
		}
		reply, err := qwp.ParseReply(message)
		if err == nil {
			err = s.take(reply)
		}
		if err != nil {
			return err
		}
		s.trim()
	}
}

func (s *session) take(reply qwp.Reply) error {
	if err := s.note(reply); err != nil {
		return err
	}
	switch reply.Status {
	case qwp.StatusOK, qwp.StatusDurable:
		return nil
	case qwp.StatusMalformed, qwp.StatusForbidden, qwp.StatusUnacceptable:
		return s.setNextAside(errors.New(reply.Text))
	}
	return s.blame(fmt.Errorf("status %d: %s", reply.Status, reply.Text))
}

// note applies an ack, and checks that any other reply is about the next frame.
func (s *session) note(reply qwp.Reply) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reply.Status == qwp.StatusDurable {
		for _, t := range reply.Topics {
			s.durable[t.Topic] = max(s.durable[t.Topic], t.Seq)
		}
		return nil
	}
	next, end := s.number+int64(s.answered), s.number+int64(len(s.flights))
	if reply.Message < next || reply.Message >= end || reply.Status != qwp.StatusOK && reply.Message != next {
		return fmt.Errorf("it answered message %d out of turn", reply.Message)
	}
	s.heard = time.Now()
	for ; reply.Status == qwp.StatusOK && next <= reply.Message; next++ {
		f := &s.flights[s.answered]
		if s.answered++; s.config.durableAck != off {
			f.awaits = reply.Topics
		}
		if f.frame.FSN >= s.suspect.FSN {
			s.suspicion = 0
		}
	}
	return nil
}

func (s *session) nextFlight() (f flight, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ok = s.answered < len(s.flights); ok {
		f = s.flights[s.answered]
	}
	return f, ok
}

// blame counts a failure against the first frame that has had no answer. It always
// ends the session, since later frames must not pass that one.
func (s *session) blame(reason error) error {
	if f, ok := s.nextFlight(); ok {
		s.mu.Lock()
		if f.frame.ID != s.suspect {
			s.suspect, s.suspicion = f.frame.ID, 0
		}
		s.suspicion++
		hopeless := s.suspicion >= mostSuspicion
		s.mu.Unlock()
		if hopeless {
			if err := s.setNextAside(reason); err != nil {
				return err
			}
			s.trim()
		}
	}
	return fmt.Errorf("%w: %w", errHostFault, reason)
}

// setNextAside answers the first frame that has had no answer, as rejected.
func (s *session) setNextAside(reason error) error {
	f, _ := s.nextFlight()
	if !f.rejected {
		frame, found, err := s.spool.Read(f.from, new([]byte))
		if err == nil && found && frame.ID == f.frame.ID { // or else it is damaged by now, and reported as that
			err = s.reject(frame, reason)
		}
		if err != nil {
			return s.diskError(err)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flights[s.answered].rejected, s.setAside[f.frame.ID], s.suspicion = true, true, 0
	s.answered++
	return nil
}

// leaveTrail comes before the trim, which would let a restart go on from the next frame.
func (s *session) leaveTrail() {
	if s.trail.previous != s.link.node {
		s.spool.SetPrevious(uint64(s.link.node))
	}
	s.trail = trail{previous: s.link.node}
}

// trim gives up the leading frames that need nothing more.
func (s *session) trim() {
	s.mu.Lock()
	count := 0
	for count < s.answered && !slices.ContainsFunc(s.flights[count].awaits, func(t qwp.TopicSeq) bool { return s.durable[t.Topic] < t.Seq }) {
		delete(s.setAside, s.flights[count].frame.ID)
		count++
	}
	settled := slices.Clone(s.flights[:count])
	s.mu.Unlock()

	for _, f := range settled {
		if !f.rejected {
			s.ackedRecords.Add(f.frame.Records)
			s.leaveTrail()
		}
		s.spool.Trim(f.frame)
	}
	if count > 0 {
		s.noteProgress()
	}

	s.mu.Lock()
	s.flights, s.answered, s.number = s.flights[count:], s.answered-count, s.number+int64(count)
	s.progressed = s.progressed || count > 0
	s.mu.Unlock()
	sleep.Wake(s.moved)
}
