package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const snapshotPrefix = "snapshot-"

// snapshotHead is Raft's part of a snapshot file. The body is the catalog.
type snapshotHead struct {
	Index        uint64   `json:"index"`
	Term         uint64   `json:"term"`
	Servers      []server `json:"servers"`
	ServersIndex uint64   `json:"servers_index"`
	size         int64
}

type server struct {
	ID    raft.ServerID `json:"id"`
	Voter bool          `json:"voter"`
}

func (h snapshotHead) name() string { return fmt.Sprintf("%s%020d", snapshotPrefix, h.Index) }

func (h snapshotHead) meta() *raft.SnapshotMeta {
	meta := &raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: h.name(), Index: h.Index, Term: h.Term,
		ConfigurationIndex: h.ServersIndex, Size: h.size,
	}
	for _, s := range h.Servers {
		entry := raft.Server{ID: s.ID, Address: raft.ServerAddress(s.ID), Suffrage: raft.Nonvoter}
		if s.Voter {
			entry.Suffrage = raft.Voter
		}
		meta.Configuration.Servers = append(meta.Configuration.Servers, entry)
	}
	return meta
}

// Snapshots is Raft's snapshot store. Unlike Raft's own it checksums the
// configuration too, does not pass over a file that it cannot read, and keeps the
// snapshot that the applied catalog starts from.
type Snapshots struct {
	dir     string
	options *Options

	mu      sync.Mutex
	heads   []snapshotHead // by rising index
	applied uint64
}

func openSnapshots(dir string, options *Options) (*Snapshots, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, missingAsDamage(dir, err)
	}
	s := &Snapshots{dir: dir, options: options}
	var problems []error
	for _, file := range files {
		if strings.HasPrefix(file.Name(), snapshotPrefix) && !strings.HasSuffix(file.Name(), vfs.TempSuffix) {
			head, _, err := s.read(file.Name())
			s.heads, problems = append(s.heads, head), append(problems, err)
		}
	}
	return s, errors.Join(problems...)
}

func (s *Snapshots) read(name string) (head snapshotHead, body []byte, err error) {
	path := filepath.Join(s.dir, name)
	body, err = unseal(snapshotFormat, path, &head)
	if err == nil && head.name() != name {
		err = damage(path, 0, fmt.Sprintf("it holds the snapshot of entry %d", head.Index))
	}
	head.size = int64(len(body))
	return head, body, err
}

func (s *Snapshots) state(head snapshotHead) (*catalog.State, error) {
	_, body, err := s.read(head.name())
	if err != nil {
		return nil, err
	}
	state, err := catalog.DecodeState(body)
	if err != nil {
		return nil, unreadable(filepath.Join(s.dir, head.name()), err)
	}
	return state, nil
}

func (s *Snapshots) write(head snapshotHead, body []byte) error {
	data, err := seal(snapshotFormat, head, body)
	if err == nil {
		err = s.options.guarded(func() error { return vfs.Replace(vfs.OS, filepath.Join(s.dir, head.name()), data) })
	}
	if err != nil {
		return err
	}
	head.size = int64(len(body))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heads = append(slices.DeleteFunc(s.heads, func(h snapshotHead) bool { return h.Index == head.Index }), head)
	slices.SortFunc(s.heads, func(a, b snapshotHead) int { return cmp.Compare(a.Index, b.Index) })
	s.prune()
	return nil
}

// writeAlone writes a snapshot of state in which member is the only server.
func (s *Snapshots) writeAlone(state *catalog.State, term uint64, member record.MemberID) error {
	body, err := state.Encode()
	if err != nil {
		return err
	}
	servers := []server{{ID: raft.ServerID(member.String()), Voter: true}}
	return s.write(snapshotHead{Index: state.Index(), Term: term, Servers: servers, ServersIndex: state.Index()}, body)
}

// release drops the snapshots that a catalog applied up to index does not need.
func (s *Snapshots) release(index uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.applied = index
	s.prune()
}

func (s *Snapshots) prune() {
	for len(s.heads) > 1 && s.heads[1].Index <= s.applied {
		_ = os.Remove(filepath.Join(s.dir, s.heads[0].name())) // one that stays is pruned after the next start
		s.heads = s.heads[1:]
	}
}

// removeUnfinished gives back the space of snapshots that a crash cut short.
func (s *Snapshots) removeUnfinished() {
	files, _ := os.ReadDir(s.dir)
	for _, file := range files {
		if strings.HasSuffix(file.Name(), vfs.TempSuffix) {
			_ = os.Remove(filepath.Join(s.dir, file.Name()))
		}
	}
}

// Covers reports whether there is a snapshot as of index or later.
func (s *Snapshots) Covers(index uint64) bool {
	head, ok := s.newest()
	return ok && head.Index >= index
}

func (s *Snapshots) newest() (snapshotHead, bool) { return s.newestUpTo(^uint64(0)) }

func (s *Snapshots) newestUpTo(index uint64) (snapshotHead, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, head := range slices.Backward(s.heads) {
		if head.Index <= index {
			return head, true
		}
	}
	return snapshotHead{}, false
}

// List implements raft.SnapshotStore. Raft is shown only the newest.
func (s *Snapshots) List() ([]*raft.SnapshotMeta, error) {
	if head, ok := s.newest(); ok {
		return []*raft.SnapshotMeta{head.meta()}, nil
	}
	return nil, nil
}

// Open implements raft.SnapshotStore.
func (s *Snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	head, body, err := s.read(id)
	if err != nil {
		return nil, nil, err
	}
	return head.meta(), io.NopCloser(bytes.NewReader(body)), nil
}

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(_ raft.SnapshotVersion, index, term uint64, configuration raft.Configuration,
	configurationIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	head := snapshotHead{Index: index, Term: term, ServersIndex: configurationIndex}
	for _, entry := range configuration.Servers {
		head.Servers = append(head.Servers, server{ID: entry.ID, Voter: entry.Suffrage == raft.Voter})
	}
	return &sink{snapshots: s, head: head}, nil
}

// sink collects a snapshot in memory; it is far smaller than the catalog itself.
type sink struct {
	bytes.Buffer
	snapshots *Snapshots
	head      snapshotHead
}

func (k *sink) ID() string    { return k.head.name() }
func (k *sink) Cancel() error { return nil }
func (k *sink) Close() error  { return k.snapshots.write(k.head, k.Bytes()) }
