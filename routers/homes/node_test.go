package homes

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/queue"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// node is all of a node below the API. Its records and leases are on a disk that
// can fail, and its leases go by a clock that the test can put forward.
type node struct {
	*Homes
	t      *testing.T
	config cluster.Config
	disk   *faultfs.FS
	boots  int
	ahead  atomic.Int64
	// view, if set, stands between the homes and the cluster.
	view func(*cluster.Cluster) Cluster

	members *cluster.Cluster
	mesh    *routers.Mesh
	stop    func()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	tick := time.NewTicker(2 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(time.Minute); !holds(); <-tick.C {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func newNode(t *testing.T, name string) *node {
	return &node{t: t, disk: faultfs.New(), config: cluster.Config{Dir: t.TempDir(), Name: name, Logger: slog.New(slog.DiscardHandler)}}
}

func startLone(t *testing.T) *node { return newNode(t, "solo").launch().ready() }

func startCluster(t *testing.T) (nodes []*node) {
	for i := range 3 {
		n := newNode(t, fmt.Sprint("n", i))
		n.config.Secret, n.config.Host, n.config.BootstrapExpect = "the secret of "+t.Name(), "127.0.0.1", 3
		if i > 0 {
			n.config.Join = []string{nodes[0].members.Self().GossipAddr}
		}
		nodes = append(nodes, n.launch())
	}
	for _, n := range nodes {
		n.ready()
	}
	return nodes
}

func (n *node) launch() *node {
	n.t.Helper()
	c, err := cluster.Open(n.config)
	must(n.t, err)
	e, err := engine.Open(engine.Options{Dir: "/records", Member: c.Self().ID, Catalog: c.Position, FS: n.disk, Shards: 1, BootID: fmt.Sprint("boot", n.boots)})
	must(n.t, err)
	m := routers.New(routers.Options{Engine: e, Cluster: c})
	options := Options{Dir: "/leases", Engine: e, Cluster: c, Routers: m, FS: n.disk}
	options.Now = func() time.Time { return time.Now().Add(time.Duration(n.ahead.Load())) }
	if n.view != nil {
		options.Cluster = n.view(c)
	}
	h, err := New(options)
	must(n.t, err)
	n.Homes, n.members, n.mesh = h, c, m
	n.stop = sync.OnceFunc(func() {
		h.Close()
		m.Stop()
		_ = errors.Join(c.Close(), e.Close()) // the disk may have been halted
	})
	n.t.Cleanup(n.stop)
	must(n.t, c.Start(m))
	return n
}

func (n *node) ready() *node {
	<-n.members.Joined()
	n.mesh.Start(n.t.Context())
	n.Start()
	return n
}

// crash starts the node again on what a kill, or a loss of power, leaves of its disk.
func (n *node) crash(powerLost bool) {
	n.disk.Halt()
	n.stop()
	if n.disk = n.disk.Clone(); powerLost {
		n.disk = n.disk.PowerLoss(nil)
		n.boots++
	}
	n.launch().ready()
}

func (n *node) put(name, config string) record.TopicID {
	n.t.Helper()
	var patch catalog.ConfigPatch
	must(n.t, json.Unmarshal([]byte(config), &patch))
	var topic *catalog.Topic
	n.succeed(cluster.ErrNoQuorum, func() (err error) {
		topic, _, err = n.members.PutTopic(n.t.Context(), name, patch)
		return err
	})
	return topic.ID
}

// succeed repeats a call for as long as it fails as it does when the machine stalls.
func (n *node) succeed(stalled error, call func() error) {
	n.t.Helper()
	var err error
	eventually(n.t, "a majority is in reach", func() bool { err = call(); return !errors.Is(err, stalled) })
	must(n.t, err)
}

func (n *node) append(id record.TopicID, count int) {
	n.t.Helper()
	eventually(n.t, "the node has the topic", func() bool { return n.members.Catalog().TopicByID(id) != nil })
	var records record.Records
	for i := range count {
		records.Add(record.Record{Data: fmt.Append(nil, i)})
	}
	_, err := n.engine.Topic(id).Append(n.t.Context(), engine.Write{Records: records})
	must(n.t, err)
}

func (n *node) records(id record.TopicID) int64 {
	n.t.Helper()
	stats, err := n.engine.Topic(id).Stats()
	must(n.t, err)
	return stats.Count
}

func (n *node) claim(id record.TopicID, most int) []queue.Delivery {
	n.t.Helper()
	var result Result
	n.succeed(ErrNoMajority, func() (err error) {
		result, err = n.Claim(n.t.Context(), id, Claim{Worker: "w", Max: most, LeaseMs: time.Hour.Milliseconds()})
		return err
	})
	return result.Claimed
}

func (n *node) expireLeases() { n.ahead.Add(int64(2 * time.Hour)) }

func (n *node) wantCounts(id record.TopicID, want queue.Counts) {
	n.t.Helper()
	if got, known := n.Counts(n.t.Context(), id); got != want || !known {
		n.t.Fatalf("the counts are %+v (known: %t), want %+v", got, known, want)
	}
}

func refsOf(jobs []queue.Delivery) (refs []queue.Ref) {
	for _, job := range jobs {
		refs = append(refs, queue.Ref{Number: job.Number, Lease: job.Lease})
	}
	return refs
}
