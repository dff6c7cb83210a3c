package cluster

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	pingInterval  = 500 * time.Millisecond
	knockInterval = 200 * time.Millisecond
)

// ping asks a member how far it has applied the catalog.
type ping struct {
	Run     int64  `json:"run"`
	Await   uint64 `json:"await,omitempty"` // hold the reply, briefly, until this index is applied
	Leaving bool   `json:"leaving,omitempty"`
}

type pong struct {
	Run     int64  `json:"run"`
	Applied uint64 `json:"applied"`
	Stuck   bool   `json:"stuck,omitempty"` // it cannot write its catalog
	Logged  uint64 `json:"logged"`
	Stands  bool   `json:"stands,omitempty"` // as Cluster.Standing says
}

const pingCall = call[ping, pong]("/ping")

func (c *Cluster) servePing(ctx context.Context, from record.MemberID, p ping) (pong, error) {
	if l := c.network.Load().links.get(from); l != nil {
		l.heardFrom(p)
	}
	c.applied.within(ctx, slowNodeWait, func() bool { return c.Catalog().Index() >= p.Await || c.store.Trouble() != nil })
	state, stands := c.Standing()
	return pong{Run: c.identity().Run, Applied: state.Index(), Stuck: c.store.Trouble() != nil, Logged: c.logged(), Stands: stands}, nil
}

type reach uint8

const (
	untried reach = iota // this run of the member has not been called yet
	answering
	silent
	left // this run of the member said goodbye
)

// view is what a link knows of its member.
type view struct {
	reach   reach
	run     int64
	applied uint64
	stuck   bool
	wanted  uint64 // the index that a change on this node waits for it to apply
}

func (v view) inReach() bool { return v.reach == untried || v.reach == answering }

// link calls one member, regularly and whenever a change waits for it. Gossip
// takes many seconds to notice a failure, and vouches for a node that only
// others can reach; a link knows at first hand.
type link struct {
	links  *links
	member record.MemberID
	ctx    context.Context
	stop   context.CancelFunc
	// prod hurries the next ping, and committed the next word of a commit.
	prod, committed chan struct{}

	mu      sync.Mutex
	view    view
	vouches vouches
	// answered is when the member last answered, and stood when it last said that it
	// stands, or else when the link was made.
	answered, stood time.Time
}

func newLink(ls *links, member record.MemberID) *link {
	l := &link{links: ls, member: member, prod: make(chan struct{}, 1), committed: make(chan struct{}, 1), stood: time.Now()}
	l.ctx, l.stop = context.WithCancel(ls.network.cluster.ctx)
	return l
}

func (l *link) look() view {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.view
}

func (l *link) vouchedAt(applied uint64) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.vouches.latest(applied)
}

func (l *link) answeredAt() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.answered
}

func (l *link) stoodAt() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stood
}

func (l *link) update(edit func(*view)) (before, after view) {
	l.mu.Lock()
	before = l.view
	edit(&l.view)
	after = l.view
	l.mu.Unlock()
	if before.reach != after.reach {
		l.links.network.cluster.news.raise()
	}
	if before.wanted == after.wanted && before != after {
		l.links.progress.raise()
	}
	return before, after
}

func (l *link) want(index uint64) {
	if before, after := l.update(func(v *view) { v.wanted = max(v.wanted, index) }); before != after && after.inReach() {
		sleep.Wake(l.committed)
		sleep.Wake(l.prod)
	}
}

func (l *link) heardFrom(p ping) {
	before, after := l.update(func(v *view) {
		if p.Leaving {
			v.reach = left
		} else if p.Run != v.run && v.reach != answering {
			v.reach = untried
		}
		v.run = p.Run
	})
	if after.reach == left && before.reach != left {
		l.report("a node has stopped")
	} else if before.reach != after.reach {
		sleep.Wake(l.prod)
	}
}

func (l *link) report(message string, args ...any) {
	c := l.links.network.cluster
	c.log.Info(message, append([]any{"node", c.Catalog().MemberName(l.member)}, args...)...)
}

func (l *link) run() {
	for wait := time.Duration(0); sleep.Until(l.ctx, wait, l.prod); {
		wait = pingInterval
		if !l.ping() {
			wait = knockInterval
		}
	}
}

func (l *link) ping() (answered bool) {
	n := l.links.network
	began := l.look()
	request := ping{Run: n.cluster.identity().Run}
	if began.inReach() {
		request.Await = began.wanted
	}
	reply, err := l.call(request)
	if err != nil && began.inReach() && !errors.Is(err, context.DeadlineExceeded) {
		reply, err = l.call(request) // the connection may have been to its last run
	}
	before, after := l.update(func(v *view) {
		switch {
		case err != nil && v.reach != left && v.run == began.run:
			v.reach = silent
		case err == nil && (v.reach != left || v.run != reply.Run):
			v.reach, v.run, v.applied, v.stuck = answering, reply.Run, reply.Applied, reply.Stuck
		}
	})
	switch {
	case l.ctx.Err() != nil || before.reach == after.reach:
	case after.reach == answering:
		l.report("a node is in reach")
	case after.reach == silent:
		l.report("a node is out of reach", "error", err)
	}
	return err == nil
}

func (l *link) call(request ping) (pong, error) {
	ctx, cancel := context.WithTimeout(l.ctx, rpcTimeout)
	defer cancel()
	c, sent := l.links.network.cluster, time.Now()
	reply, err := pingCall.send(ctx, l.links.network, l.member, request)
	if err != nil {
		l.links.network.control.hangUp(l.member)
		return reply, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// This node counts itself into the majority, so its own log must be applied too.
	l.vouches.add(vouch{sent, max(reply.Logged, c.logged())}, c.Catalog().Index())
	if l.answered = time.Now(); reply.Stands {
		l.stood = l.answered
	}
	return reply, nil
}

// relayCommits is apart from run, so that a dead Raft connection delays no ping.
func (l *link) relayCommits() {
	for {
		select {
		case <-l.committed:
			if r := l.links.network.cluster.raft.Load(); r != nil {
				r.transport.tellCommit(serverID(l.member))
			}
		case <-l.ctx.Done():
			return
		}
	}
}

// keepInGossip calls at the member's last addresses for as long as it is missing.
// That heals a partition of any length, and finds whichever member has the address
// now, or the empty node that has come in this one's place.
func (l *link) keepInGossip() {
	n := l.links.network
	for {
		wait, news := n.cluster.config.tuning.probe, n.cluster.news.next()
		node, live := n.pool.Find(l.member)
		if v := l.look(); !live || !v.inReach() || v.reach == answering && v.run != node.Run {
			m, _ := n.cluster.Catalog().Member(l.member)
			announced, _ := netip.ParseAddrPort(m.GossipAddr)
			for _, addr := range slices.Compact([]netip.AddrPort{node.Addr, announced}) {
				if addr.IsValid() && l.ctx.Err() == nil {
					_ = n.pool.Knock(addr) // a missing member is what the ping reports
				}
			}
			wait, news = knockInterval, nil
		}
		if !sleep.Until(l.ctx, wait, news) {
			return
		}
	}
}
