package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/routers/archiver"
	"github.com/topicmesh/topicmesh/transport/objstore"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// restoringName is an empty file that is in a data directory from the start of a
// restore to its end, so that half a node never passes for a whole one.
const restoringName = "restoring"

// restoredNames are what a restore makes.
var restoredNames = []string{identityName, catalogName, recordsName, archive.HeritageFile}

// RestoreOptions describe a node to rebuild from an archive.
type RestoreOptions struct {
	Store        objstore.Store
	DataDir      string
	Name         string
	Rejoin       bool
	AllowMissing bool
	Logger       *slog.Logger
}

// Restore makes a data directory from an archive. After a failure it leaves nothing
// behind, and after a crash it may be run again.
func Restore(ctx context.Context, o RestoreOptions) (restored *archiver.Restored, err error) {
	unlock, err := vfs.Lock(o.DataDir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	marker := filepath.Join(o.DataDir, restoringName)
	for _, name := range restoredNames {
		if absent(marker) && !absent(filepath.Join(o.DataDir, name)) {
			return nil, fmt.Errorf("%s holds a node already; restore into a new directory", o.DataDir)
		}
	}
	if err := errors.Join(vfs.Replace(vfs.OS, marker, nil), removeRestored(o.DataDir)); err != nil {
		return nil, err
	}
	if restored, err = rebuild(ctx, o); err != nil {
		if cleanupErr := removeRestored(o.DataDir); cleanupErr != nil {
			return nil, errors.Join(err, cleanupErr)
		}
	}
	return restored, errors.Join(err, os.Remove(marker), vfs.OS.SyncDir(o.DataDir))
}

func removeRestored(dataDir string) (err error) {
	for _, name := range restoredNames {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dataDir, name)))
	}
	return errors.Join(err, vfs.OS.SyncDir(dataDir))
}

func rebuild(ctx context.Context, o RestoreOptions) (*archiver.Restored, error) {
	restored, err := archiver.Restore(ctx, archiver.RestoreOptions{
		Store: o.Store, Dir: recordsDir(o.DataDir), Rejoin: o.Rejoin, Name: o.Name, AllowMissing: o.AllowMissing, Logger: o.Logger,
	})
	if err != nil {
		return nil, err
	}
	founding := restored.Catalog
	if o.Rejoin {
		founding = nil
	}
	self, err := cluster.Restore(o.DataDir, o.Name, founding)
	if err != nil {
		return nil, err
	}
	heritage := restored.Heritage(self)
	return restored, vfs.Replace(vfs.OS, filepath.Join(o.DataDir, archive.HeritageFile), heritage.Encode())
}

func checkNotRestoring(dataDir string) error {
	if absent(filepath.Join(dataDir, restoringName)) {
		return nil
	}
	return fmt.Errorf("a restore into %s did not finish; run `topicmesh restore` again", dataDir)
}
