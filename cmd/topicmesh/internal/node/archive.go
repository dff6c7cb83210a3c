package node

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/routers/archiver"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// openArchiver returns nil if the node has no archive.
func (n *node) openArchiver(store *engine.Engine, members *cluster.Cluster) *archiver.Archiver {
	if n.Settings.Archive == nil {
		return nil
	}
	var heritage archive.Heritage
	data, err := os.ReadFile(filepath.Join(n.Settings.DataDir, archive.HeritageFile))
	if err == nil {
		heritage, err = archive.DecodeHeritage(data)
	}
	// The file is needed only until the node has once reached the store.
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		n.Logger.Warn("the node cannot show that it was restored from the archive", "data_dir", n.Settings.DataDir, "error", err)
	}
	return archiver.New(archiver.Options{
		Engine: store, Store: n.Settings.Archive, Self: members.Self().ID, Catalog: members.Catalog, Heritage: heritage, Logger: n.Logger,
		Leads: func() bool {
			status := members.Status()
			return status.Leader == status.Node
		},
		Free: func() (int64, error) { return vfs.OS.Free(recordsDir(n.Settings.DataDir)) },
	})
}
