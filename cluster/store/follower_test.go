package store

import (
	"bytes"
	"errors"
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// follower is Raft on a store, with the test in the place of all its peers.
type follower struct {
	*raft.Raft
	peers *raft.InmemTransport
}

const followerAddr = "follower"

// forgetful is a state machine that takes anything.
type forgetful struct{}

func (forgetful) Apply(*raft.Log) any                 { return nil }
func (forgetful) Snapshot() (raft.FSMSnapshot, error) { return nil, raft.ErrNothingNewToSnapshot }
func (forgetful) Restore(io.ReadCloser) error         { return nil }

func follow(t *testing.T, s *Store) follower {
	config := raft.DefaultConfig()
	config.LocalID, config.Logger, config.NoSnapshotRestoreOnStart = followerAddr, hclog.NewNullLogger(), true
	config.HeartbeatTimeout, config.ElectionTimeout = time.Hour, time.Hour
	_, own := raft.NewInmemTransport(followerAddr)
	_, peers := raft.NewInmemTransportWithTimeout("peers", time.Minute)
	peers.Connect(followerAddr, own)
	r, err := raft.NewRaft(config, forgetful{}, s.Log, s.Log, s.Snapshots, own)
	must(t, err)
	t.Cleanup(func() { _ = r.Shutdown().Error() })
	return follower{r, peers}
}

func from(peer string) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, Addr: []byte(peer)}
}

// votes reports whether a candidate whose log ends at last gets the vote.
func (f follower) votes(t *testing.T, candidate string, term, last uint64) bool {
	var reply raft.RequestVoteResponse
	request := &raft.RequestVoteRequest{RPCHeader: from(candidate), Term: term, LastLogIndex: last, LastLogTerm: savedTerm}
	must(t, f.peers.RequestVote(followerAddr, followerAddr, request, &reply))
	return reply.Granted
}

func TestAFollowerTakesEntriesAfterASnapshotThatEndsWithinItsLostOnes(t *testing.T) {
	const index, term = lastLogged - 2, savedTerm + 1
	s, _ := open(t, served(t))
	f := follow(t, s)
	var installed raft.InstallSnapshotResponse
	must(t, f.peers.InstallSnapshot(followerAddr, followerAddr, &raft.InstallSnapshotRequest{
		RPCHeader: from("leader"), SnapshotVersion: raft.SnapshotVersionMax, Term: term, LastLogIndex: index, LastLogTerm: term,
		Configuration: raft.EncodeConfiguration(raft.Configuration{}), Size: 1,
	}, &installed, bytes.NewReader([]byte{0})))

	var appended raft.AppendEntriesResponse
	must(t, f.peers.AppendEntries(followerAddr, followerAddr, &raft.AppendEntriesRequest{
		RPCHeader: from("leader"), Term: term, PrevLogEntry: index, PrevLogTerm: term,
		Entries: []*raft.Log{{Index: index + 1, Term: term, Type: raft.LogNoop}},
	}, &appended))
	if !installed.Success || !appended.Success || f.LastIndex() != index+1 {
		t.Errorf("installed: %v, appended: %v, and the log ends at %d", installed.Success, appended.Success, f.LastIndex())
	}
}

func TestAVoteThatWasHalfSavedGoesToNoCandidateThatIsBehind(t *testing.T) {
	dir := served(t)
	s, _ := open(t, dir)
	writes := 0
	s.options.Fault = func() error {
		// A vote in a new term takes three writes. The node stops before the last of its second.
		if writes++; writes < 6 {
			return nil
		}
		s.Interrupt()
		return syscall.EIO
	}
	f := follow(t, s)
	if !f.votes(t, "a", savedTerm+1, lastLogged) || f.votes(t, "b", savedTerm+2, lastLogged) {
		t.Fatal("only the first vote should be saved")
	}
	must(t, errors.Join(f.Shutdown().Error(), s.Close()))

	s, _ = open(t, dir)
	f = follow(t, s)
	if f.votes(t, "a", savedTerm+2, lastLogged-1) {
		t.Error("a candidate that lacks an entry got the vote")
	}
	if !f.votes(t, "c", savedTerm+2, lastLogged) || f.votes(t, "b", savedTerm+2, lastLogged) {
		t.Error("the term should have one vote")
	}
}

func TestEntriesThatRaftHasForgottenAreNotLeftBehindNewOnes(t *testing.T) {
	s, _ := open(t, served(t))
	must(t, s.Log.StoreLog(&raft.Log{Index: lastApplied + 1, Term: savedTerm + 1, Type: raft.LogNoop}))
	if last, err := s.Log.LastIndex(); err != nil || last != lastApplied+1 {
		t.Errorf("the log ends at %d, %v", last, err)
	}
}
