package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

const goodbyeWait = 250 * time.Millisecond

// links keeps a link to every other current member.
type links struct {
	network  *network
	progress signal // some link's view has changed
	workers  sync.WaitGroup

	mu       sync.Mutex
	byMember map[record.MemberID]*link
	closed   bool
}

// match starts and stops links so that they are those of state's members.
func (ls *links) match(state *catalog.State) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for id, l := range ls.byMember {
		if !state.IsMember(id) {
			l.stop()
			delete(ls.byMember, id)
		}
	}
	for _, m := range state.Members() {
		if m.ID != ls.network.cluster.id && ls.byMember[m.ID] == nil && !ls.closed {
			l := newLink(ls, m.ID)
			ls.byMember[m.ID] = l
			ls.workers.Go(l.run)
			ls.workers.Go(l.keepInGossip)
			ls.workers.Go(l.relayCommits)
		}
	}
	ls.progress.raise()
}

// close waits for the links, whose context must have ended.
func (ls *links) close() {
	ls.mu.Lock()
	ls.closed = true
	ls.mu.Unlock()
	ls.workers.Wait()
}

// get returns nil for this node and for anyone who is not a member.
func (ls *links) get(id record.MemberID) *link {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.byMember[id]
}

func (ls *links) all() (all []*link) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.byMember {
		all = append(all, l)
	}
	return all
}

// spread waits until every member in reach has applied index, or is too slow.
func (ls *links) spread(ctx context.Context, index uint64) {
	waiting := ls.all()
	for _, l := range waiting {
		l.want(index)
	}
	ls.progress.within(ctx, slowNodeWait, func() bool {
		return !slices.ContainsFunc(waiting, func(l *link) bool {
			v := l.look()
			return v.applied < index && v.inReach() && !v.stuck && l.ctx.Err() == nil
		})
	})
}

// furthest returns the one among ids that is in reach and has applied most, or 0.
func (ls *links) furthest(ids []record.MemberID) (best record.MemberID) {
	var most uint64
	for _, l := range ls.all() {
		if v := l.look(); slices.Contains(ids, l.member) && v.reach == answering && !v.stuck && v.applied >= most {
			best, most = l.member, v.applied
		}
	}
	return best
}

// sayGoodbye tells the peers not to wait for this node.
func (ls *links) sayGoodbye() {
	c := ls.network.cluster
	ctx, cancel := context.WithTimeout(c.ctx, goodbyeWait)
	defer cancel()
	var calls sync.WaitGroup
	for _, l := range ls.all() {
		if l.look().inReach() {
			calls.Go(func() { _, _ = pingCall.send(ctx, ls.network, l.member, ping{Run: c.identity().Run, Leaving: true}) })
		}
	}
	calls.Wait()
}

// Reaches reports whether a member is this node or answers its calls.
func (c *Cluster) Reaches(id record.MemberID) bool {
	n := c.network.Load()
	if id == c.id || n == nil {
		return id == c.id
	}
	l := n.links.get(id)
	return l != nil && l.look().inReach()
}
