package store

import (
	"path/filepath"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const (
	identityFile = "identity"
	catalogDir   = "catalog"
)

// Identity is who a data directory is.
type Identity struct {
	Member record.MemberID `json:"member"`
	Name   string          `json:"name"`
	// Cluster is set once, when the node founds or joins one. From then on a
	// missing catalog is damage and not a new node.
	Cluster string `json:"cluster,omitempty"`
	// WasReset says that the directory's records may stem from an earlier catalog.
	WasReset bool `json:"was_reset,omitempty"`
}

func readIdentity(dir string) (Identity, error) {
	var id Identity
	_, err := unseal(identityFormat, filepath.Join(dir, identityFile), &id)
	return id, err
}

func writeIdentity(dir string, id Identity) error {
	data, err := seal(identityFormat, id, nil)
	if err != nil {
		return err
	}
	if err := vfs.OS.MakeDir(dir); err != nil {
		return err
	}
	return vfs.Replace(vfs.OS, filepath.Join(dir, identityFile), data)
}
