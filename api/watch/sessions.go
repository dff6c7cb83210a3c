package watch

import (
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"sync/atomic"
	"time"
)

// definitionBytes bounds the memory of all definitions, which their number does
// not: names, cursors and filters can each be long.
const definitionBytes = 128 << 20

// ErrNoRoom says that the sessions' memory is spent.
var ErrNoRoom = errors.New("watch sessions hold all the memory that they may; retry once some have expired")

// TooManyError says that the cap on sessions is reached.
type TooManyError struct{ Max int }

func (e *TooManyError) Error() string {
	return fmt.Sprintf("there are %d watch sessions, which is the limit; retry once some have expired, or raise --max-watch-sessions", e.Max)
}

// Definition is all of a session that never changes. It is what peers are given.
type Definition struct {
	WID       string
	Owner     []byte // stands for the key that made it
	Topics    []Topic
	View      View
	Heartbeat time.Duration
	// CatalogIndex is an index at which all the topics existed. A node that is not
	// that far cannot tell a deleted topic from one that it has yet to hear of.
	CatalogIndex uint64
}

// NewWID draws the name of a session, with 130 random bits.
func NewWID() string { return "wid_" + rand.Text() }

var widPattern = regexp.MustCompile(`^wid_[A-Z2-7]{26,64}$`)

func (d *Definition) size() int64 {
	const perItem = 256 // with its progress
	size := 2 * perItem
	for _, t := range d.Topics {
		size += perItem + len(t.Name) + len(t.Start.Cursor)
	}
	for _, node := range d.View.SkipNodes {
		size += 16 + len(node)
	}
	return int64(size)
}

// Sessions holds the sessions that a node knows: its own and its peers'.
type Sessions struct {
	ttl   time.Duration
	most  int
	moves atomic.Int64 // kept by all trails

	mu    sync.Mutex
	byWID map[string]*Session
	bytes int64
}

// NewSessions returns an empty set. It takes no new session once it has most,
// unless that is 0, and forgets one that has had no stream for ttl.
func NewSessions(ttl time.Duration, most int) *Sessions {
	return &Sessions{ttl: ttl, most: most, byWID: map[string]*Session{}}
}

// Len is the number of sessions.
func (ss *Sessions) Len() int {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.expire()
	return len(ss.byWID)
}

// Add begins a session that a client has asked this node for.
func (ss *Sessions) Add(d *Definition) (*Session, error) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if ss.refusal(d) != nil {
		ss.expire()
	}
	if err := ss.refusal(d); err != nil {
		return nil, err
	}
	s := ss.insert(d, ss.ttl)
	s.used = true
	return s, nil
}

func (ss *Sessions) refusal(d *Definition) error {
	switch {
	case ss.most > 0 && len(ss.byWID) >= ss.most:
		return &TooManyError{ss.most}
	case ss.bytes+d.size() > definitionBytes:
		return ErrNoRoom
	}
	return nil
}

func (ss *Sessions) insert(d *Definition, life time.Duration) *Session {
	s := &Session{Definition: d, all: ss, expires: time.Now().Add(life)}
	ss.byWID[d.WID], ss.bytes = s, ss.bytes+d.size()
	return s
}

// Find returns a session that this node knows, or nil.
func (ss *Sessions) Find(wid string) *Session {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return ss.find(wid, time.Now())
}

func (ss *Sessions) find(wid string, now time.Time) *Session {
	s := ss.byWID[wid]
	if s == nil || !s.retire(now) {
		return s
	}
	delete(ss.byWID, wid)
	ss.bytes -= s.size()
	return nil
}

func (ss *Sessions) expire() {
	now := time.Now()
	for wid := range ss.byWID {
		ss.find(wid, now)
	}
}

// lease is word that a session is to be kept for a while yet.
type lease struct {
	WID        string
	Life       time.Duration
	Definition *Definition // nil unless the receiver is thought to lack it
}

// adopt follows a peer's lease, and reports whether the session is now known. The
// peer has applied the caps.
func (ss *Sessions) adopt(l lease) bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	now := time.Now()
	s := ss.find(l.WID, now)
	switch {
	case s != nil:
		s.extend(now.Add(l.Life))
	case l.Definition != nil:
		ss.insert(l.Definition, l.Life)
	default:
		return false
	}
	return true
}

// leases speaks for the sessions that were made or opened on this node.
func (ss *Sessions) leases() (leases []lease) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.expire()
	for _, s := range ss.byWID {
		if l, used := s.lease(); used {
			leases = append(leases, l)
		}
	}
	return leases
}
