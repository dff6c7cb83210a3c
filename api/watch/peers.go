package watch

import (
	"context"
	"net"
	"net/rpc"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	service = "watch"

	// peerPatience is how long a client is kept waiting for a peer.
	peerPatience = time.Second
	// callTimeout is how long a call may take before its connection is given up.
	callTimeout = 5 * time.Second
	// leasesPerCall keeps a call with definitions short.
	leasesPerCall = 256
)

// Network is what sharing sessions needs of the cluster.
type Network interface {
	Handle(service string, serve func(ctx context.Context, from record.MemberID, conn net.Conn))
	Dial(ctx context.Context, to record.MemberID, service string) (net.Conn, error)
}

// Peers keeps other nodes supplied with this one's sessions, in three ways. A new
// session is passed on at once. Leases renew those in use, and bring them to a
// node that missed them. And a node that is asked for one it lacks asks around.
type Peers struct {
	sessions  *Sessions
	network   Network
	reachable func() []record.MemberID

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu    sync.Mutex
	links map[record.MemberID]*link
}

// link is the one connection to a peer, which all calls share.
type link struct {
	ready  chan struct{} // closed once the dial has ended
	client *rpc.Client
	conn   net.Conn
	err    error
}

// NewPeers offers the service and starts to renew leases, until Close. Reachable
// lists the other members that answer at present.
func NewPeers(sessions *Sessions, network Network, reachable func() []record.MemberID) *Peers {
	p := &Peers{sessions: sessions, network: network, reachable: reachable, links: map[record.MemberID]*link{}}
	p.ctx, p.stop = context.WithCancel(context.Background())
	server := rpc.NewServer()
	_ = server.RegisterName(service, &answers{sessions}) // fails only for a type without methods
	network.Handle(service, func(_ context.Context, _ record.MemberID, conn net.Conn) { server.ServeConn(conn) })
	p.workers.Go(p.renew)
	return p
}

// Close ends all calls and waits for them.
func (p *Peers) Close() {
	p.mu.Lock()
	p.stop()
	p.mu.Unlock()
	p.workers.Wait()
	for id, l := range p.links {
		p.drop(id, l)
	}
}

// Message is both a call between peers and its answer.
type Message struct {
	Leases []lease
	WIDs   []string
}

type answers struct{ sessions *Sessions }

// Keep takes leases, and names the sessions whose definitions it lacks.
func (a *answers) Keep(call Message, answer *Message) error {
	for _, l := range call.Leases {
		if !a.sessions.adopt(l) {
			answer.WIDs = append(answer.WIDs, l.WID)
		}
	}
	return nil
}

// Find gives leases, with their definitions, for those sessions that it knows.
func (a *answers) Find(call Message, answer *Message) error {
	for _, wid := range call.WIDs {
		if s := a.sessions.Find(wid); s != nil {
			l, _ := s.lease()
			answer.Leases = append(answer.Leases, l)
		}
	}
	return nil
}

// Announce passes a session to the peers within reach, and waits a moment at most.
func (p *Peers) Announce(ctx context.Context, s *Session) {
	l, _ := s.lease()
	p.each(ctx, peerPatience, func(id record.MemberID) bool {
		_, _ = p.call(id, "Keep", Message{Leases: []lease{l}}) // the next renewal tries again
		return false
	})
}

// Find returns a session that this node or a peer within reach knows, or nil.
func (p *Peers) Find(ctx context.Context, wid string) *Session {
	if s := p.sessions.Find(wid); s != nil || !widPattern.MatchString(wid) {
		return s
	}
	// A wrong 404 ends a browser's watch for good, so a slow peer is worth the wait.
	p.each(ctx, callTimeout, func(id record.MemberID) bool {
		answer, _ := p.call(id, "Find", Message{WIDs: []string{wid}})
		return len(answer.Leases) > 0 && p.sessions.adopt(answer.Leases[0])
	})
	return p.sessions.Find(wid)
}

func (p *Peers) renew() {
	tick := time.NewTicker(p.sessions.renewEvery())
	defer tick.Stop()
	for {
		select {
		case <-p.ctx.Done():
			return
		case <-tick.C:
		}
		if leases := p.sessions.leases(); len(leases) > 0 {
			p.each(p.ctx, p.sessions.ttl/4, func(id record.MemberID) bool {
				p.renewAt(id, leases)
				return false
			})
		}
	}
}

func (p *Peers) renewAt(id record.MemberID, leases []lease) {
	bare := make([]lease, len(leases))
	for i, l := range leases {
		bare[i] = lease{WID: l.WID, Life: l.Life}
	}
	lacking, err := p.call(id, "Keep", Message{Leases: bare})
	for wids := range slices.Chunk(lacking.WIDs, leasesPerCall) {
		var whole Message
		if err == nil {
			_ = (&answers{p.sessions}).Find(Message{WIDs: wids}, &whole) // never fails
			_, err = p.call(id, "Keep", whole)
		}
	}
}

// each runs ask for all peers within reach at once. It returns when one reports
// that it is enough, when all have ended, or after patience.
func (p *Peers) each(ctx context.Context, patience time.Duration, ask func(record.MemberID) (enough bool)) {
	peers := p.reachable()
	results := make(chan bool, len(peers))
	p.mu.Lock()
	if p.ctx.Err() != nil {
		peers = nil
	}
	for _, id := range peers {
		p.workers.Go(func() { results <- ask(id) })
	}
	p.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for range peers {
		select {
		case enough := <-results:
			if enough {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

// call tries twice, because a peer that has restarted leaves a dead connection.
// Both of the methods can be repeated.
func (p *Peers) call(id record.MemberID, method string, call Message) (answer Message, err error) {
	ctx, cancel := context.WithTimeout(p.ctx, callTimeout)
	defer cancel()
	for range 2 {
		l := p.connect(ctx, id)
		if err = l.err; err == nil {
			unhook := context.AfterFunc(ctx, func() { _ = l.conn.Close() })
			err = l.client.Call(service+"."+method, call, &answer)
			unhook()
		}
		if err == nil {
			return answer, nil
		}
		if p.drop(id, l); l.err != nil || ctx.Err() != nil {
			break
		}
	}
	return Message{}, err
}

func (p *Peers) connect(ctx context.Context, id record.MemberID) *link {
	p.mu.Lock()
	l, known := p.links[id]
	if !known {
		l = &link{ready: make(chan struct{})}
		p.links[id] = l
	}
	p.mu.Unlock()
	if !known {
		if l.conn, l.err = p.network.Dial(ctx, id, service); l.err == nil {
			l.client = rpc.NewClient(l.conn)
		}
		close(l.ready)
	}
	<-l.ready
	return l
}

func (p *Peers) drop(id record.MemberID, l *link) {
	p.mu.Lock()
	if p.links[id] == l {
		delete(p.links, id)
	}
	p.mu.Unlock()
	if l.err == nil {
		_ = l.conn.Close() // it may be closed already
	}
}
