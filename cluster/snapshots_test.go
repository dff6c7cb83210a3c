package cluster

import (
	"errors"
	"io"
	"sync"
	"testing"

	"github.com/hashicorp/raft"
)

func TestASnapshotThatStallsHalfwayHoldsUpNothingElse(t *testing.T) {
	w := newWorld(t)
	leader, others := w.split(w.cluster(2))
	r, to := leader.raft.Load(), serverID(others[0].id)
	body, feed := io.Pipe()
	var sending sync.WaitGroup
	defer sending.Wait()
	defer func() { _ = feed.Close() }()
	sending.Go(func() {
		_ = r.transport.InstallSnapshot(to, raft.ServerAddress(to), &raft.InstallSnapshotRequest{
			RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}, SnapshotVersion: raft.SnapshotVersionMax,
			Term: r.CurrentTerm(), LastLogIndex: 1000, Configuration: raft.EncodeConfiguration(raft.Configuration{}), Size: 2,
		}, new(raft.InstallSnapshotResponse), body)
	})
	if _, err := feed.Write([]byte{0}); err != nil {
		t.Fatal(err)
	}
	leader.createMany("t", 3)
}

func TestASnapshotIsNotWrittenTwice(t *testing.T) {
	n := newWorld(t).lone("solo")
	n.create("t")
	r := n.raft.Load()
	if first, second := r.Snapshot().Error(), r.Snapshot().Error(); first != nil || !errors.Is(second, raft.ErrNothingNewToSnapshot) {
		t.Errorf("the first gives %v, and the second %v", first, second)
	}
}
