package catalog

// keptSessions bounds the proposers whose receipts are kept. The one that has
// been silent longest goes first.
const keptSessions = 256

// Request identifies a command, so that one that reaches the log twice is
// applied once and both attempts learn the same outcome.
type Request struct {
	Session uint64 `json:"session"` // random, for one run of one node
	Number  uint64 `json:"number"`  // rises within the session
	// Floor is the lowest number that the session still waits for. Receipts
	// below it are dropped, and commands below it are no longer applied.
	Floor uint64 `json:"floor"`
}

// Outcome is what a command did.
type Outcome struct {
	Topic          *Topic   `json:"topic,omitempty"`
	Router         *Router  `json:"router,omitempty"`
	Created        bool     `json:"created,omitempty"`
	Deleted        bool     `json:"deleted,omitempty"`
	RoutersRemoved []string `json:"routers_removed,omitempty"`
}

// Receipt is the answer to a request.
type Receipt struct {
	Number  uint64   `json:"number"`
	Outcome Outcome  `json:"outcome"`
	Refusal *refusal `json:"refusal,omitempty"`
}

// Err returns the typed error with which the command was refused, or nil.
func (r *Receipt) Err() error { return r.Refusal.err() }

type session struct {
	floor    uint64
	lastUsed uint64 // a catalog index
	receipts table[uint64, *Receipt]
}

// Receipt returns the answer to a request, or nil if it has not been applied.
func (s *State) Receipt(r Request) *Receipt {
	if known := s.sessions.get(r.Session); known != nil {
		return known.receipts.get(r.Number)
	}
	return nil
}

// session returns the draft's own copy of the request's session, brought up to
// the request's floor.
func (d *Draft) session(r Request) *session {
	s := d.next.sessions.get(r.Session)
	switch {
	case s == nil:
		d.next.makeRoomForSession()
		s = &session{receipts: newTable[uint64, *Receipt]()}
		d.next.sessions.set(r.Session, s)
	case s == d.before.sessions.get(r.Session):
		s = &session{floor: s.floor, receipts: s.receipts.clone()}
		d.next.sessions.set(r.Session, s)
	}
	s.floor, s.lastUsed = max(s.floor, r.Floor), d.next.index
	for {
		oldest, ok := s.receipts.tree.Min()
		if !ok || oldest.key >= s.floor {
			return s
		}
		s.receipts.delete(oldest.key)
	}
}

func (s *State) makeRoomForSession() {
	if s.sessions.len() < keptSessions {
		return
	}
	idlest, lastUsed := uint64(0), s.index
	for id, candidate := range s.sessions.all() {
		if candidate.lastUsed < lastUsed {
			idlest, lastUsed = id, candidate.lastUsed
		}
	}
	s.sessions.delete(idlest)
}
