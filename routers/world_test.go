package routers

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// world is real engines and meshes on disks and a network that can fail, in a
// bubble with a clock of its own. Raft's part is played by one catalog that each
// node follows unless it is cut off from all others.
type world struct {
	*testing.T
	*network
	catalog atomic.Pointer[catalog.State]
	nodes   []*node
	byID    sync.Map // running nodes' lives
	ids     uint64
}

// node is a name and a disk. While it runs it has a life.
type node struct {
	*life
	world   *world
	name    string
	id      record.MemberID
	disk    *faultfs.FS
	applied *catalog.State // on the disk
	boots   int
	skew    time.Duration // of its clock, from its next start
	// unreadable, if set before a start, says when the disk fails its reads.
	unreadable *atomic.Bool
	inherits   Inherit // from its next start
}

// life is one run of a node, and its Cluster.
type life struct {
	*Mesh
	store     *engine.Engine
	node      node // as it was started
	shown     atomic.Pointer[catalog.State]
	serveLink atomic.Pointer[func(context.Context, record.MemberID, net.Conn)]
	ctx       context.Context
	end       context.CancelFunc
	following sync.WaitGroup
}

func inWorld(t *testing.T, nodes int, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(context.Background())
		w := &world{T: t, network: newNetwork(ctx), ids: 1000}
		defer w.workers.Wait()
		defer cancel()
		defer func() {
			for _, n := range w.nodes {
				n.kill()
			}
		}()
		w.catalog.Store(catalog.Found("cluster", 1, catalog.Member{ID: 1, Name: "n1"}, 1))
		w.nodes = []*node{{world: w, name: "n1", id: 1, disk: faultfs.New(), applied: w.catalog.Load()}}
		w.nodes[0].start()
		for len(w.nodes) < nodes {
			w.addNode()
		}
		test(w)
	})
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// pass moves the bubble's clock.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// settle is long enough for links to come back, relays to start and all to arrive.
func settle() { pass(12 * time.Second) }

func (w *world) newID() uint64 {
	w.ids++
	return w.ids
}

// commit changes the catalog, and returns once the nodes in touch have applied that.
func (w *world) commit(cmd catalog.Command) {
	w.Helper()
	number := w.newID()
	cmd.Request, cmd.Time = catalog.Request{Session: 1, Number: number, Floor: number}, time.Now().UnixMilli()
	before := w.catalog.Load()
	draft := before.Edit()
	draft.Apply(before.Index()+1, &cmd)
	after := draft.Finish().After
	w.must(after.Receipt(cmd.Request).Err())
	w.catalog.Store(after)
	w.change(func(map[route]bool) {})
	for _, n := range w.nodes {
		for synctest.Wait(); n.life != nil && n.inTouch() && n.Catalog() != after; {
			pass(latency)
		}
	}
}

func (w *world) putTopic(name, config string) {
	w.Helper()
	op := &catalog.PutTopic{Name: name, NewID: record.TopicID(w.newID())}
	w.must(json.Unmarshal([]byte("{"+config+"}"), &op.Patch))
	w.commit(catalog.Command{PutTopic: op})
}

func (w *world) putRouter(name, source, dest, fields string) {
	w.Helper()
	op := &catalog.PutRouter{
		Name: name, Patch: catalog.RouterPatch{Source: &source, Dest: &dest},
		NewID: record.RouterID(w.newID()), NewSourceID: record.TopicID(w.newID()), NewDestID: record.TopicID(w.newID()),
	}
	w.must(json.Unmarshal([]byte("{"+fields+"}"), &op.Patch))
	w.commit(catalog.Command{PutRouter: op})
}

func (w *world) addNode() *node {
	n := &node{world: w, name: fmt.Sprint("n", len(w.nodes)+1)}
	w.nodes = append(w.nodes, n)
	n.wipe()
	n.start()
	return n
}

func (w *world) isolate(n *node) {
	for _, other := range w.nodes {
		w.sever(n.name, other.name)
	}
}

