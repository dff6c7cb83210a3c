package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/store"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	// maxInFlight bounds the commands that a leader has logged and not yet applied.
	maxInFlight = 1024
	// slowNodeWait is how long a change waits for a reachable node to apply it.
	slowNodeWait = time.Second
	enqueueWait  = time.Second
)

func (c *Cluster) servePropose(ctx context.Context, from record.MemberID, p proposal) (proposalReply, error) {
	if !c.Catalog().IsMember(from) {
		return proposalReply{}, errors.New("only a member can change the catalog")
	}
	cmd, err := catalog.DecodeCommand(p.Command)
	if err == nil {
		err = c.commit(ctx, *cmd)
	}
	if errors.Is(err, ErrDiskFull) {
		return proposalReply{DiskFull: true}, nil
	}
	return proposalReply{}, err
}

// commit is the leader's half of a change: it returns once the command is
// applied here and on the nodes in reach.
func (c *Cluster) commit(ctx context.Context, cmd catalog.Command) error {
	index, err := c.append(ctx, cmd)
	if n := c.network.Load(); err == nil && n != nil {
		n.links.spread(ctx, index)
	}
	return err
}

// append returns once the command is committed and applied on this node.
func (c *Cluster) append(ctx context.Context, cmd catalog.Command) (index uint64, err error) {
	r := c.raft.Load()
	if err := c.store.Trouble(); err != nil {
		return 0, storageError(err)
	}
	if r == nil || r.State() != raft.Leader {
		return 0, errNotLeader
	}
	// An entry that a cut-off leader logs can take effect long after its caller
	// was told that there is no quorum. Asking first makes that rare.
	if !r.soleVoter() {
		if err := await(ctx, r.VerifyLeader); err != nil {
			return 0, err
		}
	}
	cmd.Time = time.Now().UnixMilli()
	data, err := cmd.Encode()
	if err == nil {
		_, err = catalog.DecodeCommand(data) // an entry that cannot be read would stop every node
	}
	if err != nil {
		return 0, err
	}
	select {
	case r.slots <- struct{}{}:
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	}
	var future raft.ApplyFuture
	err = await(ctx, func() raft.Future {
		defer func() { <-r.slots }()
		future = r.Apply(data, enqueueWait)
		_ = future.Error() // holds the slot even if the caller has gone
		return future
	})
	if err != nil {
		if _, unwritten := errors.AsType[*store.WriteError](err); unwritten {
			err = storageError(err)
		}
		return 0, err
	}
	return future.Index(), nil
}
