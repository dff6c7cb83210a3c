package cluster

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

const (
	raftService = "raft"
	rpcTimeout  = 2 * time.Second
	pooledConns = 3
	resendPause = 100 * time.Millisecond
)

// memberAddr is the address by which Raft knows a member.
type memberAddr record.MemberID

func (memberAddr) Network() string  { return "topicmesh" }
func (a memberAddr) String() string { return record.MemberID(a).String() }

// streams gives Raft its connections through the cluster port.
type streams struct {
	*peer.Listener
	cluster *Cluster
}

func (s streams) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(s.cluster.ctx, timeout)
	defer cancel()
	return s.cluster.Dial(ctx, memberID(raft.ServerID(address)), raftService)
}

// transport is Raft's network transport, changed where its ways would cost this
// server a promise. What it does to incoming calls is in receive.
type transport struct {
	*raft.NetworkTransport
	cluster *Cluster
	inbox   chan raft.RPC

	mu sync.Mutex
	// matched holds, for each follower, an empty append that follows on the last
	// entry it has accepted from this node.
	matched map[raft.ServerID]raft.AppendEntriesRequest
}

func newTransport(c *Cluster) *transport {
	listener := peer.NewListener(memberAddr(c.id))
	if n := c.network.Load(); n != nil {
		listener = n.raftListener
	}
	return &transport{
		NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
			Stream: streams{listener, c}, MaxPool: pooledConns, Timeout: rpcTimeout, Logger: raftLogger(c.log),
			MaxRPCsInFlight: 1, // a pipeline would bypass AppendEntries
		}),
		cluster: c, inbox: make(chan raft.RPC), matched: map[raft.ServerID]raft.AppendEntriesRequest{},
	}
}

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox }

// SetHeartbeatHandler declines the fast path. It would handle a heartbeat on the
// connection's goroutine, and so change the term and the state under the main
// loop while that logs an entry or casts a vote.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return req.PrevLogEntry == 0 && len(req.Entries) == 0 && req.LeaderCommitIndex == 0
}

// AppendEntries repeats an append until it is answered. Told of the failures,
// Raft would back off for up to ten seconds, and a node that is back would lag
// by as much.
func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	c := t.cluster
	if isHeartbeat(req) {
		// A leader that cannot write falls silent, so that another is elected.
		if err := c.store.Trouble(); err != nil {
			return err
		}
		return t.NetworkTransport.AppendEntries(id, to, req, resp)
	}
	for try := 0; ; try++ {
		news := c.news.next()
		err := t.NetworkTransport.AppendEntries(id, to, req, resp)
		if err == nil {
			if resp.Success {
				t.accepted(id, req)
			}
			return nil
		}
		if !t.stillLeads(id, req.Term) || try >= pooledConns && !sleep.Until(c.ctx, resendPause, news) {
			return err
		}
	}
}

func (t *transport) stillLeads(follower raft.ServerID, term uint64) bool {
	r := t.cluster.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(r.servers(), func(s raft.Server) bool { return s.ID == follower })
}

func (t *transport) accepted(id raft.ServerID, req *raft.AppendEntriesRequest) {
	next := *req
	if n := len(req.Entries); n > 0 {
		next.PrevLogEntry, next.PrevLogTerm, next.Entries = req.Entries[n-1].Index, req.Entries[n-1].Term, nil
	}
	t.mu.Lock()
	t.matched[id] = next
	t.mu.Unlock()
	// The others may have committed these entries while they were on their way.
	if r := t.cluster.raft.Load(); r != nil && r.LastIndex() == next.PrevLogEntry {
		t.tellCommit(id)
	}
}

// tellCommit lets a follower know at once how far it may apply. Raft itself says
// so only with the next entry or after a timer, which every change would wait for.
func (t *transport) tellCommit(id raft.ServerID) {
	r := t.cluster.raft.Load()
	if r == nil {
		return
	}
	t.mu.Lock()
	req := t.matched[id]
	commit := min(r.CommitIndex(), req.PrevLogEntry)
	due := commit > req.LeaderCommitIndex && t.stillLeads(id, req.Term)
	if due {
		req.LeaderCommitIndex = commit
		t.matched[id] = req
	}
	t.mu.Unlock()
	if due {
		_ = t.NetworkTransport.AppendEntries(id, raft.ServerAddress(id), &req, new(raft.AppendEntriesResponse)) // the timer makes up for a loss
	}
}

// pastDeadConns repeats a call that may have met the pooled connections of a
// peer that has since restarted, which would otherwise cost a whole election.
func pastDeadConns(call func() error) (err error) {
	for range pooledConns + 1 {
		err = call()
		if slow, ok := errors.AsType[net.Error](err); err == nil || ok && slow.Timeout() {
			break
		}
	}
	return err
}

func (t *transport) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestVote(id, to, req, resp) })
}

func (t *transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestPreVote(id, to, req, resp) })
}
