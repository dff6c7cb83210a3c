package store

import (
	"errors"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// Play applies one log entry to a draft. It fails on an entry that only a newer
// release understands.
func Play(draft *catalog.Draft, entry *raft.Log) error {
	switch entry.Type {
	case raft.LogCommand:
		cmd, err := catalog.DecodeCommand(entry.Data)
		if err != nil {
			return unreadable(fmt.Sprintf("catalog entry %d", entry.Index), err)
		}
		draft.Apply(entry.Index, cmd)
	case raft.LogConfiguration:
		var voters []record.MemberID
		for _, s := range raft.DecodeConfiguration(entry.Data).Servers {
			if id, err := record.ParseID[record.MemberID](string(s.ID)); err == nil && s.Suffrage == raft.Voter {
				voters = append(voters, id)
			}
		}
		draft.SetVoters(entry.Index, voters)
	}
	return nil
}

// unreadable explains bytes that pass their checksum and still make no sense.
func unreadable(what string, err error) error {
	return fmt.Errorf("%s was written by a newer release: run a newer topicmesh: %w", what, err)
}

// stateAt rebuilds the catalog as it was after the entry at index.
func (s *Store) stateAt(index uint64) (*catalog.State, error) {
	if index == 0 {
		return catalog.Empty(), nil
	}
	base, ok := s.Snapshots.newestUpTo(index)
	if !ok {
		return nil, damage(s.catalogDir, 0, "its snapshot is missing")
	}
	state, err := s.Snapshots.state(base)
	if err != nil {
		return nil, err
	}
	draft := state.Edit()
	for next := base.Index + 1; next <= index; next++ {
		var entry raft.Log
		err := s.Log.stored(next, &entry)
		if errors.Is(err, raft.ErrLogNotFound) {
			return nil, damage(s.Log.path, 0, fmt.Sprintf("entry %d was applied and is in neither the log nor a snapshot", next))
		}
		if err == nil {
			err = Play(draft, &entry)
		}
		if err != nil {
			return nil, err
		}
	}
	return draft.Finish().After, nil
}

// Ahead returns the newest snapshot's catalog if that reaches beyond index, and
// otherwise nil. A founding, a recovery and an interrupted install leave one.
func (s *Store) Ahead(index uint64) (*catalog.State, error) {
	newest, ok := s.Snapshots.newest()
	if !ok || newest.Index <= index {
		return nil, nil
	}
	return s.Snapshots.state(newest)
}

// logContinues reports whether the log is empty or carries on from a snapshot.
func (s *Store) logContinues(head snapshotHead) (bool, error) {
	first, _, err := s.Log.bounds()
	if err != nil || first == 0 || first > head.Index {
		return true, err
	}
	var entry raft.Log
	if err = s.Log.stored(head.Index, &entry); errors.Is(err, raft.ErrLogNotFound) {
		return false, nil
	}
	return entry.Term == head.Term, err
}

// DropSupersededLog empties a log that the newest snapshot has replaced. That
// snapshot must have been applied.
func (s *Store) DropSupersededLog() error {
	newest, ok := s.Snapshots.newest()
	if !ok {
		return nil
	}
	if continues, err := s.logContinues(newest); continues || err != nil {
		return err
	}
	return s.Log.DeleteRange(0, ^uint64(0))
}
