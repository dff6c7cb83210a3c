package archiver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
	"github.com/topicmesh/topicmesh/transport/sleep"
	"github.com/topicmesh/topicmesh/wal/vfs"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

const patience = time.Minute

// world is a cluster of real engines and archivers on one real folder. The test
// stands in for Raft and for the mirror routers.
type world struct {
	t     *testing.T
	store *storetest.Faulty
	state atomic.Pointer[catalog.State]
	nodes []*node
	pace  pace
	leads atomic.Bool  // every node sweeps by itself
	skew  atomic.Int64 // of the engines' clocks, in milliseconds
}

type node struct {
	*Archiver
	world    *world
	id       record.MemberID
	fs       vfs.FS
	dir      string
	boot     int
	heritage archive.Heritage
	engine   *engine.Engine
}

// quickPace has no reviews, so that nodes upload only what they must.
var quickPace = pace{gather: 5 * time.Millisecond, hurry: time.Millisecond, tick: 2 * time.Millisecond, retry: time.Millisecond, pin: time.Hour, review: time.Hour}

func newWorld(t *testing.T, size int, tune ...func(*world)) *world {
	w := &world{t: t, store: storetest.NewFaulty(t), pace: quickPace}
	for _, change := range tune {
		change(w)
	}
	for i := range size {
		n := &node{world: w, id: record.NewID[record.MemberID](), fs: faultfs.New(), dir: "/records"}
		if member := (catalog.Member{ID: n.id, Name: fmt.Sprint("n", i+1)}); i == 0 {
			w.state.Store(catalog.Found(n.id.String(), 2, member, 1))
		} else {
			w.run(catalog.Command{PutMember: &catalog.PutMember{ID: n.id, Name: member.Name}})
		}
		w.nodes = append(w.nodes, n)
	}
	for _, n := range w.nodes {
		n.start()
	}
	return w
}