func (n *node) options() engine.Options {
	skew := n.skew
	now := func() time.Time { return time.Now().Add(skew) }
	return engine.Options{Dir: "/data", Member: n.id, FS: n.disk, BootID: fmt.Sprint("boot-", n.boots), Shards: 1, Now: now}
}

func (n *node) start() {
	n.world.Helper()
	l := &life{node: *n}
	l.ctx, l.end = context.WithCancel(context.Background())
	l.shown.Store(n.applied)
	options := n.options()
	options.Catalog = l.Position
	if n.unreadable != nil {
		options.FS, options.CacheBytes = flakyDisk{n.disk, n.unreadable}, 1
	}
	var err error
	l.store, err = engine.Open(options)
	n.world.must(err)
	l.Mesh = New(Options{Engine: l.store, Cluster: l, Inherit: n.inherits})
	n.life = l
	n.world.byID.Store(n.id, l)
	l.following.Go(func() { l.follow(n) })
	l.Start(l.ctx)
}

func (l *life) follow(n *node) {
	w := l.node.world
	for l.ctx.Err() == nil {
		_, changed := w.state(route{})
		if before, after := l.Catalog(), w.catalog.Load(); before != after && l.inTouch() {
			change := catalog.Diff(before, after)
			if l.Prepare(change); !l.node.disk.Halted() {
				n.applied = after
			}
			l.Apply(change)
			l.shown.Store(after)
			continue
		}
		select {
		case <-changed:
		case <-l.ctx.Done():
		}
	}
}

func (l *life) inTouch() bool {
	members := l.node.world.catalog.Load().Members()
	for _, other := range members {
		if cut, _ := l.node.world.state(route{l.node.name, other.Name}); !cut && other.ID != l.node.id {
			return true
		}
	}
	return len(members) == 1
}

func (l *life) Self() catalog.Member    { return catalog.Member{ID: l.node.id, Name: l.node.name} }
func (l *life) Catalog() *catalog.State { return l.shown.Load() }

func (l *life) Position() (index uint64, stale bool) {
	state := l.Catalog()
	return state.Index(), state != l.node.world.catalog.Load() || !l.inTouch()
}

func (l *life) Handle(_ string, serve func(context.Context, record.MemberID, net.Conn)) {
	l.serveLink.Store(&serve)
}

func (l *life) Dial(ctx context.Context, to record.MemberID, _ string) (net.Conn, error) {
	w := l.node.world
	near, far, err := w.connect(ctx, route{l.node.name, l.Catalog().MemberName(to)})
	if err != nil {
		return nil, err
	}
	running, ok := w.byID.Load(to)
	if !ok {
		_, _ = near.Close(), far.Close()
		return nil, errNoAnswer
	}
	other := running.(*life)
	w.workers.Go(func() {
		(*other.serveLink.Load())(other.ctx, l.node.id, far)
		_ = far.Close()
	})
	return near, nil
}

func (n *node) shutDown(closeMesh func(*Mesh)) (err error) {
	if l := n.life; l != nil {
		n.world.byID.Delete(n.id)
		closeMesh(l.Mesh)
		l.end()
		l.following.Wait()
		n.life, err = nil, l.store.Close()
	}
	return err
}

func (n *node) stop() { n.world.must(n.shutDown((*Mesh).Close)) }

func (n *node) kill() {
	if n.disk != nil {
		n.disk.Halt()
		_ = n.shutDown((*Mesh).Stop)
		n.disk = n.disk.Clone()
	}
}

func (n *node) losePower(random *rand.Rand) {
	n.kill()
	n.disk = n.disk.PowerLoss(random)
	n.boots++
}

// wipe gives the node an empty disk, as a new member in the place of the old.
func (n *node) wipe() {
	n.kill()
	old := n.id
	n.id, n.disk = record.MemberID(n.world.newID()), faultfs.New()
	n.world.commit(catalog.Command{PutMember: &catalog.PutMember{ID: n.id, Name: n.name, Replaces: old}})
	n.applied = n.world.catalog.Load()
}

var endings = map[string]func(*node){"stop": (*node).stop, "kill": (*node).kill, "power loss": func(n *node) { n.losePower(nil) }}
