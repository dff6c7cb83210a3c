package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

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
			data := numbered(round+n.Name, 150)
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
