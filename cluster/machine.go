package cluster

import (
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/store"
)

// machine is Raft's state machine. Raft calls it on one goroutine.
type machine struct {
	cluster *Cluster
	// given is the last entry that Raft has handed over. After a restart it is
	// behind the catalog, while Raft repeats what was applied in the last run.
	given uint64
	// halted is set for good once an entry could not be applied, because no
	// later one may be applied without it.
	halted error
}

func (m *machine) Apply(entry *raft.Log) any { return m.ApplyBatch([]*raft.Log{entry})[0] }

// ApplyBatch gives no results: a command's outcome is a receipt in the catalog.
func (m *machine) ApplyBatch(entries []*raft.Log) []any {
	m.given = entries[len(entries)-1].Index
	if m.halted == nil {
		m.haltOn(m.play(entries))
	}
	return make([]any, len(entries))
}

func (m *machine) play(entries []*raft.Log) error {
	state := m.cluster.Catalog()
	if m.given <= state.Index() {
		return nil
	}
	draft := state.Edit()
	for _, entry := range entries {
		if entry.Index <= state.Index() {
			continue
		}
		if err := store.Play(draft, entry); err != nil {
			return err
		}
	}
	return m.cluster.publish(draft.Finish())
}

func (m *machine) haltOn(err error) {
	if m.halted = err; err != nil && m.cluster.ctx.Err() == nil {
		m.cluster.setFailure(err)
	}
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	state := m.cluster.Catalog()
	// While the log is empty, as after an install, Raft asks at every check.
	if m.given != state.Index() || m.cluster.store.Snapshots.Covers(m.given) {
		return nil, raft.ErrNothingNewToSnapshot
	}
	return snapshot{state}, nil
}

func (m *machine) Restore(source io.ReadCloser) error {
	if m.halted != nil {
		return m.halted
	}
	data, err := io.ReadAll(source)
	if err != nil {
		return err
	}
	state, err := catalog.DecodeState(data)
	if err != nil {
		m.haltOn(fmt.Errorf("the leader's catalog needs a newer topicmesh: %w", err))
		return m.halted
	}
	m.given = state.Index()
	m.haltOn(m.cluster.advanceTo(state))
	return m.halted
}

type snapshot struct{ state *catalog.State }

// Persist leaves the sink open, since Raft closes or cancels it.
func (s snapshot) Persist(sink raft.SnapshotSink) error {
	data, err := s.state.Encode()
	if err == nil {
		_, err = sink.Write(data)
	}
	return err
}

func (snapshot) Release() {}

// catchUpWithSnapshot applies a snapshot that is on disk and not yet applied. It
// runs while Raft does not.
func (c *Cluster) catchUpWithSnapshot() error {
	if c.clusterID() == "" {
		return nil
	}
	state, err := c.store.Ahead(c.Catalog().Index())
	if err == nil && state != nil {
		err = c.advanceTo(state)
	}
	if err != nil {
		return err
	}
	return c.store.DropSupersededLog()
}

func (c *Cluster) advanceTo(state *catalog.State) error {
	if state.Index() <= c.Catalog().Index() {
		return nil
	}
	return c.publish(catalog.Diff(c.Catalog(), state))
}

// publish takes a change through the steps that Observer describes.
func (c *Cluster) publish(change catalog.Change) error {
	c.observer.Prepare(change)
	if err := c.store.SetApplied(change.After.Index()); err != nil {
		return err
	}
	c.observer.Apply(change)
	c.noteInheritance(change)
	c.state.Store(change.After)
	if change.Members {
		if n := c.network.Load(); n != nil {
			n.follow(change)
		}
		if isGone(change.After, c.id) {
			c.setFailure(errRemoved)
		}
		c.news.raise()
	}
	c.applied.raise()
	return nil
}
