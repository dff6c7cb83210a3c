package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// patience bounds every wait. It is only ever used up by a test that fails.
const patience = 45 * time.Second

// world is the nodes of one test, on real sockets and files.
type world struct {
	t      *testing.T
	secret string
	wires  wires
	tuning tuning
	log    logBuffer
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	w := &world{t: t, secret: rand.Text(), tuning: *defaultTuning()}
	w.tuning.election, w.tuning.probe, w.tuning.listen = 400*time.Millisecond, 200*time.Millisecond, 50*time.Millisecond
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("\n" + w.log.String())
		}
	})
	return w
}

// snapshotOften makes a node that misses some dozens of changes need a snapshot.
func (w *world) snapshotOften() {
	w.tuning.snapshotEvery, w.tuning.snapshotCheck, w.tuning.trailing = 16, 20*time.Millisecond, 32
}

// keepLeader is for a test that needs no election, so that no stall of the machine
// brings one about.
func (w *world) keepLeader() { w.tuning.election = 10 * time.Second }

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// node is a data directory and the process, if any, that serves it.
type node struct {
	*Cluster
	world    *world
	settings Config
	follower *follower
	diskFull atomic.Bool
	prepare  func(*Cluster) // between Open and Start
}

func (w *world) node(name string, expect int) *node {
	n := &node{world: w, settings: Config{
		Dir: w.t.TempDir(), Name: name, Secret: w.secret, Host: "127.0.0.1", BootstrapExpect: expect,
		URL: "http://0.0.0.0:4000", Version: "test",
	}}
	w.t.Cleanup(n.stop)
	return n
}

// lone returns a running node with no cluster flags.
func (w *world) lone(name string) *node {
	n := w.node(name, 0)
	n.settings.Secret = ""
	return n.start().ready()
}

// cluster returns a formed cluster whose nodes are named a, b, c and so on.
func (w *world) cluster(size int) []*node {
	nodes := []*node{w.node("a", size).start()}
	for i := 1; i < size; i++ {
		nodes = append(nodes, w.node(string(rune('a'+i)), size).start(nodes[i-1]))
	}
	w.settle(nodes...)
	return nodes
}

// start runs the node on new ports, unless its settings name some.
func (n *node) start(seeds ...*node) *node {
	n.world.t.Helper()
	if err := n.tryStart(seeds...); err != nil {
		n.world.t.Fatalf("start %s: %v", n.settings.Name, err)
	}
	return n
}

func (n *node) tryStart(seeds ...*node) error {
	config, tuned := n.settings, n.world.tuning
	for _, seed := range seeds {
		config.Join = append(slices.Clone(config.Join), seed.Self().GossipAddr)
	}
	config.Logger = slog.New(slog.NewTextHandler(&n.world.log, nil)).With("on", config.Name)
	tuned.connect, tuned.wrapGossip = n.world.wires.connect(n), n.world.wires.wrapGossip(n)
	tuned.diskFault = func() error {
		if n.diskFull.Load() {
			return syscall.ENOSPC
		}
		return nil
	}
	config.tuning = &tuned
	c, err := Open(config)
	if err != nil {
		return err
	}
	n.Cluster, n.follower = c, newFollower(n.world.t, c)
	if n.prepare != nil {
		n.prepare(c)
	}
	if err := c.Start(n.follower); err != nil {
		return errors.Join(err, c.Close())
	}
	n.world.wires.plug(n, c.Self().Contact)
	return nil
}

func (n *node) ready() *node {
	n.world.t.Helper()
	select {
	case <-n.Joined():
	case err := <-n.Failed():
		n.world.t.Fatalf("%s failed: %v", n.settings.Name, err)
	case <-time.After(patience):
		n.world.t.Fatalf("%s did not join", n.settings.Name)
	}
	return n
}

func (n *node) isReady() bool {
	select {
	case <-n.Joined():
		return true
	default:
		return false
	}
}

func (n *node) refusal() error {
	n.world.t.Helper()
	select {
	case err := <-n.Failed():
		return err
	case <-time.After(patience):
		n.world.t.Fatalf("%s was not refused", n.settings.Name)
		return nil
	}
}

func (n *node) stop() {
	if n.Cluster == nil {
		return
	}
	if err := n.Close(); err != nil {
		n.world.t.Errorf("close %s: %v", n.settings.Name, err)
	}
	n.world.wires.unplug(n)
}

// kill stops the node without a word to its peers.
func (n *node) kill() {
	n.world.wires.unplug(n)
	n.cancel(ErrClosed)
	n.stop()
}

// wiped returns a node of the same name and settings on an empty directory.
func (n *node) wiped() *node { return n.world.node(n.settings.Name, n.settings.BootstrapExpect) }

// create makes a topic, riding out any election.
func (n *node) create(name string) *catalog.Topic {
	n.world.t.Helper()
	var topic *catalog.Topic
	n.world.succeed(func(ctx context.Context) (err error) {
		topic, _, err = n.PutTopic(ctx, name, catalog.ConfigPatch{})
		return err
	})
	return topic
}

func (n *node) deleteTopic(name string) {
	n.world.t.Helper()
	n.world.remove(name, func(ctx context.Context, name string) (bool, error) {
		deleted, _, err := n.DeleteTopic(ctx, name)
		return deleted, err
	})
}

