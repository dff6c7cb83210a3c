package engine

import (
	"sort"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// key remembers where the write is that had an idempotency key, or that a sender's
// frame carried. Only a 128-bit hash of that name is kept, so each costs the same.
type key struct {
	hash        xxh3.Uint128
	isFrame     bool
	time        int64 // at the origin
	first, last record.Seq
	start       record.Point
	previous    uint64 // the number of an earlier use of the name; zero: none
}

// keyring is keys in the order of the log, numbered from 1.
type keyring struct {
	queue   []key
	newest  map[xxh3.Uint128]uint64
	expired uint64 // how many have left the queue
}

func (r *keyring) add(k key) {
	if r.newest == nil {
		r.newest = map[xxh3.Uint128]uint64{}
	}
	k.previous = r.newest[k.hash]
	r.queue = append(r.queue, k)
	r.newest[k.hash] = r.expired + uint64(len(r.queue))
}

// find returns the latest use of a name that ok accepts.
func (r *keyring) find(hash xxh3.Uint128, ok func(*key) bool) *key {
	for number := r.newest[hash]; number > r.expired; {
		use := &r.queue[number-r.expired-1]
		if ok(use) {
			return use
		}
		number = use.previous
	}
	return nil
}

// has reports whether the write that starts there is known under this name.
func (r *keyring) has(hash xxh3.Uint128, start record.Point) bool {
	return r.find(hash, func(k *key) bool { return k.start == start }) != nil
}

// after returns the keys of writes after seq.
func (r *keyring) after(seq record.Seq) []key {
	return r.queue[sort.Search(len(r.queue), func(i int) bool { return r.queue[i].first > seq }):]
}

// between returns the keys of writes after one seq and up to another.
func (r *keyring) between(after, through record.Seq) []key {
	keys := r.after(after)
	return keys[:max(len(keys)-len(r.after(through)), 0)]
}

// expire forgets the leading keys whose time is up to cutoff, and counts them.
func (r *keyring) expire(cutoff int64) (count int64) {
	for len(r.queue) > 0 && r.queue[0].time <= cutoff {
		if r.expired++; r.newest[r.queue[0].hash] == r.expired {
			delete(r.newest, r.queue[0].hash)
		}
		r.queue = r.queue[1:]
		count++
	}
	if len(r.queue) == 0 {
		r.queue, r.newest = nil, nil
	}
	return count
}
