package cluster

import (
	"errors"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cluster/store"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// Problem is one fault that Check found.
type Problem struct {
	Path    string
	Offset  int64
	Problem string
	// Damage is set if ResetCatalog is the way on. Otherwise the files may well be
	// sound: they are of a newer format, in use, or not readable by this user.
	Damage bool
}

// Check verifies the identity and the catalog in the data directory of a stopped
// node, and changes nothing. No problems means that Open will accept them.
func Check(dir string) (problems []Problem) {
	for _, err := range store.Verify(dir) {
		problem := Problem{Path: dir, Problem: err.Error()}
		if damage, ok := errors.AsType[*frame.DamageError](err); ok {
			problem = Problem{Path: damage.Path, Offset: damage.Offset, Problem: damage.Problem, Damage: true}
		}
		problems = append(problems, problem)
	}
	return problems
}

// Recover makes the stopped node in dir the only member and voter of its cluster,
// with all of its catalog. It is for when a majority is gone for good: the other
// members are removed, and are refused if they return.
func Recover(dir string) error { return store.Recover(dir) }

// Restore makes dir, which may hold records but no identity, the directory of a new
// member, whose id it returns. Given a catalog, the node founds a new cluster with
// its topics and routers, and takes over its queues when it starts. Given none, it
// joins a cluster as a wiped node does. An empty name is the host's.
func Restore(dir, name string, from *catalog.State) (record.MemberID, error) {
	name, err := nameOrHost(name)
	if err != nil {
		return 0, err
	}
	return store.Restore(dir, name, from)
}

// ResetCatalog sets the catalog of the stopped node in dir aside, in a new folder
// there, and gives the node a new member id under its old name. It then joins its
// cluster in the place of its old self or, if it is alone, founds a new one.
func ResetCatalog(dir string) error { return store.Reset(dir) }
