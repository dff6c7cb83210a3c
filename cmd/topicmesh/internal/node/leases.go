package node

import (
	"errors"
	"path/filepath"

	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

const leasesRemedy = "the queue's leases were dropped; its jobs go out again"

// checkLeases returns the damage in the queues' lease files.
func checkLeases(dataDir string) (findings []Finding, err error) {
	files := queue.Files{FS: vfs.OS, Dir: filepath.Join(dataDir, leasesName)}
	queues, err := files.List()
	for _, id := range queues {
		problem := files.Check(id)
		if damage, ok := errors.AsType[*frame.DamageError](problem); ok {
			findings = append(findings, Finding{Path: damage.Path, Offset: damage.Offset, Problem: damage.Problem})
		} else {
			err = errors.Join(err, problem)
		}
	}
	return findings, err
}

// dropLeases removes the files that checkLeases found damaged.
func dropLeases(findings []Finding) (err error) {
	for i := range findings {
		findings[i].Remedy, err = leasesRemedy, errors.Join(err, vfs.OS.Remove(findings[i].Path))
	}
	return err
}
