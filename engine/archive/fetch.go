package archive

import (
	"context"
	"errors"
	"fmt"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/topicmesh/topicmesh/transport/objstore"
)

// ErrSwept says that an object has gone since the survey. If a sweep took it, a new
// survey finds its records elsewhere; if not, that survey reports it.
var ErrSwept = errors.New("an object was removed while the archive was being read")

// A pack of many topics has many small chunks, which are fetched a page at a time.
const (
	pageSize    = 256 << 10
	smallChunk  = 32 << 10
	cachedPages = 256
)

// fetcher reads chunks in the background.
type fetcher struct {
	store   objstore.Store
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	slots   chan struct{}
	pages   *lru.Cache[pageKey, func() ([]byte, error)]
}

type pageKey struct {
	pack   *object
	offset int64
}

func newFetcher(ctx context.Context, store objstore.Store) *fetcher {
	f := &fetcher{store: store, slots: make(chan struct{}, readers)}
	f.ctx, f.cancel = context.WithCancel(ctx)
	f.pages, _ = lru.New[pageKey, func() ([]byte, error)](cachedPages) // the size is valid
	return f
}

func (f *fetcher) close() {
	f.cancel()
	f.workers.Wait()
}

// start begins to fetch a chunk, and returns the function that waits for it.
func (f *fetcher) start(c located) func() ([]Item, error) {
	var packed []byte
	var err error
	done := make(chan struct{})
	f.slots <- struct{}{}
	f.workers.Go(func() {
		defer func() { <-f.slots }()
		defer close(done)
		packed, err = f.fetch(c)
	})
	return func() ([]Item, error) {
		if <-done; errors.Is(err, objstore.ErrNotFound) {
			return nil, errors.Join(ErrSwept, err)
		} else if err != nil {
			return nil, err
		}
		data, err := c.pack.unpack(c.blob, packed)
		if err != nil {
			return nil, err
		}
		items, err := c.decode(data)
		if err != nil {
			return nil, damaged(c.pack.name, fmt.Sprintf("the records at offset %d are malformed", c.pack.blobs+c.offset))
		}
		return items, nil
	}
}

func (f *fetcher) fetch(c located) ([]byte, error) {
	start := c.pack.blobs + c.offset
	if c.size > smallChunk {
		return f.store.Get(f.ctx, c.pack.name, start, c.size)
	}
	// Pages overlap, so that a small chunk is whole in the one where it starts.
	key := pageKey{c.pack, start - start%pageSize}
	load := sync.OnceValues(func() ([]byte, error) { return f.store.Get(f.ctx, c.pack.name, key.offset, pageSize+smallChunk) })
	if cached, ok, _ := f.pages.PeekOrAdd(key, load); ok {
		load = cached
	}
	page, err := load()
	from := min(start-key.offset, int64(len(page)))
	return page[from:min(from+c.size, int64(len(page)))], err
}
