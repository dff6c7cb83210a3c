package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const tendInterval = 250 * time.Millisecond

// application is a node's request to be let in.
type application struct {
	Name    string          `json:"name"`
	Contact catalog.Contact `json:"contact"`
	// OnlyReplace says that the node was found by this cluster and did not seek
	// it, so it enters only in the place of a member of its name.
	OnlyReplace bool `json:"only_replace,omitempty"`
}

type verdict struct {
	Cluster string          `json:"cluster,omitempty"` // set if the node is let in
	Leader  record.MemberID `json:"leader,omitempty"`  // whom to ask instead
	Refusal string          `json:"refusal,omitempty"` // final
}

const joinCall = call[application, verdict]("/join")

func (c *Cluster) serveJoin(ctx context.Context, from record.MemberID, a application) (verdict, error) {
	if leader := c.leader.Load().id; leader != c.id {
		return verdict{Leader: leader}, nil
	}
	put := &catalog.PutMember{ID: from, Name: a.Name, Contact: a.Contact}
	holder, held := c.Catalog().MemberByName(a.Name)
	switch {
	case !held && a.OnlyReplace:
		return verdict{}, nil
	case held && holder.ID != from:
		running, sure := c.isRunning(ctx, holder.ID)
		if !sure {
			return verdict{}, fmt.Errorf("the member named %q does not answer, but may be running", a.Name)
		}
		if running {
			return verdict{Refusal: fmt.Sprintf("the name %q belongs to a running node at %s; choose another --name, or stop that node to replace it",
				a.Name, holder.GossipAddr)}, nil
		}
		put.Replaces = holder.ID
	}
	// Not through change, which would wait for the newcomer to apply its own
	// admission before it has been told of it.
	cmd := catalog.Command{Request: c.requests.open(), From: c.id, PutMember: put}
	defer c.requests.finish(cmd.Request)
	if _, err := c.append(ctx, cmd); err != nil {
		return verdict{}, err
	}
	if !c.Catalog().IsMember(from) {
		return verdict{}, nil // another took the name meanwhile, and is judged at the next try
	}
	if put.Replaces != 0 {
		c.log.Info("a new member replaces one of its name", "node", a.Name, "old", put.Replaces, "new", from)
	}
	return verdict{Cluster: c.clusterID()}, nil
}

// isRunning is not sure of a member that is silent while gossip vouches for it:
// it may be slow, or cut off from this node alone.
func (c *Cluster) isRunning(ctx context.Context, id record.MemberID) (running, sure bool) {
	if id == c.id {
		return true, true
	}
	ctx, cancel := context.WithTimeout(ctx, rpcTimeout)
	defer cancel()
	conn, err := c.Dial(ctx, id, controlService)
	if err == nil {
		_ = conn.Close()
		return true, true
	}
	_, someoneElse := errors.AsType[*peer.Refusal](err)
	_, vouched := c.network.Load().pool.Find(id)
	return false, someoneElse || errors.Is(err, syscall.ECONNREFUSED) || !vouched
}

// announce records this node's name and contact in the catalog, if they have
// changed. A lone node has no one to tell where it is.
func (c *Cluster) announce() {
	if !c.applied.until(c.ctx, func() bool { return c.Catalog().IsMember(c.id) }) {
		return
	}
	for self := c.Self(); ; {
		known, _ := c.Catalog().Member(c.id)
		if known.Departed || known.Name == self.Name && (known.Contact == self.Contact || c.config.Secret == "") {
			return
		}
		_, err := c.change(c.ctx, catalog.Command{PutMember: &catalog.PutMember{ID: c.id, Name: self.Name, Contact: self.Contact}})
		if err == nil || !sleep.For(c.ctx, tendInterval) {
			return
		}
	}
}

// tend keeps Raft's configuration in line with the catalog's members, whenever
// this node leads. All its steps can be repeated, so a new leader simply goes on.
func (r *consensus) tend() {
	c := r.cluster
	for {
		news := c.news.next()
		if r.State() == raft.Follower && r.soleVoter() {
			r.standNow()
		}
		if r.leads() {
			if step := r.nextStep(); step != nil && await(c.ctx, step) == nil {
				continue
			}
		}
		if !sleep.Until(c.ctx, tendInterval, news) {
			return
		}
	}
}

// nextStep returns the next change that the configuration needs, or nil.
func (r *consensus) nextStep() func() raft.Future {
	c := r.cluster
	state, servers, voters := c.Catalog(), r.servers(), r.voters()
	for _, m := range state.Roster() {
		id := serverID(m.ID)
		present := slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == id })
		switch {
		case m.Departed && present && !slices.Equal(voters, []record.MemberID{m.ID}):
			return func() raft.Future { return r.RemoveServer(id, 0, enqueueWait) }
		case !m.Departed && !present:
			return func() raft.Future { return r.AddNonvoter(id, raft.ServerAddress(id), 0, enqueueWait) }
		}
	}
	if len(voters) >= maxVoters {
		return nil
	}
	for _, m := range state.Members() {
		if id := serverID(m.ID); !slices.Contains(voters, m.ID) && c.catchesUp(m.ID, state.Index()) {
			return func() raft.Future { return r.AddVoter(id, raft.ServerAddress(id), 0, enqueueWait) }
		}
	}
	return nil
}

// catchesUp reports whether a member applies index within a moment.
func (c *Cluster) catchesUp(id record.MemberID, index uint64) bool {
	links := c.network.Load().links
	l := links.get(id)
	if l == nil {
		return false
	}
	l.want(index)
	links.progress.within(c.ctx, slowNodeWait, func() bool { v := l.look(); return v.applied >= index || !v.inReach() || v.stuck })
	v := l.look()
	return v.applied >= index && v.reach == answering && !v.stuck && c.Catalog().IsMember(id)
}
