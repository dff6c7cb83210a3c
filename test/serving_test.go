package test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestServeNeedsNoSettings(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// Port 4000 may be a developer's own node, so the system picks one.
	p := harness.Command{Args: []string{"serve"}, Env: []string{"TOPICS_PORT=0"}, Dir: dir}.Start(t)
	var url string
	p.Await(func() error {
		if url = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.Stderr()); url == "" {
			return fmt.Errorf("the log names no URL")
		}
		return nil
	})
	c := harness.NewClient(t, url)
	c.Write("orders", "till-1", "A-7")
	c.AwaitData("orders", "A-7")
	c.Do("GET /v0/cluster", "").Is(http.StatusOK, `{"leader":"<string>","nodes":[{"role":"leader","status":"alive"}]}`)
	p.Stop()
	_, err := os.Stat(filepath.Join(dir, "topics-data", "records"))
	harness.Must(t, err)
}

func TestExitCodesTellAWrongCallFromAFailure(t *testing.T) {
	t.Parallel()
	if out := harness.Run(t, "version").Exits(0).Stdout(); !strings.HasPrefix(out, "topicmesh ") {
		t.Errorf("version prints %q", out)
	}
	if out := harness.Run(t, "completion", "bash").Exits(0).Stdout(); !strings.Contains(out, "complete ") {
		t.Errorf("completion prints %.100q", out)
	}
	harness.Run(t, "serv").Exits(2, `did you mean "serve"`)
	harness.Run(t, "cluster", "recovr").Exits(2, `did you mean "recover"`)
	harness.Run(t, "serve", "--cache-bytes", "lots").Exits(2, "--cache-bytes")
	harness.Run(t, "serve", "--join", "127.0.0.1").Exits(2, "--cluster-secret")
	harness.Run(t, "serve", "--host", "0.0.0.0", "--port", "0").Exits(2, "TOPICS_ALLOW_INSECURE_NO_AUTH")
	harness.Command{Args: []string{"serve"}, Env: []string{"TOPICS_MAX_TOPICS=many"}}.Start(t).Exits(2, "TOPICS_MAX_TOPICS")

	absent := filepath.Join(t.TempDir(), "mistyped")
	for _, command := range []string{"check", "repair", "cluster recover"} {
		harness.Run(t, append(strings.Fields(command), "--data-dir", absent)...).Exits(1, "not a node's data directory")
	}
	if _, err := os.Stat(absent); err == nil {
		t.Error("an offline command made the directory")
	}

	n := harness.StartNode(t)
	port := strconv.Itoa(n.Port)
	harness.Run(t, "serve", "--port", port).Exits(1, "--port")
	harness.Run(t, "ready", "--port", port).Exits(0)
	n.Stop()
	harness.Run(t, "ready", "--port", port).Exits(1, "no node answers")
}

func TestASecondProcessOnADirectoryExitsAndNamesTheFirst(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Write("ledger", "", "before")
	for _, command := range []string{"serve --port 0", fmt.Sprint("serve --port ", n.Port), "check", "repair", "cluster recover"} {
		n.Offline(strings.Fields(command)...).Exits(1, n.Dir, fmt.Sprint("in use by process ", n.PID()))
	}
	n.Write("ledger", "", "after")
	n.Kill() // which leaves the lock file behind
	n.Start()
	n.AwaitData("ledger", "before", "after")
}

func TestALoneNodeOpensNoClusterPort(t *testing.T) {
	t.Parallel()
	n := harness.NewSplitCluster(t, 1).Nodes[0] // for a network in which it is the only process
	lone := harness.Command{Args: []string{"serve"}, Launcher: n.Launcher}.Start(t)
	n.TakeAddress(4000)
	lone.Await(n.Ready)
	sockets, err := harness.Tool(append(n.Launcher, "ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header")...)
	harness.Must(t, err)
	if strings.Contains(sockets, "\n") || !strings.Contains(sockets, "127.0.0.1:4000") {
		t.Errorf("with no flags the node listens on\n%s", sockets)
	}
}

func TestSIGTERMEndsPollsAndKeepsWhatWasAcknowledged(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/quiet", "")
	n.Create("topics/busy", `{"durability":"memory"}`) // which only a clean stop is sure to keep
	poll := n.Session().Poll("quiet", `{"wait_ms":30000}`)
	stalled, err := net.Dial("tcp", strings.TrimPrefix(n.URL, "http://"))
	harness.Must(t, err)
	defer stalled.Close()
	_, err = fmt.Fprint(stalled, "POST /v0/topics/busy HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{")
	harness.Must(t, err)
	load := harness.NewLoad(t, "busy", harness.Random(t))
	load.Start(n.Client, 4)
	load.AwaitAcks(200)

	n.Stop() // a node that needs more than its ten seconds exits with 1
	poll().Is(http.StatusOK, `{"records":[]}`)
	load.Stop()
	n.Start()
	harness.Must(t, load.Check(n.Client, n.ReadAll("busy", harness.Query{})))
}
