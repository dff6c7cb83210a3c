package watch

import (
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

const (
	// cacheBytes bounds the batches that are kept for watchers a little behind.
	cacheBytes    = 16 << 20
	batchOverhead = 512
)

// batch is one step of a watcher: a tombstone, or records, or only a move past
// records that it does not want. It never changes once it has been filled.
type batch struct {
	key  batchKey
	fill sync.Once
	cost int // under batches.mu

	err         error
	records     []byte // a JSON array, or nil
	first       record.Seq
	tombstone   *engine.Tombstone
	place       Place // after the batch
	next        record.Seq
	head, front record.Seq
}

type batchKey struct {
	log       *engine.Topic
	from      Place
	view      xxh3.Uint128
	filtering bool   // the topic lets readers leave out nodes
	deletes   uint64 // so that no batch outlives a delete
}

// batches holds the latest batches of all topics.
type batches struct {
	mu    sync.Mutex
	byKey map[batchKey]*batch
	order []*batch // oldest first
	bytes int
}

// find returns the batch with this key, which may still have to be filled.
func (c *batches) find(key batchKey) *batch {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.byKey[key]
	if b == nil {
		b = &batch{key: key}
		c.byKey[key] = b
	}
	return b
}

// keep counts a filled batch, and makes room for it.
func (c *batches) keep(b *batch) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b.cost = len(b.records) + len(b.key.from.Cursor) + len(b.place.Cursor) + batchOverhead
	c.order, c.bytes = append(c.order, b), c.bytes+b.cost
	for c.bytes > cacheBytes {
		oldest := c.order[0]
		c.order[0], c.order, c.bytes = nil, c.order[1:], c.bytes-oldest.cost
		c.forgetLocked(oldest)
	}
}

func (c *batches) forget(b *batch) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forgetLocked(b)
}

func (c *batches) forgetLocked(b *batch) {
	if c.byKey[b.key] == b {
		delete(c.byKey, b.key)
	}
}

// nextBatch returns what follows a subscription's place. Earliest is the log's
// front, as found just now.
func (h *Hub) nextBatch(s *subscription, earliest record.Seq) *batch {
	key := batchKey{log: s.log, from: s.place, view: s.digest}
	if entry := h.node.Catalog().TopicByID(s.log.ID()); entry != nil {
		key.filtering = entry.Config.DedupeNode
	}
	if s.feed.size.Load() == 1 {
		b := &batch{key: key}
		h.read(b, s.view)
		return b
	}
	_, key.deletes = s.log.Deletes(0)
	for {
		b := h.batches.find(key)
		b.fill.Do(func() {
			if h.read(b, s.view); b.records == nil {
				h.batches.forget(b) // cheap to make again, and soon out of date
			} else {
				h.batches.keep(b)
			}
		})
		if b.records == nil || b.first >= earliest {
			return b
		}
		h.batches.forget(b) // retention has taken some of its records since
	}
}

func (h *Hub) read(b *batch, view *View) {
	page, err := h.readPage(b.key, view)
	if err == nil && view.Strong && len(page.Records) > 0 {
		err = b.key.log.Sync()
	}
	if b.err = err; err != nil {
		return
	}
	b.tombstone, b.place = page.Tombstone, Place{Cursor: page.Cursor.String()}
	b.next, b.head, b.front = page.Next, page.Head, page.Earliest
	if len(page.Records) > 0 {
		b.first = page.Records[0].Seq
		b.records = reply.Build(func(w *reply.Writer) { view.WriteRecords(w, page.Records, h.node.Catalog()) })
		h.encoded.Add(1)
	}
}

// readPage gives a tombstone or records but never both, because they are two
// events, and a watcher must be able to resume between them.
func (h *Hub) readPage(key batchKey, view *View) (engine.Page, error) {
	q, err := key.from.query(h.node.Self)
	if err != nil {
		return engine.Page{}, err
	}
	if q.Limit, q.MaxBytes = view.Limit, view.MaxBytes; key.filtering {
		q.SkipNodes = view.SkipNodes
	}
	page, err := key.log.Read(q)
	if err == nil && page.Tombstone != nil && len(page.Records) > 0 {
		q.NoRecords = true
		return key.log.Read(q)
	}
	return page, err
}
