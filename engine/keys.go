package engine

import (
	"sort"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// key remembers the append that used an idempotency key. Only a 128-bit hash of
// the key is kept, so each costs the same however long it is.
type key struct {
	hash        xxh3.Uint128
	time        int64
	first, last record.Seq
	end         record.Point
}

// keyring is a topic's keys, oldest first.
type keyring struct {
	queue   []key
	byHash  map[xxh3.Uint128]uint64 // index in queue, plus expired
	expired uint64
	saved   record.Seq // the key file has the keys up to here
	void    record.Seq // those up to here are of records that a restart emptied
}

func (k *keyring) find(hash xxh3.Uint128) (key, bool) {
	if i, ok := k.byHash[hash]; ok {
		return k.queue[i-k.expired], true
	}
	return key{}, false
}

// after returns the keys of appends after seq.
func (k *keyring) after(seq record.Seq) []key {
	return k.queue[sort.Search(len(k.queue), func(i int) bool { return k.queue[i].first > seq }):]
}

// between returns the keys of appends after one seq and up to another. They stay
// valid without the lock.
func (k *keyring) between(after, through record.Seq) []key {
	keys := k.after(after)
	return keys[:max(len(keys)-len(k.after(through)), 0)]
}

// The methods below are called with mu held.

func (t *Topic) keyExpired(time, now int64) bool { return time+t.spec.KeyWindow.Milliseconds() <= now }

// repeatOf returns the append that used this key within the window.
func (t *Topic) repeatOf(text string) (Appended, bool) {
	if text == "" {
		return Appended{}, false
	}
	k, ok := t.keys.find(xxh3.HashString128(text))
	if !ok || t.keyExpired(k.time, t.engine.now()) {
		return Appended{}, false
	}
	return Appended{First: k.first, Last: k.last, Head: t.log.head(), End: k.end, Deduped: true}, true
}

// rememberKey notes the key of a direct write, whichever node took it.
func (t *Topic) rememberKey(e *record.Entry) {
	if e.Key == "" || e.IsCopy() || e.Seq <= t.keys.saved {
		return
	}
	if _, known := t.repeatOf(e.Key); !known {
		t.addKey(key{xxh3.HashString128(e.Key), e.Time, e.Seq, e.Last, record.Point{Stream: e.Stream, Position: e.End()}})
	}
}

func (t *Topic) addKey(k key) {
	if t.keyExpired(k.time, t.engine.now()) {
		return
	}
	if t.keys.byHash == nil {
		t.keys.byHash = map[xxh3.Uint128]uint64{}
	}
	t.keys.byHash[k.hash] = t.keys.expired + uint64(len(t.keys.queue))
	t.keys.queue = append(t.keys.queue, k)
	t.engine.keys.Add(1)
}

func (t *Topic) expireKeys(now int64) {
	ring := &t.keys
	for len(ring.queue) > 0 && t.keyExpired(ring.queue[0].time, now) {
		if hash := ring.queue[0].hash; ring.byHash[hash] == ring.expired {
			delete(ring.byHash, hash)
		}
		ring.queue = ring.queue[1:]
		ring.expired++
		t.engine.keys.Add(-1)
	}
	if len(ring.queue) == 0 {
		ring.queue, ring.byHash = nil, nil
	}
}
