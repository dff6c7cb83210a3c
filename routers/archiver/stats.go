package archiver

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/objstore"
)

// Stats are an Archiver's gauges and counters.
type Stats struct {
	// LagRecords is how many records this node has yet to upload, and Lag is for
	// how long the oldest change of any kind has been waiting.
	LagRecords uint64
	Lag        time.Duration

	Uploads, UploadedBytes uint64
	Failures               uint64 // attempts at anything in the store that failed
	Removed                uint64 // objects
	Skipped                uint64 // records that were gone before they could be uploaded
	BadObjects             int    // found missing or damaged at the last look

	// Err is why nothing can be uploaded at present, or nil.
	Err error
}

// Stats returns the current values.
func (a *Archiver) Stats() Stats {
	m := a.store
	stats := Stats{Uploads: m.puts.Load(), UploadedBytes: m.bytes.Load(), Failures: m.failures.Load(), Removed: m.deletes.Load()}
	a.mu.Lock()
	stats.Skipped, stats.BadObjects, stats.Err = a.skipped, a.badObjects, a.failure
	if !a.catalogSince.IsZero() {
		stats.Lag = time.Since(a.catalogSince)
	}
	behind := slices.Collect(maps.Keys(a.behind))
	a.mu.Unlock()
	for _, t := range behind {
		records, age := a.lagOf(t)
		stats.LagRecords, stats.Lag = stats.LagRecords+records, max(stats.Lag, age)
	}
	return stats
}

func (a *Archiver) lagOf(t *topic) (records uint64, age time.Duration) {
	if !isDurable(t.log.Spec().Class) {
		return 0, 0
	}
	a.mu.Lock()
	p, behind, since := t.progress, a.behind[t], t.behindSince()
	a.mu.Unlock()
	if !behind {
		return 0, 0
	}
	if !isClosed(a.claimed) {
		p.passed = t.log.Bookmarks()[routers.FollowerBookmark].Passed // the last run's word is all there is
	}
	for _, s := range t.log.Streams() {
		if a.owes(t, &p, &s) {
			// Positions may skip, so they can only bound the count.
			records += min(uint64(s.Through-min(s.Through, p.passed.At(s.ID))), s.Records)
		}
	}
	return records, time.Since(since)
}

// metered counts what is done in a store.
type metered struct {
	objstore.Store
	puts, bytes, deletes, failures atomic.Uint64
}

func (m *metered) note(err error) error {
	if err != nil && !errors.Is(err, objstore.ErrNotFound) && !errors.Is(err, objstore.ErrExists) && !errors.Is(err, context.Canceled) {
		m.failures.Add(1)
	}
	return err
}

func (m *metered) Put(ctx context.Context, name string, data []byte) error {
	err := m.Store.Put(ctx, name, data)
	if err == nil {
		m.puts.Add(1)
		m.bytes.Add(uint64(len(data)))
	}
	return m.note(err)
}

func (m *metered) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	data, err := m.Store.Get(ctx, name, offset, length)
	return data, m.note(err)
}

func (m *metered) List(ctx context.Context, folder string) ([]objstore.Object, error) {
	objects, err := m.Store.List(ctx, folder)
	return objects, m.note(err)
}

func (m *metered) Delete(ctx context.Context, name string) error {
	err := m.Store.Delete(ctx, name)
	if err == nil {
		m.deletes.Add(1)
	}
	return m.note(err)
}
