// Package compose tests the Dockerfile and the compose file that users run.
package compose

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

var services = []string{"node1", "node2", "node3"}

// project is the compose cluster under a name and ports of its own, so that it
// does not meet one that a developer is running.
type project struct {
	t       *testing.T
	program []string // with the arguments that every call has
	env     []string
	nodes   []*harness.Client
}

func composeProgram(t *testing.T) []string {
	if testing.Short() {
		t.Skip("building the image is not short")
	}
	if runtime.GOOS != "linux" {
		harness.Lacking(t, "a Linux toolchain to build the image with", fmt.Errorf("this is %s", runtime.GOOS))
	}
	if _, err := harness.Tool("docker", "info"); err != nil {
		harness.Lacking(t, "Docker", err)
	}
	if _, err := harness.Tool("docker", "compose", "version"); err == nil {
		return []string{"docker", "compose"}
	}
	if _, err := harness.Tool("docker-compose", "version"); err != nil {
		harness.Lacking(t, "docker compose or docker-compose", err)
	}
	return []string{"docker-compose"}
}

func newProject(t *testing.T) *project {
	name := "topicmeshtest" + strings.ToLower(rand.Text()[:8])
	noEnv := filepath.Join(t.TempDir(), "env") // in place of a developer's .env
	harness.Must(t, os.WriteFile(noEnv, nil, 0o600))
	p := &project{t: t, program: append(composeProgram(t), "--project-name", name, "--env-file", noEnv, "--file", "docker-compose.yml")}
	builder, port := name+"-builder", harness.Ports(t)
	p.env = append(harness.Environment(), "GO_IMAGE="+builder, "GOPROXY=file:///"+imageModules, "COMPOSE_HTTP_TIMEOUT=300")
	for i, service := range services {
		p.env = append(p.env, fmt.Sprintf("%s_PORT=%d", strings.ToUpper(service), port+i))
		p.nodes = append(p.nodes, harness.NewClient(t, fmt.Sprint("http://127.0.0.1:", port+i)))
	}

	importBuilder(t, builder)
	t.Cleanup(func() { removeImages(t, builder) })
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := p.try("logs", "--no-color", "--tail", "60")
			t.Log(logs)
		}
		p.run("down", "--volumes", "--rmi", "local", "--timeout", "1")
	})
	return p
}

// removeImages removes the builder, and the nameless stages that were built on it.
func removeImages(t *testing.T, builder string) {
	id, err := harness.Tool("docker", "images", "--quiet", "--no-trunc", builder)
	harness.Must(t, err)
	nameless, err := harness.Tool("docker", "images", "--quiet", "--filter", "dangling=true")
	harness.Must(t, err)
	doomed := slices.DeleteFunc(strings.Fields(nameless), func(image string) bool {
		history, _ := harness.Tool("docker", "history", "--quiet", "--no-trunc", image)
		return !slices.Contains(strings.Fields(history), id)
	})
	_, err = harness.Tool(slices.Concat([]string{"docker", "rmi"}, doomed, []string{builder})...)
	harness.Must(t, err)
}

func (p *project) try(args ...string) (string, error) {
	command := exec.Command(p.program[0], slices.Concat(p.program[1:], args)...)
	command.Dir, command.Env = harness.Root(p.t), p.env
	var messages strings.Builder
	command.Stderr = &messages
	out, err := command.Output()
	if err != nil {
		err = fmt.Errorf("compose %s: %w\n%s\n%s", strings.Join(args, " "), err, out, &messages)
	}
	return strings.TrimSpace(string(out)), err
}

func (p *project) run(args ...string) string {
	p.t.Helper()
	out, err := p.try(args...)
	harness.Must(p.t, err)
	return out
}

// inspect returns what a template gives for each service's container.
func (p *project) inspect(template string) []string {
	p.t.Helper()
	out, err := harness.Tool(append([]string{"docker", "inspect", "--format", "{{.Name}} " + template}, strings.Fields(p.run("ps", "--all", "-q"))...)...)
	harness.Must(p.t, err)
	lines := slices.Sorted(slices.Values(strings.Split(out, "\n")))
	if len(lines) != len(services) {
		p.t.Fatalf("the containers are %q", lines)
	}
	for i := range lines {
		_, lines[i], _ = strings.Cut(lines[i], " ")
	}
	return lines
}

// up starts the containers, and waits until Docker calls them healthy.
func (p *project) up(args ...string) {
	p.t.Helper()
	p.run(append([]string{"up", "-d"}, args...)...)
	harness.Eventually(p.t, func() error {
		return harness.Difference(p.inspect("{{.State.Health.Status}}"), slices.Repeat([]string{"healthy"}, len(services)))
	})
	harness.AwaitWhole(p.t, p.nodes...)
}

// hosts returns the containers' network namespaces.
func (p *project) hosts() (hosts []harness.Host) {
	for _, line := range p.inspect("{{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}") {
		digits, ip, _ := strings.Cut(line, " ")
		pid, err := strconv.Atoi(digits)
		harness.Must(p.t, err)
		hosts = append(hosts, harness.Host{PID: pid, IP: ip})
	}
	return hosts
}
