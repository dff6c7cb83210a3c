package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Options say where a Store lives.
type Options struct {
	Dir    string // the data directory
	Logger *slog.Logger
	// Fault, if set, is asked before each write to the catalog's files and can fail it.
	Fault func() error
}

// Store is the open files of one data directory.
type Store struct {
	// Log and Snapshots are nil until the node belongs to a cluster.
	Log       *Log
	Snapshots *Snapshots

	options    Options
	catalogDir string
	identity   atomic.Pointer[Identity]

	logTrouble, markTrouble trouble
	abandoned               atomic.Bool
	interrupted             context.Context
	interrupt               context.CancelFunc
}

// Open returns the store and the catalog that the node last applied. It writes
// nothing: a new directory gets a member id, which Claim then saves. Damage is a
// *frame.DamageError, or several of them joined.
func Open(options Options) (*Store, *catalog.State, error) {
	s := &Store{options: options, catalogDir: filepath.Join(options.Dir, catalogDir)}
	s.interrupted, s.interrupt = context.WithCancel(context.Background())
	state, err := s.load()
	if err != nil {
		return nil, nil, errors.Join(err, s.Close())
	}
	return s, state, nil
}

func (s *Store) load() (*catalog.State, error) {
	hasCatalog := exists(s.catalogDir)
	if !hasCatalog && !exists(filepath.Join(s.options.Dir, identityFile)) {
		s.identity.Store(&Identity{Member: record.NewID[record.MemberID]()})
		return catalog.Empty(), nil
	}
	id, idErr := readIdentity(s.options.Dir)
	s.identity.Store(&id)
	switch {
	case !hasCatalog && id.Cluster == "":
		return catalog.Empty(), idErr
	case !hasCatalog:
		return nil, damage(s.catalogDir, 0, "it is missing")
	}
	applied, markErr := readMark(s.catalogDir)
	if err := errors.Join(idErr, markErr, s.openFiles()); err != nil {
		return nil, err
	}
	// The identity lacks the cluster if a crash came just after the catalog was made.
	if applied.Member != id.Member || id.Cluster != "" && applied.Cluster != id.Cluster {
		return nil, damage(s.catalogDir, 0, fmt.Sprintf("it belongs to member %s, and this is %s", applied.Member, id.Member))
	}
	id.Cluster = applied.Cluster
	return s.stateAt(uint64(applied.Index))
}

func (s *Store) openFiles() error {
	var snapshotsErr, logErr error
	s.Snapshots, snapshotsErr = openSnapshots(s.catalogDir, &s.options)
	s.Log, logErr = openLog(s, filepath.Join(s.catalogDir, logFile))
	return errors.Join(snapshotsErr, logErr)
}

// Identity returns who the directory is.
func (s *Store) Identity() Identity { return *s.identity.Load() }

// Claim readies the directory to be served under a name. It writes only if the
// identity on disk is missing or differs.
func (s *Store) Claim(name string) error {
	if s.Snapshots != nil {
		s.Snapshots.removeUnfinished()
	}
	id := s.Identity()
	id.Name = name
	if saved, err := readIdentity(s.options.Dir); err == nil && saved == id {
		return nil
	}
	return s.saveIdentity(id)
}

func (s *Store) saveIdentity(id Identity) error {
	if err := writeIdentity(s.options.Dir, id); err != nil {
		return fmt.Errorf("save the node's identity: %w", err)
	}
	s.identity.Store(&id)
	return nil
}

// Bind ties the directory to a cluster for good. A founder passes the first
// catalog, which Ahead then returns; a node that joins passes nil. A Bind that
// failed may be repeated.
func (s *Store) Bind(cluster string, first *catalog.State) error {
	id := s.Identity()
	id.Cluster = cluster
	if !exists(s.catalogDir) {
		if err := s.options.guarded(func() error { return s.createCatalog(id, first) }); err != nil {
			return fmt.Errorf("create %s: %w", s.catalogDir, err)
		}
	}
	// An earlier try may have got this far, and what it made stands.
	made, err := readMark(s.catalogDir)
	if err != nil {
		return err
	}
	id.Cluster = made.Cluster
	if err := errors.Join(vfs.OS.SyncDir(s.options.Dir), s.closeLog(), s.openFiles()); err != nil {
		return err
	}
	return s.saveIdentity(id)
}

// createCatalog builds the directory under another name, so that it appears whole.
func (s *Store) createCatalog(id Identity, first *catalog.State) error {
	dir := s.catalogDir + vfs.TempSuffix
	if err := errors.Join(os.RemoveAll(dir), vfs.OS.MakeDir(dir)); err != nil {
		return err
	}
	if err := createLog(filepath.Join(dir, logFile)); err != nil {
		return err
	}
	if err := writeMark(vfs.OS.Create, dir, mark{Member: id.Member, Cluster: id.Cluster}); err != nil {
		return err
	}
	if first != nil {
		if err := (&Snapshots{dir: dir, options: &s.options}).writeAlone(first, 1, id.Member); err != nil {
			return err
		}
	}
	if err := vfs.OS.SyncDir(dir); err != nil {
		return err
	}
	return os.Rename(dir, s.catalogDir)
}

// Close closes the files.
func (s *Store) Close() error {
	s.Interrupt()
	return s.closeLog()
}

func (s *Store) closeLog() error {
	if s.Log == nil {
		return nil
	}
	return s.Log.close()
}
