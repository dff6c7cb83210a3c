package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// recoveryGap is how far Recover moves the catalog's index on. The lost majority
// may have gone further than the survivor, and records carry the index at which
// they were written; what is made after a recovery must come after all of them.
const recoveryGap = 1 << 24

func offline(dir string) Options { return Options{Dir: dir, Logger: slog.New(slog.DiscardHandler)} }

// Verify returns every error that would keep a node from starting on dir.
func Verify(dir string) []error {
	s, state, err := Open(offline(dir))
	if err == nil {
		if s.Snapshots != nil {
			_, err = s.Ahead(state.Index())
		}
		err = errors.Join(err, s.Close())
	}
	return leaves(err)
}

func leaves(err error) (all []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok && err != nil {
		return []error{err}
	} else if ok {
		for _, inner := range joined.Unwrap() {
			all = append(all, leaves(inner)...)
		}
	}
	return all
}

// Recover makes the stopped node in dir the only member of its cluster. It keeps
// every entry of the node's log, since any of them may have been acknowledged.
// It adds one file and changes none, so a crash leaves it done or not done.
func Recover(dir string) (err error) {
	s, _, err := Open(offline(dir))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	id := s.Identity()
	var newest snapshotHead
	if s.Snapshots != nil {
		newest, _ = s.Snapshots.newest()
	}
	if newest.Index == 0 {
		return fmt.Errorf("%s holds no catalog; recover a node that has been a member", dir)
	}
	last, lastErr := s.Log.LastIndex()
	term, termErr := s.Log.GetUint64([]byte(termKey))
	continues, logErr := s.logContinues(newest)
	if err := errors.Join(lastErr, termErr, logErr); err != nil {
		return err
	}
	if !continues || last < newest.Index {
		last = newest.Index
	}
	state, err := s.stateAt(last)
	if err != nil {
		return err
	}
	if _, known := state.Member(id.Member); !known {
		return fmt.Errorf("the node in %s had not finished joining; recover another", dir)
	}
	return s.Snapshots.writeAlone(state.Alone(last+recoveryGap, id.Member), max(term, newest.Term), id.Member)
}

// Restore gives dir, which must have neither, an identity and a catalog: that of a
// new cluster which goes on from an old one's. With no catalog the node is left to
// join a cluster.
func Restore(dir, name string, from *catalog.State) (_ record.MemberID, err error) {
	if exists(filepath.Join(dir, identityFile)) || exists(filepath.Join(dir, catalogDir)) {
		return 0, fmt.Errorf("%s belongs to a node already; restore into an empty directory", dir)
	}
	id := Identity{Member: record.NewID[record.MemberID](), Name: name, WasReset: from == nil}
	if err := writeIdentity(dir, id); err != nil || from == nil {
		return id.Member, err
	}
	s, _, err := Open(offline(dir))
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	cluster := record.NewID[record.MemberID]().String()
	return id.Member, s.Bind(cluster, from.Refounded(cluster, from.Index()+recoveryGap, catalog.Member{ID: id.Member, Name: name}))
}

// Reset moves the catalog and the identity of the stopped node in dir to a new
// folder there, and gives the node a new member id under its old name. It
// refuses files that it cannot read for any reason but damage.
func Reset(dir string) error {
	for _, err := range Verify(dir) {
		if !isDamage(err) {
			return err
		}
	}
	id, err := readIdentity(dir)
	if err != nil {
		id.Name = nameInCatalog(dir)
	}
	aside, err := os.MkdirTemp(dir, "catalog-set-aside-")
	if err != nil {
		return err
	}
	// The old identity stays in place until the new one replaces it. Were both
	// it and the catalog gone, a crash would leave what looks like a new node.
	if old, err := os.ReadFile(filepath.Join(dir, identityFile)); err == nil {
		if err := vfs.Replace(vfs.OS, filepath.Join(aside, identityFile), old); err != nil {
			return err
		}
	}
	if path := filepath.Join(dir, catalogDir); exists(path) {
		if err := os.Rename(path, filepath.Join(aside, catalogDir)); err != nil {
			return err
		}
	}
	if err := cmp.Or(vfs.OS.SyncDir(aside), vfs.OS.SyncDir(dir)); err != nil {
		return err
	}
	return writeIdentity(dir, Identity{Member: record.NewID[record.MemberID](), Name: id.Name, WasReset: true})
}

// nameInCatalog finds the name of a node whose identity is lost, or returns "".
func nameInCatalog(dir string) string {
	s := &Store{options: offline(dir), catalogDir: filepath.Join(dir, catalogDir)}
	defer func() { _ = s.closeLog() }()
	applied, err := readMark(s.catalogDir)
	if err != nil || s.openFiles() != nil {
		return ""
	}
	state, err := s.stateAt(uint64(applied.Index))
	if err != nil {
		return ""
	}
	return state.MemberName(applied.Member)
}
