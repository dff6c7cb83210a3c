package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const modulePrefix = "github.com/topicmesh/topicmesh/"

// layers are the top-level folders. A package imports only from its own and later ones.
var layers = []string{"test", "cmd", "api", "routers", "cluster", "engine", "wal", "transport"}

// listed returns a field of go list, such as Imports, for each package.
func listed(t *testing.T, field string) map[string][]string {
	harness.Root(t) // so that a change to any source runs the test again
	lists := map[string][]string{}
	for line := range strings.Lines(harness.Go(t, "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, modulePrefix+"...")) {
		paths := strings.Fields(line)
		lists[strings.TrimPrefix(paths[0], modulePrefix)] = paths[1:]
	}
	return lists
}

func layerOf(path string) int {
	top, _, _ := strings.Cut(path, "/")
	return slices.Index(layers, top)
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	for from, imports := range listed(t, "Imports") {
		if layerOf(from) < 0 {
			t.Errorf("%s is in none of %q", from, layers)
		}
		for _, path := range imports {
			if to, own := strings.CutPrefix(path, modulePrefix); own && layerOf(to) < layerOf(from) {
				t.Errorf("%s imports %s, which is above it", from, to)
			}
		}
	}
}

func TestPackagesKnowOnlyWhatTheyShould(t *testing.T) {
	t.Parallel()
	const raft, echo = "github.com/hashicorp/", "github.com/labstack/"
	server := []string{raft, echo, modulePrefix + "engine", modulePrefix + "cluster", modulePrefix + "routers"}
	dependencies := listed(t, "Deps")
	for name, unwanted := range map[string][]string{
		"api/client":       server,
		"transport/sender": server,
		"engine":           {raft + "raft", raft + "memberlist", echo, "net/http"},
		"wal":              {raft, echo, "net/http"},
		"cmd/topicmesh":    {modulePrefix + "api/contract", modulePrefix + "wal/vfs/faultfs"},
	} {
		if len(dependencies[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, path := range dependencies[name] {
			if slices.ContainsFunc(unwanted, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
				t.Errorf("%s pulls in %s", name, path)
			}
		}
	}
}
