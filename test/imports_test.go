package test

import (
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

var (
	// layers are the top-level folders. A package imports only from its own and later ones.
	layers = []string{"test", "cmd", "api", "routers", "cluster", "engine", "wal", "transport"}
	// libraries are the packages that other modules may use.
	libraries = []string{"api/client", "transport/sender"}
)

// listed returns, by the packages' folders, the words that a template of go list gives for each.
func listed(t *testing.T, template string) map[string][]string {
	harness.Root(t) // so that a change to any source runs the test again
	lists := map[string][]string{}
	for line := range strings.Lines(harness.Go(t, "list", "-f", "{{.ImportPath}} "+template, module+"/...")) {
		words := strings.Fields(strings.ReplaceAll(line, module+"/", "./"))
		lists[strings.TrimPrefix(words[0], "./")] = words[1:]
	}
	for _, name := range libraries {
		if len(lists[name]) == 0 {
			t.Fatalf("go list gives nothing for %s", name)
		}
	}
	return lists
}

func layerOf(folder string) int {
	top, _, _ := strings.Cut(folder, "/")
	return slices.Index(layers, top)
}

// within reports whether path is one of the trees, or below one.
func within(path string, trees ...string) bool {
	return slices.ContainsFunc(trees, func(tree string) bool { return path == tree || strings.HasPrefix(path, tree+"/") })
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	for from, imports := range listed(t, `{{join .Imports " "}}`) {
		if layerOf(from) < 0 {
			t.Errorf("%s is in none of %q", from, layers)
		}
		for _, path := range imports {
			if to, own := strings.CutPrefix(path, "./"); own && layerOf(to) < layerOf(from) {
				t.Errorf("%s imports %s, which is above it", from, to)
			}
		}
	}
}

func TestPackagesKnowOnlyWhatTheyShould(t *testing.T) {
	t.Parallel()
	var (
		raft = []string{"github.com/hashicorp/raft", "github.com/hashicorp/raft-boltdb", "github.com/hashicorp/memberlist", "go.etcd.io/bbolt"}
		web  = []string{"net/http", "github.com/labstack", "github.com/coder/websocket"}

		forTests = []string{"./api/contract", "./api/openapi/openapitest", "./transport/objstore/storetest", "./transport/qwp/qwptest", "./wal/vfs/faultfs"}
	)
	dependencies := listed(t, `{{join .Deps " "}}`)
	// It takes an objstore.Store, and the package of that interface has the stores' clients too.
	dependencies["engine/archive"] = listed(t, `{{join .Imports " "}}`)["engine/archive"]
	for tree, unwanted := range map[string][]string{
		"cluster/catalog": slices.Concat(raft, web),
		"cmd":             forTests,
		"engine":          slices.Concat(raft, web),
		"wal":             slices.Concat(raft, web),
	} {
		found := false
		for name, paths := range dependencies {
			if !within(name, tree) {
				continue
			}
			found = true
			for _, path := range paths {
				if within(path, unwanted...) {
					t.Errorf("%s pulls in %s", name, path)
				}
			}
		}
		if !found {
			t.Errorf("there is no package in %s", tree)
		}
	}
}

func TestTheLibrariesPullInNothingOfTheServer(t *testing.T) {
	t.Parallel()
	dependencies := listed(t, `{{join .Deps " "}}`)
	for _, name := range libraries {
		for _, path := range dependencies[name] {
			if within(path, ".", "github.com/hashicorp", "github.com/labstack") && !within(path, "./"+name, "./transport/qwp", "./transport/sleep") {
				t.Errorf("%s pulls in %s", name, path)
			}
		}
	}
}

func TestEveryOtherPackageSaysThatItIsNoLibrary(t *testing.T) {
	t.Parallel()
	for name, words := range listed(t, `{{.Name}} {{.Doc}}`) {
		if slices.Contains(libraries, name) || words[0] == "main" || within(name, "test") {
			continue
		}
		if doc := strings.Join(words[1:], " "); !strings.HasPrefix(doc, "Package "+words[0]+" is a part of the topicmesh ") {
			t.Errorf("the doc comment of %s must say that it is a part of the topicmesh server, and begins %q", name, doc)
		}
	}
}
