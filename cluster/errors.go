package cluster

import (
	"errors"
	"fmt"

	"github.com/topicmesh/topicmesh/wal/vfs"
)

// Why a change can fail, beside the catalog's own refusals and the caller's
// context. After any of these it may still take effect, and is safe to repeat.
var (
	ErrNoQuorum      = errors.New("no majority of the cluster's voters is in reach, so the catalog cannot be changed; try again when more nodes are up")
	ErrDiskFull      = errors.New("the disk is full, so the catalog cannot be changed; free some space and try again")
	ErrStorageFailed = errors.New("the catalog cannot be written to disk; see the node's log")
	ErrClosed        = errors.New("the node is shutting down")
)

var (
	errNotLeader = errors.New("this node does not lead the cluster")
	errRemoved   = errors.New("this node was removed from its cluster, or replaced; " +
		"to join again, start it on an empty data directory")
)

// storageError explains a write that the store could not make.
func storageError(cause error) error {
	if vfs.IsFull(cause) {
		return fmt.Errorf("%w: %w", ErrDiskFull, cause)
	}
	return fmt.Errorf("%w: %w", ErrStorageFailed, cause)
}
