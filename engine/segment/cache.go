package segment

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

type cacheKind uint8

const (
	spanEntries cacheKind = iota
	fileIndex
	tagPage
	openTags
)

type cacheKey struct {
	kind         cacheKind
	name         Name
	offset, size int64
}

type cached struct {
	value any
	cost  int64
}

// cacheOverhead is what the cache itself spends on an item.
const cacheOverhead = 192

// cache drops the least recently used items once their costs exceed a budget.
type cache struct {
	mu    sync.Mutex
	items *simplelru.LRU[cacheKey, cached]
	room  int64
}

func newCache(budget int64) *cache {
	c := &cache{room: budget}
	// The only error is for a size that is not positive.
	c.items, _ = simplelru.NewLRU(math.MaxInt, func(_ cacheKey, item cached) { c.room += item.cost })
	return c
}

func (c *cache) get(key cacheKey) (any, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	item, ok := c.items.Get(key)
	return item.value, ok
}

func (c *cache) put(key cacheKey, value any, cost int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.Remove(key)
	cost += cacheOverhead
	c.items.Add(key, cached{value, cost})
	for c.room -= cost; c.room < 0; {
		c.items.RemoveOldest()
	}
}
