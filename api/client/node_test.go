package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api"
	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/routers/homes"
)

// nodeURL is a whole node in this process, which all tests and examples share.
var nodeURL string

func orExit(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "topicmesh-client-")
	orExit(err)
	defer os.RemoveAll(dir)
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	server := api.New(api.Options{Node: "solo", Version: "test", Limits: api.DefaultLimits(), Logger: logger})
	socket := httptest.NewServer(server)

	c, err := cluster.Open(cluster.Config{Dir: dir, Name: "solo", Version: "test", URL: socket.URL, Logger: logger})
	orExit(err)
	defer c.Close()
	e, err := engine.Open(engine.Options{Dir: filepath.Join(dir, "records"), Member: c.Self().ID, Catalog: c.Position, OnSync: server.ObserveSync, Logger: logger})
	orExit(err)
	defer e.Close()
	mesh := routers.New(routers.Options{Engine: e, Cluster: c, Logger: logger})
	defer mesh.Close()
	h, err := homes.New(homes.Options{Dir: filepath.Join(dir, "leases"), Engine: e, Cluster: c, Routers: mesh, Logger: logger, Now: time.Now})
	orExit(err)
	defer h.Close()
	server.Attach(e, c, mesh, h)
	orExit(c.Start(mesh))
	<-c.Joined()
	mesh.Start(context.Background())
	h.Start()
	server.SetReady()
	defer server.Close()
	defer socket.Close()
	defer server.Drain()

	nodeURL = socket.URL
	orExit(os.Setenv("TOPICS_URL", nodeURL))
	m.Run()
}

// patience only decides how soon a test fails.
const patience = 90 * time.Second

var topics atomic.Int64

// begin returns a context, a client of the node and a new topic's name.
func begin(t testing.TB) (context.Context, *client.Client, string) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx, connect(t, client.Config{URLs: []string{nodeURL}, Timeout: patience}), fmt.Sprintf("test-%04d", topics.Add(1))
}

func connect(t testing.TB, config client.Config) *client.Client {
	t.Helper()
	c, err := client.New(config)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %.2000v\nwant %.2000v", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func create(ctx context.Context, t testing.TB, c *client.Client, topic string, patch client.TopicPatch) {
	t.Helper()
	_, _, err := c.PutTopic(ctx, topic, patch)
	must(t, err)
}

// numbers returns the data from, from + 1 and so on, short of to.
func numbers(from, to int) (data []string) {
	for n := from; n < to; n++ {
		data = append(data, fmt.Sprint(n))
	}
	return data
}

func recordsOf(data ...string) []client.Record {
	records := make([]client.Record, len(data))
	for i, text := range data {
		records[i].Data = json.RawMessage(text)
	}
	return records
}

func dataOf(records []client.Record) (data []string) {
	for _, r := range records {
		data = append(data, string(r.Data))
	}
	return data
}

func write(ctx context.Context, t testing.TB, c *client.Client, topic string, data ...string) {
	t.Helper()
	_, err := c.Append(ctx, topic, recordsOf(data...), client.AppendOptions{})
	must(t, err)
}

func readAll(ctx context.Context, t testing.TB, c *client.Client, topic string, options client.ReadOptions) (records []client.Record) {
	t.Helper()
	for page, err := range c.Pages(ctx, topic, options) {
		must(t, err)
		records = append(records, page.Records...)
	}
	return records
}

func fails(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got the error %v, want one with %q", err, word)
		}
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}
