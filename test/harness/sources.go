package harness

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Sources is real input: each line of the Go toolchain's net/http package as a
// record, tagged with its file. The files are dealt out among some writers.
type Sources struct {
	t     testing.TB
	lines map[string][]line // by writer
	total int
}

type line struct{ File, Text string }

// NewSources reads the files for this many writers.
func NewSources(t testing.TB, writers int) *Sources {
	t.Helper()
	s, files := &Sources{t: t, lines: map[string][]line{}}, 0
	tree := os.DirFS(filepath.Join(Go(t, "env", "GOROOT"), "src", "net", "http"))
	Must(t, fs.WalkDir(tree, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		text, err := fs.ReadFile(tree, path)
		writer := fmt.Sprint("writer-", files%writers)
		for each := range strings.Lines(string(text)) {
			s.lines[writer] = append(s.lines[writer], line{path, each})
			s.total++
		}
		files++
		return err
	}))
	if s.total < 10_000 {
		t.Fatalf("net/http has only %d lines", s.total)
	}
	return s
}

// Write sends all lines through all the nodes at once. Each writer stays with its
// node, and repeats a batch under its key until that is acknowledged. meanwhile
// is called when one is a third through, and none finishes before it returns.
func (s *Sources) Write(topic string, nodes []*Client, meanwhile func()) {
	s.t.Helper()
	const batchSize = 50
	underWay, mayFinish := make(chan struct{}), make(chan struct{})
	announce := sync.OnceFunc(func() { close(underWay) })
	var writers sync.WaitGroup
	defer writers.Wait()
	defer close(mayFinish)
	for i := range len(s.lines) {
		name, node := fmt.Sprint("writer-", i), nodes[i%len(nodes)]
		batches := slices.Collect(slices.Chunk(s.lines[name], batchSize))
		writers.Go(func() {
			defer announce()
			for number, lines := range batches {
				if number == len(batches)/3 {
					announce()
				} else if number == len(batches)-1 {
					<-mayFinish
				}
				batch := Batch{Node: name, Key: fmt.Sprint(name, "/", number)}
				for _, l := range lines {
					batch.Records = append(batch.Records, Record{Tag: l.File, Data: l.Text})
				}
				if err := node.appendThroughOutage(topic, batch); err != nil {
					s.t.Error(err)
					return
				}
			}
		})
	}
	<-underWay
	meanwhile()
}

// appendThroughOutage repeats an append while the node is away.
func (c *Client) appendThroughOutage(topic string, batch Batch) error {
	return c.repeat(func() error { return c.Call(appendTo(topic), batch, nil) }, func(err error) bool {
		refusal, refused := errors.AsType[*Refusal](err)
		return !refused || refusal.Status == http.StatusServiceUnavailable
	})
}

// Check waits until each node has every line once, in each writer's order.
func (s *Sources) Check(topic string, nodes []*Client) {
	s.t.Helper()
	for _, node := range nodes {
		found := map[string][]line{}
		for _, r := range node.AwaitRecords(topic, Query{Tags: true}, s.total).Records {
			found[r.Node] = append(found[r.Node], line{r.Tag, r.Data})
		}
		for writer, want := range s.lines {
			if err := Difference(found[writer], want); err != nil {
				s.t.Fatalf("%s on %s, the lines of %s: %v", topic, node.URL, writer, err)
			}
		}
		node.Do("GET /v0/topics/"+topic, "").Is(http.StatusOK, fmt.Sprintf(`{"count":%d}`, s.total))
	}
}