func withReviews(w *world) { w.pace.review = 20 * time.Millisecond }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); sleep.For(t.Context(), 2*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func (w *world) run(command catalog.Command) {
	w.t.Helper()
	before := w.state.Load()
	draft, index := before.Edit(), before.Index()+1
	command.Request = catalog.Request{Session: 1, Number: index, Floor: index}
	draft.Apply(index, &command)
	change := draft.Finish()
	must(w.t, change.After.Receipt(command.Request).Err())
	for _, n := range w.nodes {
		if n.engine != nil {
			n.apply(change.Topics, change.DroppedTopics)
		}
	}
	w.state.Store(change.After)
}

func (w *world) putTopic(name, config string) {
	w.t.Helper()
	op := &catalog.PutTopic{Name: name, NewID: record.NewID[record.TopicID]()}
	must(w.t, json.Unmarshal([]byte(config), &op.Patch))
	w.run(catalog.Command{PutTopic: op})
}

func (w *world) deleteTopic(name string) {
	w.run(catalog.Command{DeleteTopic: &catalog.DeleteTopic{Name: name}})
}

func (n *node) apply(topics []*catalog.Topic, dropped []record.TopicID) {
	must(n.world.t, n.engine.Drop(dropped...))
	var specs []engine.Spec
	for _, entry := range topics {
		specs = append(specs, routers.SpecOf(entry))
	}
	must(n.world.t, n.engine.Define(specs...))
}

func (n *node) start() {
	w := n.world
	var err error
	n.engine, err = engine.Open(engine.Options{
		Dir: n.dir, FS: n.fs, Member: n.id, BootID: fmt.Sprint(n.boot), Shards: 1, KeepDeletes: true,
		Now: func() time.Time { return time.Now().Add(time.Duration(w.skew.Load()) * time.Millisecond) },
	})
	must(w.t, err)
	state := w.state.Load()
	var dropped []record.TopicID
	for _, spec := range n.engine.Specs() {
		if state.Deleted(spec.ID) {
			dropped = append(dropped, spec.ID)
		}
	}
	n.apply(slices.Collect(state.Topics("", "")), dropped)
	n.engine.SetAlone(len(state.Members()) == 1)
	disk := n.fs
	n.Archiver = New(Options{
		Engine: n.engine, Store: w.store, Self: n.id, Catalog: w.state.Load, Leads: w.leads.Load, Heritage: n.heritage, pace: w.pace,
		Free: func() (int64, error) { return disk.Free(n.dir) },
	})
	n.engine.OnWrite(n.Written)
	n.Start(w.t.Context())
	n.engine.AllowReclaim()
	n.engine.ResumeStreams(func(record.TopicID, record.Point) bool { return true })
	w.t.Cleanup(n.kill)
}

// kill ends the node with no last upload.
func (n *node) kill() {
	if n.engine != nil {
		n.cancel()
		n.workers.Wait()
		_ = n.engine.Close()
		n.engine = nil
	}
}

func (n *node) stop() {
	n.Close()
	n.kill()
}

func (n *node) log(topic string) *engine.Topic {
	return n.engine.Topic(n.world.state.Load().Topic(topic).ID)
}

// writeOf tags each record with its own data.
func writeOf(data ...string) (w engine.Write) {
	for _, text := range data {
		w.Records.Add(record.Record{Tag: []byte(text[:min(len(text), 64)]), Data: []byte(text)})
	}
	return w
}

func (n *node) append(topic string, w engine.Write) engine.Appended {
	n.world.t.Helper()
	w.WaitForRoom = true
	done, err := n.log(topic).Append(n.world.t.Context(), w)
	must(n.world.t, err)
	return done
}

func (n *node) write(topic string, data ...string) engine.Appended {
	n.world.t.Helper()
	return n.append(topic, writeOf(data...))
}

func (n *node) await(topic string, write engine.Appended, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(n.world.t.Context(), limit)
	defer cancel()
	return n.Await(ctx, n.log(topic), write)
}

// confirm writes, and waits for the archive.
func (n *node) confirm(topic string, data ...string) {
	n.world.t.Helper()
	must(n.world.t, n.await(topic, n.write(topic, data...), patience))
}

// remove deletes the records whose data has a prefix.
func (n *node) remove(topic, prefix string) {
	n.world.t.Helper()
	_, err := n.log(topic).Delete(n.world.t.Context(), engine.Selection{Match: &record.Match{Tag: prefix, Prefix: true}})
	must(n.world.t, err)
}

// settle waits until the node has nothing left to upload.
func (n *node) settle() {
	n.world.t.Helper()
	eventually(n.world.t, "the node has uploaded everything", func() bool {
		n.mu.Lock()
		defer n.mu.Unlock()
		return len(n.behind) == 0 && n.catalogIndex >= n.Catalog().Index()
	})
}

func (w *world) settle() {
	w.t.Helper()
	for _, n := range w.nodes {
		if n.engine != nil {
			n.settle()
		}
	}
}

// pull takes what another node has of a topic, as a mirror router would.
func (n *node) pull(topic string, from *node) {
	t, source, dest := n.world.t, from.log(topic), n.log(topic)
	if dest.Spec().Mirrored {
		deleted, _ := source.Deletes(0)
		_, err := dest.Remove(deleted)
		must(t, err)
	}
	feed, err := source.Follow(engine.Demand{After: dest.Vector(), MaxBytes: 1 << 40})
	must(t, err)
	var batches []record.Batch
	for _, e := range feed.Entries {
		batches = append(batches, e.Batch)
	}
	must(t, dest.Accept(t.Context(), batches, engine.FromPeer))
}

// gap stands for a tombstone among the data that read returns.
const gap = "(gap)"

func (n *node) read(topic string) (data []string) {
	n.world.t.Helper()
	for query := (engine.Query{}); ; {
		page, err := n.log(topic).Read(query)
		must(n.world.t, err)
		if page.Tombstone != nil && (len(data) == 0 || data[len(data)-1] != gap) {
			data = append(data, gap)
		}
		for _, item := range page.Records {
			data = append(data, string(item.Data))
		}
		if query.From = page.Next; page.Next >= page.Head {
			return data
		}
	}
}

func (n *node) expect(topic string, want ...string) {
	n.world.t.Helper()
	if got := n.read(topic); !slices.Equal(got, want) {
		n.world.t.Fatalf("%s holds %d: %.600q, want %d: %.600q", topic, len(got), strings.Join(got, " "), len(want), strings.Join(want, " "))
	}
}

func (n *node) expectInAnyOrder(topic string, want ...string) {
	n.world.t.Helper()
	if got := n.read(topic); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		n.world.t.Fatalf("%s holds %q, want %q", topic, got, want)
	}
}

