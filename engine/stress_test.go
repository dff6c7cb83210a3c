package engine

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// crowd calls one engine from many goroutines, and notes what they are told.
type crowd struct {
	*testing.T
	engine *Engine
	named  sync.Map // of a place: the text that it was first seen to hold
	acked  sync.Map // of a place
	writes atomic.Int64
	enough chan struct{} // closed at crowdWrites
}

type place struct {
	topic record.TopicID
	seq   record.Seq
}

// The crowd's topics. The first two must keep all that is not tagged.
const (
	switched record.TopicID = iota + 1 // between the classes that have a WAL
	copiedTo
	capped // and switched between all classes
	firstDropped

	crowdWrites = 1500
	crowdCap    = 40
)

// repeat runs step until the engine has closed.
func (c *crowd) repeat(group *sync.WaitGroup, seed uint64, step func(*rand.Rand) error) {
	group.Go(func() {
		random := rand.New(rand.NewPCG(seed, 0))
		for !c.engine.closed.Load() {
			if err := step(random); err != nil && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrDropped) && !errors.Is(err, ErrBusy) {
				c.Error(err)
				c.count(crowdWrites)
				return
			}
		}
	})
}

func (c *crowd) count(writes int64) {
	if total := c.writes.Add(writes); total >= crowdWrites && total-writes < crowdWrites {
		close(c.enough)
	}
}

func (c *crowd) name(at place, text string) {
	if first, _ := c.named.LoadOrStore(at, text); first != text {
		c.Errorf("%v names both %q and %q", at, first, text)
	}
}

func (c *crowd) append(topic *Topic, random *rand.Rand) error {
	text := fmt.Sprintf("%x", random.Uint64())
	done, err := topic.Append(context.Background(), Write{Records: recordsOf(text, numbered(random.IntN(1000), 1)[0]+"#doomed"), Key: text})
	if err == nil {
		c.name(place{topic.id, done.First}, text)
		c.acked.Store(place{topic.id, done.First}, nil)
		c.count(1)
	}
	return err
}

func (c *crowd) read(topic *Topic, random *rand.Rand) error {
	stats, err := topic.Stats()
	if err != nil {
		return err
	}
	page, err := topic.Read(Query{From: record.Seq(random.Uint64N(uint64(stats.Head) + 1)), Limit: 2 * crowdCap})
	for _, item := range page.Records {
		c.name(place{topic.id, item.Seq}, string(item.Data))
	}
	if topic.id == capped && max(int(stats.Count), len(page.Records)) > crowdCap || topic.id < capped && page.Tombstone != nil {
		c.Errorf("topic %v counts %d records, and shows %d after the tombstone %v", topic.id, stats.Count, len(page.Records), page.Tombstone)
	}
	return err
}

func (c *crowd) run() {
	e := c.engine
	var group sync.WaitGroup
	anyTopic := func(random *rand.Rand) *Topic { return e.Topic(switched + record.TopicID(random.IntN(3))) }
	for seed := range uint64(6) {
		c.repeat(&group, seed, func(random *rand.Rand) error {
			return errors.Join(c.append(anyTopic(random), random), c.read(anyTopic(random), random))
		})
	}
	c.repeat(&group, 10, func(random *rand.Rand) error {
		_, err := anyTopic(random).Delete(context.Background(), Selection{Match: &record.Match{Tag: "doomed"}})
		e.sweep()
		return err
	})
	c.repeat(&group, 11, func(random *rand.Rand) error {
		topic := e.Topic(copiedTo)
		v, _ := topic.view()
		batch := record.Batch{Stream: 9, Position: v.vector().At(9) + 1, Route: record.Route{Router: 3}, Records: recordsOf(fmt.Sprint(random.Uint64()))}
		return errors.Join(topic.Accept(context.Background(), []record.Batch{batch}, FromRouter), c.append(topic, random))
	})
	c.repeat(&group, 12, func(random *rand.Rand) error {
		return e.Define(
			Spec{ID: switched, Class: loggedClasses[random.IntN(3)]},
			Spec{ID: capped, Class: record.Ephemeral + record.Class(random.IntN(4)), CapRecords: crowdCap})
	})
	next := firstDropped
	c.repeat(&group, 13, func(random *rand.Rand) error {
		next++
		if err := e.Define(Spec{ID: next, Class: record.Disk}); err != nil {
			return err
		}
		topic, dropped := e.Topic(next), make(chan error)
		go func() { dropped <- e.Drop(topic.id) }()
		return errors.Join(c.append(topic, random), c.read(topic, random), <-dropped)
	})
	<-c.enough
	if err := e.Close(); err != nil {
		c.Error(err)
	}
	group.Wait()
}

func (c *crowd) verify(topic *Topic) {
	got, err := readOn(topic, Query{})
	stats, statsErr := topic.Stats()
	if err != nil || statsErr != nil || len(got.tombstones) > 0 || stats.Count != int64(len(got.items)) {
		c.Fatalf("topic %v has %d records, %+v and the tombstones %v: %v, %v", topic.id, len(got.items), stats, got.tombstones, err, statsErr)
	}
	for _, item := range got.items {
		c.name(place{topic.id, item.Seq}, string(item.Data))
	}
	for key := range c.acked.Range {
		if at := key.(place); at.topic == topic.id && !slices.ContainsFunc(got.items, func(item Item) bool { return item.Seq == at.seq }) {
			c.Errorf("%v was acknowledged and is gone", at)
		}
	}
}

func TestAllCallsAtOnceAndACloseLoseNothing(t *testing.T) {
	disk := faultfs.New()
	options := Options{Dir: "/data", FS: disk, Member: self, Shards: 2, CacheBytes: 16 << 10, sizes: tiny}
	options.sizes.manual, options.sizes.checkpoint, options.sizes.backlog = false, 8<<10, 32<<10
	e, err := Open(options)
	must(t, err)
	e.AllowReclaim()
	err = e.Define(Spec{ID: switched, Class: record.Disk}, Spec{ID: copiedTo, Class: record.Fsync}, Spec{ID: capped, Class: record.Disk, CapRecords: crowdCap})
	must(t, err)
	c := &crowd{T: t, engine: e, enough: make(chan struct{})}
	if c.run(); disk.Handles() > 0 || e.unsaved.Load() != 0 {
		t.Errorf("Close left %d files open and %d bytes unsaved", disk.Handles(), e.unsaved.Load())
	}
	options.FS = disk.PowerLoss(nil)
	e, err = Open(options)
	must(t, err)
	defer func() { _ = e.Close() }()
	c.verify(e.Topic(switched))
	c.verify(e.Topic(copiedTo))
}
