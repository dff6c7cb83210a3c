package engine

import (
	"math"
	"sort"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// key remembers the write that used an idempotency key. Only a 128-bit hash of
// the key is kept, so each costs the same however long it is.
//
// Within the topic's window a key turns a retry away. In a cluster it has a
// second use, to recognise a twin: the same write, taken by another node before
// the two could talk. For that it is kept until every peer's writes from its
// window have arrived, and routers' copies have keys too. Keys that are kept only
// for twins may use half of Options.MaxKeys.
type key struct {
	hash        xxh3.Uint128
	time        int64 // at the origin
	first, last record.Seq
	start       record.Point
	previous    uint64 // the number of an earlier use of the key; zero: none
}

// keyHash tells apart the copies that came by different paths.
func keyHash(text string, path uint64) xxh3.Uint128 { return xxh3.HashString128Seed(text, path) }

// keyring is a topic's keys in the order of the log, numbered from 1.
type keyring struct {
	queue   []key
	newest  map[xxh3.Uint128]uint64
	expired uint64     // how many have left the queue
	saved   record.Seq // the key file has the keys up to here
	void    record.Seq // those up to here are of records that the log no longer accounts for
}

// find returns the latest use of a key that ok accepts.
func (k *keyring) find(hash xxh3.Uint128, ok func(*key) bool) *key {
	for number := k.newest[hash]; number > k.expired; {
		use := &k.queue[number-k.expired-1]
		if ok(use) {
			return use
		}
		number = use.previous
	}
	return nil
}

// after returns the keys of writes after seq.
func (k *keyring) after(seq record.Seq) []key {
	return k.queue[sort.Search(len(k.queue), func(i int) bool { return k.queue[i].first > seq }):]
}

// between returns the keys of writes after one seq and up to another. They stay
// valid without the lock.
func (k *keyring) between(after, through record.Seq) []key {
	keys := k.after(after)
	return keys[:max(len(keys)-len(k.after(through)), 0)]
}

// SetKeyHorizon says that this node has all that its peers wrote before this time.
func (e *Engine) SetKeyHorizon(unixMillis int64) { e.keyHorizon.Store(unixMillis) }

// expectsTwins reports whether there are peers, and room for keys on their account.
func (e *Engine) expectsTwins() bool {
	return !e.alone.Load() && (e.options.MaxKeys == 0 || e.keys.Load() < int64(e.options.MaxKeys/2))
}

// The methods below are called with mu held.

// keyCutoff is the latest origin time of a key that may be forgotten.
func (t *Topic) keyCutoff() int64 {
	if t.spec.KeyWindow == 0 {
		return math.MaxInt64
	}
	now := t.engine.now()
	if t.engine.expectsTwins() {
		now = min(now, t.engine.keyHorizon.Load())
	}
	return now - t.spec.KeyWindow.Milliseconds()
}

// repeatOf returns the write that used this key within the window.
func (t *Topic) repeatOf(text string) (Appended, bool) {
	if text == "" || t.spec.KeyWindow == 0 {
		return Appended{}, false
	}
	cutoff := t.engine.now() - t.spec.KeyWindow.Milliseconds()
	k := t.keys.find(keyHash(text, 0), func(k *key) bool { return k.time > cutoff })
	if k == nil {
		return Appended{}, false
	}
	end := record.Point{Stream: k.start.Stream, Position: k.start.Position + record.Position(k.last-k.first)}
	return Appended{First: k.first, Last: k.last, Head: t.log.head(), End: end, Deduped: true}, true
}

// twinOf returns where the write starts that b is the twin of, or the zero Point.
func (t *Topic) twinOf(b *record.Batch) record.Point {
	hash, window := keyHash(b.Key, b.Route.Path), t.spec.KeyWindow.Milliseconds()
	if t.keys.find(hash, func(k *key) bool { return k.start == b.Start() }) != nil {
		return record.Point{} // another part of a write that is shown
	}
	first := t.keys.find(hash, func(k *key) bool {
		// One stream cannot have taken the same write twice.
		return k.start.Stream != b.Stream && max(k.time-b.OriginTime, b.OriginTime-k.time) < window
	})
	if first == nil {
		return record.Point{}
	}
	return first.start
}

// rememberKey notes the key of a write that is shown, whichever node took it.
func (t *Topic) rememberKey(e *record.Entry) {
	if e.Key == "" || e.IsHidden() || e.Seq <= t.keys.saved || e.IsCopy() && !t.engine.expectsTwins() {
		return
	}
	hash := keyHash(e.Key, e.Route.Path)
	if t.keys.find(hash, func(k *key) bool { return k.start == e.Start() }) == nil {
		t.addKey(key{hash: hash, time: e.OriginTime, first: e.Seq, last: e.Last, start: e.Start()})
	}
}

func (t *Topic) addKey(k key) {
	ring := &t.keys
	if k.time <= t.keyCutoff() {
		return
	}
	if ring.newest == nil {
		ring.newest = map[xxh3.Uint128]uint64{}
	}
	k.previous = ring.newest[k.hash]
	ring.queue = append(ring.queue, k)
	ring.newest[k.hash] = ring.expired + uint64(len(ring.queue))
	t.engine.keys.Add(1)
}

func (t *Topic) expireKeys() {
	ring := &t.keys
	for len(ring.queue) > 0 && ring.queue[0].time <= t.keyCutoff() {
		if ring.expired++; ring.newest[ring.queue[0].hash] == ring.expired {
			delete(ring.newest, ring.queue[0].hash)
		}
		ring.queue = ring.queue[1:]
		t.engine.keys.Add(-1)
	}
	if len(ring.queue) == 0 {
		ring.queue, ring.newest = nil, nil
	}
}