// tryRestore returns the one node of a new world on the same store, not yet started.
func (w *world) tryRestore(options RestoreOptions) (*node, *Restored, error) {
	options.Store, options.Dir, options.retry = w.store, filepath.Join(w.t.TempDir(), "records"), time.Millisecond
	restored, err := Restore(w.t.Context(), options)
	if err != nil {
		return nil, nil, err
	}
	next := &world{t: w.t, store: w.store, pace: w.pace}
	n := &node{world: next, id: record.NewID[record.MemberID](), fs: vfs.OS, dir: options.Dir}
	next.nodes, n.heritage = []*node{n}, restored.Heritage(n.id)
	next.state.Store(restored.Catalog.Refounded(n.id.String(), restored.Catalog.Index()+1000, catalog.Member{ID: n.id, Name: "restored"}))
	return n, restored, nil
}

// look opens a restored node for reading, and leaves the store alone.
func (n *node) look() *node {
	opened, err := engine.Open(engine.Options{Dir: n.dir, Member: n.id, Shards: 1})
	must(n.world.t, err)
	n.engine = opened
	n.world.t.Cleanup(func() { _ = opened.Close() })
	return n
}

// restored returns what a restore would give now.
func (w *world) restored() *node {
	w.t.Helper()
	n, _, err := w.tryRestore(RestoreOptions{})
	must(w.t, err)
	return n.look()
}

// carryOn restores, and starts the new cluster on the same location.
func (w *world) carryOn() *node {
	w.t.Helper()
	n, _, err := w.tryRestore(RestoreOptions{})
	must(w.t, err)
	n.start()
	return n
}

func (n *node) trySweep() error { return (&sweeper{Archiver: n.Archiver}).sweep() }

func (n *node) sweep() {
	n.world.t.Helper()
	must(n.world.t, n.trySweep())
}

func (w *world) objects(folder string) (names []string) {
	listed, err := w.store.Store.List(w.t.Context(), folder)
	must(w.t, err)
	for _, o := range listed {
		names = append(names, o.Name)
	}
	return names
}

// packWith confirms a write, and returns the name of the pack that holds it alone.
func (n *node) packWith(topic string, data ...string) string {
	n.world.t.Helper()
	n.world.settle()
	before := n.world.objects("packs")
	n.confirm(topic, data...)
	added := slices.DeleteFunc(n.world.objects("packs"), func(name string) bool { return slices.Contains(before, name) })
	if len(added) != 1 {
		n.world.t.Fatalf("one write made the packs %v", added)
	}
	return added[0]
}

func (w *world) has(name string) bool { return slices.Contains(w.objects("packs"), name) }

func numbered(prefix string, count int) (data []string) {
	for i := range count {
		data = append(data, fmt.Sprintf("%s%04d", prefix, i))
	}
	return data
}

// unconfirmed checks that a wait ends only with its context, although the node has
// tried the store several times meanwhile.
func (n *node) unconfirmed(topic string, write engine.Appended) {
	t := n.world.t
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	outcome, log := make(chan error, 1), n.log(topic)
	go func() { outcome <- n.Await(ctx, log, write) }()
	var last error
	attempts := 0
	eventually(t, "the node has failed three times", func() bool {
		if err := n.Stats().Err; err != nil && err != last { //nolint:errorlint // each attempt has an error of its own
			last, attempts = err, attempts+1
		}
		return attempts >= 3 || n.Stats().Failures >= 6 || len(outcome) > 0
	})
	if cancel(); !errors.Is(<-outcome, context.Canceled) {
		t.Fatal("the wait ended by itself")
	}
}
