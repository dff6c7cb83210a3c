package cluster

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"
)

var errRaftBusy = errors.New("the node is not taking Raft calls at present")

// receive passes the peers' calls on to Raft.
func (r *consensus) receive() {
	snapshots := make(chan raft.RPC)
	for {
		select {
		case rpc := <-r.transport.NetworkTransport.Consumer():
			switch req := rpc.Command.(type) {
			case *raft.AppendEntriesRequest:
				r.noteAppend(req)
			case *raft.InstallSnapshotRequest:
				r.cluster.workers.Go(func() { r.download(rpc, snapshots) })
				continue
			}
			r.deliver(rpc)
		case rpc := <-snapshots:
			if !r.declineSnapshot(rpc) {
				r.deliver(rpc)
			}
		case <-r.cluster.ctx.Done():
			return
		}
	}
}

// download passes a snapshot on once all of it is here. Raft would read it in its
// main loop with no deadline, and so cast no vote while a leader hangs halfway.
func (r *consensus) download(rpc raft.RPC, to chan<- raft.RPC) {
	data, err := io.ReadAll(rpc.Reader)
	if err != nil {
		rpc.Respond(nil, err)
		return
	}
	rpc.Reader = bytes.NewReader(data)
	select {
	case to <- rpc:
	case <-r.cluster.ctx.Done():
		rpc.Respond(nil, ErrClosed)
	}
}

// deliver does not let calls pile up while Raft waits for the disk.
func (r *consensus) deliver(rpc raft.RPC) {
	patience := rpcTimeout
	if r.cluster.store.Trouble() != nil {
		patience = time.Millisecond
	}
	select {
	case r.transport.inbox <- rpc:
	case <-time.After(patience):
		rpc.Respond(nil, errRaftBusy)
	case <-r.cluster.ctx.Done():
		rpc.Respond(nil, ErrClosed)
	}
}

// standNow starts an election without waiting for the timeout.
func (r *consensus) standNow() {
	r.deliver(raft.RPC{
		Command:  &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}},
		RespChan: make(chan raft.RPCResponse, 1),
	})
}

func (r *consensus) noteAppend(req *raft.AppendEntriesRequest) {
	if req.Term < r.CurrentTerm() {
		return
	}
	r.heard.Store(r.now())
	if isHeartbeat(req) {
		return // it does not say what is committed
	}
	reach := req.PrevLogEntry + uint64(len(req.Entries))
	if req.PrevLogEntry <= r.LastIndex() && req.LeaderCommitIndex <= reach {
		r.level.Store(r.now())
	} else {
		r.level.Store(0)
	}
	// Raft would commit up to the end of its own log, though only the part up to
	// here is known to match the leader's.
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, reach)
}

// declineSnapshot answers for Raft if this node has all that a snapshot holds.
// Installing it would drop the entries after it, which the leader may count on.
func (r *consensus) declineSnapshot(rpc raft.RPC) bool {
	req := rpc.Command.(*raft.InstallSnapshotRequest)
	var entry raft.Log
	logged := r.cluster.store.Log.GetLog(req.LastLogIndex, &entry) == nil && entry.Term == req.LastLogTerm
	if !logged && req.LastLogIndex > r.cluster.Catalog().Index() || req.LastLogIndex > r.LastIndex() {
		return false
	}
	term := r.CurrentTerm()
	rpc.Respond(&raft.InstallSnapshotResponse{Term: term, Success: term == req.Term}, nil)
	return true
}
