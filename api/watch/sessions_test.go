package watch

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

const ttl = 5 * time.Minute

// member is one node's sessions, on a network of pipes that ends with the test.
type member struct {
	*Sessions
	*Peers
	all   *[]*member
	serve func(context.Context, record.MemberID, net.Conn)

	mu    sync.Mutex
	down  bool
	mute  bool // it takes connections and never answers
	conns []net.Conn
	dials int
}

func newMembers(t *testing.T, count int) (all []*member) {
	for range count {
		all = append(all, &member{Sessions: NewSessions(ttl, 0), all: &all})
	}
	for _, m := range all {
		m.Peers = NewPeers(m.Sessions, m, func() (others []record.MemberID) {
			for i, other := range all {
				if other != m {
					others = append(others, record.MemberID(i))
				}
			}
			return others
		})
		t.Cleanup(m.Close)
	}
	return all
}

func (m *member) Handle(_ string, serve func(context.Context, record.MemberID, net.Conn)) {
	m.serve = serve
}

func (m *member) Dial(ctx context.Context, to record.MemberID, _ string) (net.Conn, error) {
	peer := (*m.all)[to]
	peer.mu.Lock()
	defer peer.mu.Unlock()
	if peer.down {
		return nil, errors.New("refused")
	}
	near, far := net.Pipe()
	if peer.conns, peer.dials = append(peer.conns, far), peer.dials+1; !peer.mute {
		go peer.serve(ctx, 0, far)
	}
	return near, nil
}

func (m *member) setDown(down bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.down = down
	for _, conn := range m.conns {
		_ = conn.Close()
	}
}

func (m *member) create(t *testing.T) *Session {
	s, err := m.Add(&Definition{WID: NewWID(), View: View{Limit: 7}})
	if err != nil {
		t.Fatal(err)
	}
	m.Announce(t.Context(), s)
	return s
}

func (m *member) knows(s *Session) bool {
	known := m.Sessions.Find(s.WID)
	return known != nil && known.View.Limit == 7
}

func open(t *testing.T, s *Session) *Stream {
	stream, err := s.Open(t.Context(), NewHub(Node{Catalog: catalog.Empty}), "", func(error) {})
	if err != nil {
		t.Fatal(err)
	}
	return stream
}

func expectKnown(t *testing.T, members []*member, s *Session, want bool, when string) {
	t.Helper()
	for i, m := range members {
		if m.knows(s) != want {
			t.Fatalf("%s, member %d knows the session: %v", when, i, !want)
		}
	}
}

func TestAnOpenStreamKeepsItsSessionOnEveryNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newMembers(t, 3)
		idle, used := all[0].create(t), all[0].create(t)
		expectKnown(t, all, idle, true, "at once")
		stream := open(t, all[1].Sessions.Find(used.WID))
		time.Sleep(ttl + time.Second)
		expectKnown(t, all, idle, false, "after its time")
		time.Sleep(10 * ttl)
		expectKnown(t, all, used, true, "with a stream open")

		stream.Close()
		time.Sleep(ttl - time.Second)
		expectKnown(t, all, used, true, "just before its time")
		time.Sleep(time.Minute)
		expectKnown(t, all, used, false, "after its time")
		if all[2].dials > 2 {
			t.Errorf("a node was dialled %d times by its two peers", all[2].dials)
		}
	})
}

func TestASessionOutlivesItsNodeByItsWholeTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newMembers(t, 2)
		s := all[0].create(t)
		open(t, s)
		time.Sleep(3*ttl - time.Second)
		all[0].Close()
		time.Sleep(ttl)
		expectKnown(t, all[1:], s, true, "at the end of its time")
	})
}

func TestANodeThatWasAwayLearnsOfSessions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newMembers(t, 2)
		all[1].setDown(true)
		asked, told := all[0].create(t), all[0].create(t)
		all[1].setDown(false)
		if all[1].Peers.Find(t.Context(), asked.WID) == nil || all[1].Peers.Find(t.Context(), NewWID()) != nil {
			t.Error("asking around gave the wrong answer")
		}
		expectKnown(t, all[1:], told, false, "before any lease")
		time.Sleep(ttl / 10)
		expectKnown(t, all, told, true, "after a lease")

		all[1].setDown(false) // as a restart does, this leaves the other a dead connection
		expectKnown(t, all, all[0].create(t), true, "after a restart")
	})
}

func TestAPeerThatHangsCostsANewSessionOnlyAMoment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newMembers(t, 3)
		all[1].mute = true
		began := time.Now()
		s := all[0].create(t)
		if took := time.Since(began); took > peerPatience || !all[2].knows(s) {
			t.Errorf("it took %v, and the sound peer knows it: %v", took, all[2].knows(s))
		}
	})
}

func TestDefinitionsShareABoundOnMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sessions, large := NewSessions(ttl, 0), []string{strings.Repeat("x", 1<<20)}
		add := func() error {
			_, err := sessions.Add(&Definition{WID: NewWID(), View: View{SkipNodes: large}})
			return err
		}
		var err error
		for i := 0; i < 1000 && err == nil; i++ {
			err = add()
		}
		if !errors.Is(err, ErrNoRoom) || sessions.Len() != 127 {
			t.Fatalf("%d sessions ended in %v", sessions.Len(), err)
		}
		time.Sleep(ttl + time.Second)
		if err := add(); err != nil {
			t.Errorf("expired sessions made no room: %v", err)
		}
	})
}

func TestANodeThatIsBehindDoesNotCallATopicDeleted(t *testing.T) {
	s, _ := NewSessions(ttl, 0).Add(&Definition{WID: NewWID(), Topics: []Topic{{Name: "new", ID: 1}}, CatalogIndex: 9})
	if _, err := s.Open(t.Context(), NewHub(Node{Catalog: catalog.Empty}), "", nil); !errors.Is(err, ErrBehind) {
		t.Errorf("got %v", err)
	}
}
