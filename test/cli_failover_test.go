package test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// numberedTexts returns the texts prefix0, prefix1 and so on.
func numberedTexts(prefix string, count int) []string {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = fmt.Sprint(prefix, i)
	}
	return texts
}

// printedLines returns the strings that tail --data has printed, once there are so many.
func printedLines(p *harness.Process, count int) (lines []string) {
	p.Await(func() error {
		if lines = strings.Fields(strings.ReplaceAll(p.Stdout(), `"`, "")); len(lines) < count {
			return fmt.Errorf("it has printed %d records of %d", len(lines), count)
		}
		return nil
	})
	return lines
}

func TestTailFollowsEveryRecordOnceWhileItsNodesFail(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.AwaitWhole()
	c.Nodes[0].Create("topics/orders", "{}")
	awaitCatalog(t, c.Nodes)
	cursors := filepath.Join(t.TempDir(), "cursors")
	follow := harness.Command{Args: []string{"tail", "-f", "orders", "--data", "--cursor-file", cursors, "--url", urlsOf(c.Nodes)}}
	tail := follow.Start(t)

	// All nodes take writes at once, so that each holds them in an order of its own.
	var want []string
	write := func(round string, nodes []*harness.Node, meanwhile func()) {
		failures := make(chan error, len(nodes))
		for _, n := range nodes {
			data := numberedTexts(round+n.Name+"-", 150)
			want = append(want, data...)
			go func() {
				var err error
				for i := 0; i < len(data) && err == nil; i++ {
					_, err = n.Append("orders", harness.Batch{Records: []harness.Record{{Data: data[i]}}})
				}
				failures <- err
			}()
		}
		meanwhile()
		for range nodes {
			harness.Must(t, <-failures)
		}
	}
	write("a", c.Nodes, func() {})
	c.Nodes[2].AwaitData("orders", want...)
	write("b", c.Nodes[1:], func() {
		printedLines(tail, 500)
		c.Nodes[0].Kill()
	})
	printedLines(tail, len(want))
	harness.Run(t, "tail", "orders", "--cursor-file", cursors, "--url", c.Nodes[2].URL).Exits(1, "another tail is using")

	// A node that hangs closes no connection.
	c.Nodes[1].Freeze()
	write("c", c.Nodes[2:], func() {})
	printedLines(tail, len(want))
	c.Nodes[1].Signal(syscall.SIGCONT)
	tail.Signal(syscall.SIGINT)
	tail.Exits(0, "no answer from "+c.Nodes[0].URL, "going on with "+c.Nodes[2].URL)
	got := printedLines(tail, len(want))

	// Its cursor is good on another node.
	write("d", c.Nodes[2:], func() {})
	tail = follow.Start(t)
	printedLines(tail, len(want)-len(got))
	tail.Stop()
	got = append(got, printedLines(tail, 0)...)
	harness.Must(t, harness.Difference(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))))
}

func TestTailWaitsForItsOnlyNodeAndEndsWithItsTopic(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Write("orders", "", "old")
	cursors := filepath.Join(t.TempDir(), "cursors")
	tail := harness.Command{Args: []string{"tail", "-f", "--new", "orders", "--data", "--cursor-file", cursors, "--retry-for", "0", "--url", n.URL}}.Start(t)
	tail.Await(func() error {
		_, err := os.Stat(cursors)
		return err
	})
	n.Kill()
	n.Start()
	n.Write("orders", "", "new")
	printedLines(tail, 1)
	harness.Must(t, n.Call("DELETE /v0/topics/orders", nil, nil))
	tail.Exits(1, `topic "orders" was deleted`)
	harness.Must(t, harness.Difference(printedLines(tail, 0), []string{"new"}))
}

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
	want := numberedTexts("r", 30_000)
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
