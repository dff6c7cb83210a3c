package test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// feedSend starts a send of text lines, and returns a way to give it more.
func feedSend(t *testing.T, args ...string) (*harness.Process, *os.File, func(lines []string)) {
	in, out, err := os.Pipe()
	harness.Must(t, err)
	defer in.Close()
	t.Cleanup(func() { out.Close() })
	p := harness.Command{Args: append([]string{"send", "orders", "--format", "text"}, args...), Stdin: in}.Start(t)
	return p, out, func(lines []string) {
		_, err := io.WriteString(out, strings.Join(lines, "\n")+"\n")
		harness.Must(t, err)
	}
}

func TestSendWritesEveryRecordOnceWhileItsNodeIsKilled(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	c.Nodes[0].Create("topics/orders", "{}")
	awaitCatalog(t, c.Nodes)
	want := numbered("r", 30_000)
	send, pipe, feed := feedSend(t, "--ack", "quorum", "--ack-timeout", "0", "--url", urlsOf(c.Nodes))
	feed(want[:10_000])
	c.Nodes[0].AwaitRecords("orders", harness.Query{}, 1)
	feed(want[10_000:20_000])
	c.Nodes[0].Kill()
	feed(want[20_000:])
	pipe.Close()
	if got := send.Exits(0).Stdout(); got != "Sent 30000 records to orders.\n" {
		t.Fatal(got)
	}
	harness.Must(t, harness.Difference(c.Nodes[2].AwaitData("orders", want...).Data(), want))
}

func TestASendThatIsCutShortSaysHowFarItGot(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/orders", "{}")
	send, _, feed := feedSend(t, "--url", n.URL)
	feed([]string{"a", "b"})
	n.AwaitData("orders", "a", "b") // with the pipe still open
	send.Signal(syscall.SIGINT)
	send.Exits(1, "interrupted", "Sent 2 records to orders", "--skip 2")

	// A sender by itself would wait for ever for room in the topic.
	n.Do("PUT /v0/topics/orders", `{"cap_records":2,"discard":"reject"}`).Is(200, "")
	send, _, feed = feedSend(t, "--url", n.URL, "--ack-timeout", "1s")
	feed([]string{"c"})
	send.Exits(1, "nothing was acknowledged for 1s", "No record was acknowledged")
}

func TestSendDrawsItsProgressOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	if _, err := harness.Tool("script", "--version"); err != nil {
		harness.Lacking(t, "util-linux's script", err)
	}
	n := harness.StartNode(t)
	file := filepath.Join(t.TempDir(), "orders.jsonl")
	harness.Must(t, os.WriteFile(file, bytes.Repeat([]byte("1\n"), 100), 0o600))
	line := fmt.Sprintf("%q send orders %q --url %s", harness.Binary(t), file, n.URL)
	screen := harness.Command{Binary: "script", Args: []string{"-qec", line, os.DevNull}}.Start(t).Exits(0).Stdout()
	if !strings.Contains(screen, "% |") || !strings.HasSuffix(screen, "\rSent 100 records to orders.\r\n") {
		t.Fatalf("the terminal got %q", screen)
	}
}