func (n *node) removeMember(leaver *node) {
	n.world.t.Helper()
	n.world.remove(leaver.settings.Name, n.RemoveMember)
}

// createMany makes the topics prefix0, prefix1 and so on.
func (n *node) createMany(prefix string, count int) {
	n.world.t.Helper()
	for i := range count {
		n.create(fmt.Sprint(prefix, i))
	}
}

// succeed repeats a change for as long as it finds no quorum.
func (w *world) succeed(change func(context.Context) error) {
	w.t.Helper()
	w.eventually("a change finds a quorum", func() bool {
		err := change(w.t.Context())
		if err != nil && !errors.Is(err, ErrNoQuorum) {
			w.t.Fatal(err)
		}
		return err == nil
	})
}

// remove is succeed for a removal, which must find what it removes unless an
// earlier try may have.
func (w *world) remove(name string, removal func(context.Context, string) (bool, error)) {
	w.t.Helper()
	tries := 0
	w.succeed(func(ctx context.Context) error {
		removed, err := removal(ctx, name)
		if tries++; err == nil && !removed && tries == 1 {
			return fmt.Errorf("there was no %s to remove", name)
		}
		return err
	})
}

func (w *world) eventually(what string, condition func() bool) {
	w.t.Helper()
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(patience); !condition(); <-ticker.C {
		if time.Now().After(deadline) {
			w.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// settle waits until the nodes are the whole cluster: they reach each other, as
// many vote as may, and they hold the same catalog, byte for byte.
func (w *world) settle(nodes ...*node) {
	w.t.Helper()
	for _, n := range nodes {
		n.ready()
	}
	w.eventually("the nodes agree", func() bool {
		want := encoded(w.t, nodes[0].Catalog())
		return !slices.ContainsFunc(nodes, func(n *node) bool {
			status := n.Status()
			known, _ := n.Catalog().Member(n.id)
			return status.Leader == "" || len(status.Nodes) != len(nodes) ||
				len(votersOf(n.Catalog())) != min(len(nodes), maxVoters) ||
				len(nodes) > 1 && known.Contact != n.Self().Contact ||
				slices.ContainsFunc(status.Nodes, func(s NodeStatus) bool { return s.Status != StatusAlive }) ||
				!bytes.Equal(encoded(w.t, n.Catalog()), want)
		})
	})
	for _, n := range nodes {
		n.follower.check()
	}
}

// split returns the node that leads, and the others.
func (w *world) split(nodes []*node) (leader *node, others []*node) {
	w.t.Helper()
	w.eventually("there is a leader", func() bool {
		i := slices.IndexFunc(nodes, func(n *node) bool { return n.leader.Load().id == n.id })
		if i >= 0 {
			leader, others = nodes[i], slices.Delete(slices.Clone(nodes), i, i+1)
		}
		return i >= 0
	})
	return leader, others
}

func encoded(t *testing.T, state *catalog.State) []byte {
	data, err := state.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func route(source, dest string) catalog.RouterPatch {
	return catalog.RouterPatch{Source: &source, Dest: &dest}
}

// follower is an Observer that keeps its own list of topics, as the engine does,
// and checks the order in which it is called.
type follower struct {
	t       *testing.T
	cluster *Cluster
	hold    sync.Mutex // see stall

	mu       sync.Mutex
	state    *catalog.State
	prepared *catalog.State
	topics   map[record.TopicID]string
	dropped  []record.TopicID
}

func newFollower(t *testing.T, c *Cluster) *follower {
	f := &follower{t: t, cluster: c, state: c.Catalog(), topics: map[record.TopicID]string{}}
	for topic := range f.state.Topics("", "") {
		f.topics[topic.ID] = topic.Name
	}
	return f
}

func (f *follower) Prepare(change catalog.Change) {
	f.hold.Lock()
	defer f.hold.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if change.Before != f.state || change.After.Index() <= f.state.Index() {
		f.t.Errorf("a change from %d to %d came after %d", change.Before.Index(), change.After.Index(), f.state.Index())
	}
	f.prepared = change.After
}

func (f *follower) Apply(change catalog.Change) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if change.After != f.prepared || f.cluster.Catalog() != change.Before {
		f.t.Errorf("change %d was applied before it was prepared, or after it was published", change.After.Index())
	}
	for _, id := range change.DroppedTopics {
		delete(f.topics, id)
	}
	for _, topic := range change.Topics {
		f.topics[topic.ID] = topic.Name
	}
	f.state, f.dropped = change.After, append(f.dropped, change.DroppedTopics...)
}

// stall keeps the node from applying changes until release is first called.
func (f *follower) stall() (release func()) {
	f.hold.Lock()
	return sync.OnceFunc(f.hold.Unlock)
}

func (f *follower) check() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for topic := range f.state.Topics("", "") {
		if f.topics[topic.ID] != topic.Name {
			f.t.Errorf("the observer was not told of topic %s", topic.Name)
		}
	}
	if len(f.topics) != f.state.TopicCount() {
		f.t.Errorf("the observer has %d topics and the catalog %d", len(f.topics), f.state.TopicCount())
	}
}

func (f *follower) drops() []record.TopicID {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.dropped)
}
