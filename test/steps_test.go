package test

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/topicmesh/topicmesh/test/harness"
)

// These are the steps that scenarios in several files share.

// numbered returns prefix-0, prefix-1 and so on.
func numbered(prefix string, count int) []string {
	data := make([]string, count)
	for i := range data {
		data[i] = fmt.Sprint(prefix, "-", i)
	}
	return data
}

func clientsOf(nodes []*harness.Node) (clients []*harness.Client) {
	for _, n := range nodes {
		clients = append(clients, n.Client)
	}
	return clients
}

func urlsOf(nodes []*harness.Node) string {
	urls := make([]string, len(nodes))
	for i, n := range nodes {
		urls[i] = n.URL
	}
	return strings.Join(urls, ",")
}

// route makes the router "source->dest". More of its fields may follow.
func route(n *harness.Node, source, dest string, fields ...string) {
	ends := fmt.Sprintf(`"source":%q,"dest":%q`, source, dest)
	n.Create("routers/"+source+"->"+dest, "{"+strings.Join(append(fields, ends), ",")+"}")
}

// awaitCatalog waits for a node that was too slow for a change to wait for it.
func awaitCatalog(t *testing.T, nodes []*harness.Node) {
	t.Helper()
	harness.AwaitOneCatalog(t, clientsOf(nodes)...)
}

// writePause paces the writers that are there to go on through a long scenario.
const writePause = 20 * time.Millisecond

// fence writes a record through each node and waits for them all everywhere. Whatever
// a node had written before has then arrived too. The topic must hold just what is
// wanted besides.
func fence(nodes []*harness.Node, topic string, want ...string) (holds []string) {
	for _, n := range nodes {
		want = append(want, fmt.Sprint("fence ", len(want)))
		n.Write(topic, "", want[len(want)-1])
	}
	for _, n := range nodes {
		n.AwaitData(topic, want...)
	}
	return want
}

// awaitHolding waits until a topic holds just these records, whatever tombstones lie
// among them.
func awaitHolding(t *testing.T, n *harness.Node, topic string, want ...string) {
	t.Helper()
	want = slices.Sorted(slices.Values(want))
	harness.Eventually(t, func() error {
		var log harness.Log
		if err := n.ReadOn(topic, &log); err != nil {
			return err
		}
		if err := harness.Difference(slices.Sorted(slices.Values(log.Data())), want); err != nil {
			return fmt.Errorf("%s on %s has %d records, want %d: %.300s", topic, n.Name, len(log.Records), len(want), err.Error())
		}
		return nil
	})
}

func labelled(log *harness.Log) (records []string) {
	for _, r := range log.Records {
		records = append(records, r.Node+":"+r.Data)
	}
	slices.Sort(records)
	return records
}

// cursorReader returns a reader that has had one page, and goes on by cursor.
func cursorReader(t *testing.T, n *harness.Node, topic string, limit int) *harness.Log {
	t.Helper()
	page, err := n.Read(topic, harness.Query{Limit: limit})
	harness.Must(t, err)
	return &harness.Log{Records: page.Records, Query: harness.Query{Cursor: page.Cursor}}
}

// expectRead waits until a reader has had just these records, and no tombstone.
func expectRead(t *testing.T, n *harness.Node, topic string, reader *harness.Log, want ...string) {
	t.Helper()
	more := n.AwaitRecords(topic, reader.Query, len(want)-len(reader.Records))
	reader.Records, reader.Query = append(reader.Records, more.Records...), more.Query
	harness.Must(t, harness.Difference(slices.Sorted(slices.Values(reader.Data())), slices.Sorted(slices.Values(want))))
}

// inParallel calls do with each number below count.
func inParallel(t testing.TB, workers, count int, do func(i int) error) {
	t.Helper()
	var next atomic.Int64
	group, ctx := errgroup.WithContext(t.Context())
	for range workers {
		group.Go(func() (err error) {
			for i := next.Add(1); i <= int64(count) && err == nil && ctx.Err() == nil; i = next.Add(1) {
				err = do(int(i - 1))
			}
			return err
		})
	}
	harness.Must(t, group.Wait())
}
