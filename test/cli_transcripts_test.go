package test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/topicmesh/topicmesh/test/harness"
)

// TestCommandsKeepTheirTranscripts runs the scripts in testdata/cli. Besides testscript's
// own commands they have:
//
//	node [FLAG...]    start a lone node, and put it in $TOPICS_URL
//	cluster           start n1, n2 and n3, and put them in $n1, $n2, $n3 and $TOPICS_URL
//	halt NAME         kill one of them; a lone node is "solo"
//	revive NAME       start it again
//	exits N ARG...    run topicmesh, and expect this exit code
//	until TEXT ARG... run topicmesh again and again, until it prints the text
//
// $NOWHERE is a URL at which nothing listens.
func TestCommandsKeepTheirTranscripts(t *testing.T) {
	t.Parallel()
	scripts, err := filepath.Glob("testdata/cli/*.txtar")
	if len(scripts) == 0 {
		t.Fatal("there are no scripts:", err)
	}
	for _, script := range scripts {
		t.Run(strings.TrimSuffix(filepath.Base(script), ".txtar"), func(t *testing.T) {
			t.Parallel()
			testscript.RunT(inPlace{t}, testscript.Params{Files: []string{script}, Cmds: transcriptCommands(t), Setup: func(env *testscript.Env) error {
				env.Setenv("PATH", filepath.Dir(harness.Binary(t))+string(os.PathListSeparator)+env.Getenv("PATH"))
				env.Setenv("NOWHERE", "http://127.0.0.1:"+strconv.Itoa(harness.Ports(t)))
				env.Setenv("TOPICS_URL", env.Getenv("NOWHERE"))
				env.Setenv("GORACE", "atexit_sleep_ms=0")
				return nil
			}})
		})
	}
}

// inPlace has a script run in the test that owns its nodes.
type inPlace struct{ *testing.T }

func (t inPlace) Run(_ string, script func(testscript.T)) { script(t) }
func (inPlace) Parallel()                                 {}
func (inPlace) Verbose() bool                             { return testing.Verbose() }

func transcriptCommands(t *testing.T) map[string]func(*testscript.TestScript, bool, []string) {
	var nodes []*harness.Node
	named := func(name string) *harness.Node {
		return nodes[slices.IndexFunc(nodes, func(n *harness.Node) bool { return n.Name == name })]
	}
	return map[string]func(*testscript.TestScript, bool, []string){
		"node": func(ts *testscript.TestScript, _ bool, flags []string) {
			nodes = []*harness.Node{harness.StartNode(t, flags...)}
			ts.Setenv("TOPICS_URL", nodes[0].URL)
			ts.Setenv("ADDRESS", strings.TrimPrefix(nodes[0].URL, "http://"))
		},
		"cluster": func(ts *testscript.TestScript, _ bool, _ []string) {
			c := harness.StartCluster(t, 3)
			c.AwaitWhole()
			nodes = c.Nodes
			for _, n := range nodes {
				ts.Setenv(n.Name, n.URL)
			}
			ts.Setenv("TOPICS_URL", urlsOf(nodes))
		},
		"halt":   func(_ *testscript.TestScript, _ bool, args []string) { named(args[0]).Kill() },
		"revive": func(_ *testscript.TestScript, _ bool, args []string) { named(args[0]).Start() },
		"exits": func(ts *testscript.TestScript, _ bool, args []string) {
			code, err := 0, ts.Exec("topicmesh", args[1:]...)
			if exit, ok := errors.AsType[*exec.ExitError](err); ok {
				code, err = exit.ExitCode(), nil
			}
			if ts.Check(err); strconv.Itoa(code) != args[0] {
				ts.Fatalf("it exited with %d", code)
			}
		},
		"until": func(ts *testscript.TestScript, _ bool, args []string) {
			harness.Eventually(t, func() error {
				err := ts.Exec("topicmesh", args[1:]...)
				if output := ts.ReadFile("stdout"); !strings.Contains(output, args[0]) {
					return errors.Join(err, errors.New(output+ts.ReadFile("stderr")))
				}
				return nil
			})
		},
	}
}
