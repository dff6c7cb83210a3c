package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// The model is one topic with two settings. A put changes one of them and
// returns both, so it also reads what the last put of the other wrote.
type modelTopic struct {
	exists     bool
	ttl, limit int64
}

type modelCall struct {
	topic      string
	ttl, limit int64 // a put sets one; a delete neither
}

type modelResult struct {
	unknown    bool // the call failed, and may take effect at any later time
	changed    bool // created or deleted
	ttl, limit int64
}

var catalogModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byTopic := map[string][]porcupine.Operation{}
		for _, op := range history {
			topic := op.Input.(modelCall).topic
			byTopic[topic] = append(byTopic[topic], op)
		}
		return slices.Collect(maps.Values(byTopic))
	},
	Init: func() any { return modelTopic{} },
	Step: func(state, input, output any) (bool, any) {
		was, call, got := state.(modelTopic), input.(modelCall), output.(modelResult)
		if call.ttl == 0 && call.limit == 0 {
			return got.unknown || got.changed == was.exists, modelTopic{}
		}
		is := modelTopic{true, cmp.Or(call.ttl, was.ttl), cmp.Or(call.limit, was.limit)}
		return got.unknown || got == modelResult{changed: !was.exists, ttl: is.ttl, limit: is.limit}, is
	},
}

func perform(ctx context.Context, c *Cluster, call modelCall) (modelResult, error) {
	var patch catalog.ConfigPatch
	switch {
	case call.ttl != 0:
		patch.TTLMs = &call.ttl
	case call.limit != 0:
		patch.CapRecords = &call.limit
	default:
		deleted, _, err := c.DeleteTopic(ctx, call.topic)
		return modelResult{unknown: err != nil, changed: deleted}, err
	}
	topic, created, err := c.PutTopic(ctx, call.topic, patch)
	if err != nil {
		return modelResult{unknown: true}, err
	}
	return modelResult{changed: created, ttl: topic.Config.TTLMs, limit: topic.Config.CapRecords}, nil
}

// clients change the catalog through every node and keep the history.
type clients struct {
	t       *testing.T
	began   time.Time
	values  atomic.Int64
	done    atomic.Int64
	mu      sync.Mutex
	history []porcupine.Operation
}

func (cs *clients) run(ctx context.Context, random *rand.Rand, through *atomic.Pointer[Cluster]) {
	for ctx.Err() == nil {
		// Moving on to new topics keeps the calls of unknown outcome on each few.
		value := cs.values.Add(1)
		call := modelCall{topic: fmt.Sprint("t", value/100, "-", random.IntN(2))}
		switch random.IntN(5) {
		case 0, 1:
			call.ttl = value
		case 2, 3:
			call.limit = value
		}
		c := through.Load()
		op := porcupine.Operation{Input: call, Call: int64(time.Since(cs.began)), Return: math.MaxInt64}
		result, err := perform(ctx, c, call)
		switch op.Output = result; {
		case err == nil:
			op.Return = int64(time.Since(cs.began))
			cs.done.Add(1)
		case errors.Is(err, ErrClosed):
			for through.Load() == c && sleep.For(ctx, time.Millisecond) {
				continue
			}
		case !errors.Is(err, ErrNoQuorum) && ctx.Err() == nil:
			cs.t.Error(err)
		}
		cs.mu.Lock()
		cs.history = append(cs.history, op)
		cs.mu.Unlock()
	}
}

func TestChangesAreLinearizableAndCatalogsAgreeUnderLeaderChurn(t *testing.T) {
	w := newWorld(t)
	w.snapshotOften()
	w.tuning.election = 200 * time.Millisecond
	seed := rand.Uint64()
	t.Log("seed", seed)
	nodes := w.cluster(3)

	cs := &clients{t: t, began: time.Now()}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	stopClients := func() { cancel(); running.Wait() }
	defer stopClients()
	doors := map[*node]*atomic.Pointer[Cluster]{}
	for i, n := range nodes {
		door := new(atomic.Pointer[Cluster])
		door.Store(n.Cluster)
		doors[n] = door
		for j := range 2 {
			running.Go(func() { cs.run(ctx, rand.New(rand.NewPCG(seed, uint64(2*i+j+1))), door) })
		}
	}
	random := rand.New(rand.NewPCG(seed, 0))
	progress := func() {
		goal := cs.done.Load() + 10 + random.Int64N(100)
		w.eventually("changes go on", func() bool { return cs.done.Load() >= goal })
	}

	for round := range 9 {
		progress()
		leader, others := w.split(nodes)
		switch round % 3 {
		case 0:
			w.wires.cut(leader, others...)
			progress()
			w.wires.heal()
			continue
		case 1:
			leader.stop() // hands the leadership on
		case 2:
			leader.kill()
		}
		progress()
		doors[leader].Store(leader.start(others...).Cluster)
	}
	stopClients()
	for _, n := range nodes {
		n.create("not-wedged-" + n.settings.Name)
	}
	w.settle(nodes...)
	if verdict := porcupine.CheckOperationsTimeout(catalogModel, cs.history, patience); verdict != porcupine.Ok {
		t.Errorf("the history of %d calls is %s", len(cs.history), verdict)
	}
}
