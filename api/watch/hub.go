package watch

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// Node is what a Hub needs of the rest of the node.
type Node struct {
	Self    record.MemberID
	Engine  *engine.Engine
	Catalog func() *catalog.State
	// CatchUp returns once a topic has the copies that routers owe it.
	CatchUp func(context.Context, record.TopicID)
}

// Hub serves all of a node's watchers. It runs one goroutine for each topic that
// is being watched, and none otherwise.
type Hub struct {
	node    Node
	batches batches
	encoded atomic.Uint64

	mu    sync.Mutex
	feeds map[*engine.Topic]*feed
}

// NewHub returns a Hub with no watchers.
func NewHub(node Node) *Hub {
	return &Hub{node: node, batches: batches{byKey: map[batchKey]*batch{}}, feeds: map[*engine.Topic]*feed{}}
}

// Encoded is how many batches of records have been encoded.
func (h *Hub) Encoded() uint64 { return h.encoded.Load() }

// feed wakes the subscribers of one topic.
type feed struct {
	log  *engine.Topic
	stop context.CancelFunc
	done chan struct{}
	size atomic.Int64 // of subscribers; changed under Hub.mu

	mu          sync.Mutex
	subscribers map[*subscription]struct{}
}

// join has s woken whenever the head moves from now on, and when the topic ends.
func (h *Hub) join(s *subscription) {
	h.mu.Lock()
	f := h.feeds[s.log]
	if f == nil {
		ctx, stop := context.WithCancel(context.Background())
		f = &feed{log: s.log, stop: stop, done: make(chan struct{}), subscribers: map[*subscription]struct{}{}}
		h.feeds[s.log] = f
		go f.run(ctx)
	}
	f.size.Add(1)
	h.mu.Unlock()

	f.mu.Lock()
	defer f.mu.Unlock()
	s.feed, f.subscribers[s] = f, struct{}{}
}

func (h *Hub) leave(s *subscription) {
	f := s.feed
	f.mu.Lock()
	delete(f.subscribers, s)
	f.mu.Unlock()

	h.mu.Lock()
	last := f.size.Add(-1) == 0
	if last {
		delete(h.feeds, f.log)
	}
	h.mu.Unlock()
	if last {
		f.stop()
		<-f.done
	}
}

func (f *feed) run(ctx context.Context) {
	defer close(f.done)
	defer f.wake()
	for head := record.Seq(0); ; {
		// Subscribers meet a failure by themselves. It may pass, so the feed stays.
		if stats, err := f.log.Stats(); err == nil {
			head = stats.Head
		} else {
			head++
		}
		f.wake()
		if f.log.Wait(ctx, head) != nil {
			return
		}
		f.log.Touch()
	}
}

func (f *feed) wake() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for s := range f.subscribers {
		s.wake()
	}
}
