package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/sender"
)

// archiveSender connects to the nodes, and asks for acks from the archive.
func archiveSender(t *testing.T, keys string, nodes ...*harness.Node) *sender.Sender {
	t.Helper()
	conf := "ws::request_durable_ack=on;close_flush_timeout_millis=0;" + keys
	for _, n := range nodes {
		conf += "addr=" + strings.TrimPrefix(n.URL, "http://") + ";"
	}
	s, err := sender.FromConfig(t.Context(), conf, sender.WithErrorHandler(func(err error) { t.Log(err) }))
	harness.Must(t, err)
	t.Cleanup(func() { _ = s.Close(context.Background()) })
	return s
}

// archiveSend puts the data in the spool, a few records to a frame.
func archiveSend(t *testing.T, s *sender.Sender, topic string, data []string) {
	t.Helper()
	for i, text := range data {
		harness.Must(t, s.Send(t.Context(), topic, sender.Record{Data: []byte(strconv.Quote(text))}))
		if i%10 == 9 {
			harness.Must(t, s.Flush(t.Context()))
		}
	}
	harness.Must(t, s.Flush(t.Context()))
}

func archiveDrain(t *testing.T, s *sender.Sender, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	return s.Drain(ctx)
}

func TestASpoolIsKeptUntilItsRecordsAreInTheArchive(t *testing.T) {
	t.Parallel()
	c, s3 := archiveCluster(t)
	first, data := c.Nodes[0], numbered("r", 600)
	first.Create("topics/payments", `{}`)
	awaitCatalog(t, c.Nodes)
	s := archiveSender(t, "sf_dir="+t.TempDir()+";", c.Nodes...)
	archiveSend(t, s, "payments", data[:200])
	harness.Must(t, archiveDrain(t, s, time.Minute))
	kept := func(when string) {
		t.Helper()
		if err, stats := archiveDrain(t, s, 300*time.Millisecond), s.Stats(); err == nil || stats.SpooledRecords != 400 || stats.AckedRecords != 200 {
			t.Fatalf("%s, draining gives %v, with %+v", when, err, stats)
		}
	}

	s3.Down.Store(true)
	archiveSend(t, s, "payments", data[200:])
	for _, n := range c.Nodes {
		n.AwaitData("payments", data...)
	}
	kept("with the records on every node")

	// The others have the frames already, and must upload them in the lost node's place.
	var origin *harness.Node
	for _, n := range c.Nodes {
		if n.Metric("topics_archive_lag_records") > 0 {
			origin = n
		}
	}
	archiveDestroy(origin)
	harness.Eventually(t, func() error {
		if stats := s.Stats(); stats.ReplayedFrames < stats.SpooledFrames {
			return fmt.Errorf("the sender has not replayed its spool: %+v", stats)
		}
		return nil
	})
	kept("after a failover")
	s3.Down.Store(false)
	harness.Must(t, archiveDrain(t, s, time.Minute))

	archiveDestroy(c.Without(origin)...)
	n := harness.NewNode(t)
	archiveRestore(t, n, s3.URL).Exits(0)
	n.Start()
	harness.Must(t, harness.Difference(n.AwaitRecords("payments", harness.Query{}, len(data)).Data(), data))
}

func TestASenderCarriesOnIntoARestoredClusterWithNothingLostOrRepeated(t *testing.T) {
	t.Parallel()
	c, s3 := archiveCluster(t)
	next := harness.NewNode(t, "--archive-url", s3.URL)
	next.Env = c.Nodes[0].Env
	route(c.Nodes[0], "payments", "audit")
	awaitCatalog(t, c.Nodes)
	data := numbered("r", 9000)
	s := archiveSender(t, "reconnect_max_backoff_millis=200;", append(c.Without(nil), next)...)
	archiveSend(t, s, "payments", data[:3000])
	harness.Eventually(t, func() error {
		if s.Stats().AckedRecords == 0 {
			return errors.New("nothing is confirmed")
		}
		return nil
	})
	archiveSend(t, s, "payments", data[3000:6000])
	archiveDestroy(c.Nodes[2], c.Nodes[1], c.Nodes[0]) // the one in use last, so that the sender does not move
	confirmed := s.Stats().AckedRecords
	archiveSend(t, s, "payments", data[6000:])

	var report struct{ Records int64 }
	harness.Must(t, json.Unmarshal([]byte(archiveRestore(t, next, s3.URL, "--json").Exits(0).Stdout()), &report))
	if report.Records < confirmed {
		t.Fatalf("%d records were confirmed, and %d restored", confirmed, report.Records)
	}
	next.Start()
	harness.Must(t, archiveDrain(t, s, time.Minute))
	for _, topic := range []string{"payments", "audit"} {
		harness.Must(t, harness.Difference(next.AwaitRecords(topic, harness.Query{}, len(data)).Data(), data))
	}
}
