// Package harness is a part of the topicmesh server's tests. It builds the binary
// once, and runs nodes as real processes on loopback for every whole-binary test.
//
// A test owns what it starts: its processes are killed when it ends, their output
// is shown if it failed, and a panic or a data race in one of them fails it. A
// package that uses the harness calls [Main] from its TestMain.
package harness

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/topicmesh/topicmesh"

// buildDir is where the binary goes. It is set while Main runs.
var buildDir string

// Main runs a package's tests, and removes the binary afterwards.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "topicmesh-binary-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildDir)
	// These tests mostly wait for elections and the like, so more of them than
	// there are cores can run at once. The command line is parsed later, and wins.
	_ = flag.Set("test.parallel", strconv.Itoa(runtime.GOMAXPROCS(0)+3))
	m.Run()
}

// Tool runs a program of the machine's, and returns what it printed.
func Tool(argv ...string) (string, error) {
	out, err := exec.Command(argv[0], argv[1:]...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w\n%s", strings.Join(argv, " "), err, exit.Stderr)
	}
	return strings.TrimSpace(string(out)), err
}

// raced reports whether the tests, and so the binary, have the race detector.
func raced() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func goCommand(args ...string) (string, error) { return Tool(append([]string{"go"}, args...)...) }

// Go runs the go command and returns what it printed.
func Go(t testing.TB, args ...string) string {
	t.Helper()
	out, err := goCommand(args...)
	Must(t, err)
	return out
}

var root = sync.OnceValues(func() (string, error) {
	dir, err := goCommand("list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return "", err
	}
	// go test caches a result until something that the test itself opened changes,
	// and knows nothing of what a child process compiles. So open every directory.
	return dir, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != dir && (entry.Name()[0] == '.' || entry.Name() == "topics-data") {
			return fs.SkipDir
		}
		return err
	})
})

// Root returns the top of the source tree.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := root()
	Must(t, err)
	return dir
}

var build = sync.OnceValues(func() (string, error) {
	if buildDir == "" {
		return "", errors.New("TestMain must call harness.Main")
	}
	if _, err := root(); err != nil {
		return "", err
	}
	path := filepath.Join(buildDir, "topicmesh")
	_, err := goCommand("build", fmt.Sprint("-race=", raced()), "-o", path, module+"/cmd/topicmesh")
	return path, err
})

// Binary returns the path of the binary, which it builds the first time.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	Must(t, err)
	return path
}
