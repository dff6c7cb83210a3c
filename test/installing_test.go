package test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const trialVersion = "v0.0.1"

// publish commits the source tree as it stands to a new repository, under a tag. It
// returns that repository, and a way to run commands that no git settings disturb.
func publish(t *testing.T) (repository string, run func(argv ...string) string) {
	if testing.Short() {
		t.Skip("building a release is not short")
	}
	if _, err := exec.LookPath("git"); err != nil {
		harness.Lacking(t, "git", err)
	}
	run = func(argv ...string) string {
		t.Helper()
		out, err := harness.Tool(append([]string{"env", "GIT_CONFIG_GLOBAL=/dev/null", "GIT_ALLOW_PROTOCOL=file"}, argv...)...)
		harness.Must(t, err)
		return out
	}
	repository = filepath.Join(t.TempDir(), "topicmesh.git")
	run("git", "init", "--bare", repository)
	for _, args := range [][]string{{"add", "--all"}, {"commit", "--message", "Trial"}, {"tag", trialVersion}} {
		run(append([]string{"git", "-C", harness.Root(t), "--git-dir", repository, "--work-tree", ".",
			"-c", "user.name=test", "-c", "user.email=test@example.com"}, args...)...)
	}
	return repository, run
}

// tryOut uses a binary as a new user would, away from the source.
func tryOut(t *testing.T, binary string) {
	port := harness.Ports(t)
	run := func(input string, args ...string) string {
		t.Helper()
		return harness.Command{Binary: binary, Args: args, Stdin: strings.NewReader(input)}.Start(t).Exits(0).Stdout()
	}
	if out := run("", "version"); !strings.HasPrefix(out, "topicmesh "+trialVersion+" ") {
		t.Errorf("version prints %q", out)
	}
	dev := startDev(t, binary, "", port)
	const lines = "{\"sku\":\"A-7\"}\n{\"sku\":\"B-2\"}\n"
	first, third := fmt.Sprint("http://127.0.0.1:", port), fmt.Sprint("http://127.0.0.1:", port+2)
	run(lines, "send", "orders", "--url", first)
	harness.NewClient(t, third).AwaitReply("GET /v0/topics/orders", `{"count":2}`)
	if out := run("", "tail", "orders", "--data", "--url", third); out != lines {
		t.Errorf("tail prints %q", out)
	}
	dev.Stop()
}

func TestAReleaseArchiveHoldsAWorkingBinary(t *testing.T) {
	t.Parallel()
	repository, run := publish(t)
	clone, unpacked := t.TempDir(), t.TempDir()
	run("git", "clone", repository, clone)
	run(filepath.Join(clone, ".ci/release"), runtime.GOOS+"/"+runtime.GOARCH)

	name := fmt.Sprint("topicmesh-", trialVersion, "-", runtime.GOOS, "-", runtime.GOARCH)
	archive := filepath.Join(clone, "dist", name+".tar.gz")
	content, err := os.ReadFile(archive)
	harness.Must(t, err)
	if sums, want := run("cat", filepath.Join(clone, "dist/SHA256SUMS")), fmt.Sprintf("%x  %s.tar.gz", sha256.Sum256(content), name); sums != want {
		t.Errorf("the checksums are %q, want %q", sums, want)
	}
	run("tar", "-xzf", archive, "-C", unpacked)
	tryOut(t, filepath.Join(unpacked, name, "topicmesh"))
}

// This is what a replace line in go.mod, or a file that a module may not hold, breaks.
func TestGoInstallFromAGitURLGivesAWorkingBinary(t *testing.T) {
	t.Parallel()
	repository, run := publish(t)
	harness.Go(t, "mod", "download")
	bin := t.TempDir()
	// Git is led to the new repository and the other modules come from this machine's
	// cache, so nothing is fetched. The trial version stays out of that cache.
	run("GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
		"GONOPROXY="+module, "GOPROXY=file://"+filepath.Join(harness.Go(t, "env", "GOMODCACHE"), "cache/download"), "GOSUMDB=off",
		"GOMODCACHE="+t.TempDir(), "GOBIN="+bin, "CGO_ENABLED=0",
		"go", "install", "-trimpath", "-modcacherw", module+"/cmd/topicmesh@"+trialVersion)
	tryOut(t, filepath.Join(bin, "topicmesh"))
}
