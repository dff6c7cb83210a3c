package engine

import (
	"encoding/binary"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// keyrings is what a topic remembers of single writes.
//
// Within the topic's window an idempotency key turns a retry away. In a cluster it
// has a second use, to recognise a twin: the same write, taken by another node
// before the two could talk. For that it is kept until every peer's writes from
// its window have arrived. Routers' copies have keys too, and go by the window of the
// topic that was written to, so that they are twins just if their originals are. Keys
// that are kept only for twins may use half of Options.MaxKeys.
//
// A sender's frame is recognised by its run. It has a key only to say where the
// write is when a twin comes, and such keys may number a quarter of MaxKeys.
type keyrings struct {
	texts, frames keyring
	saved         record.Seq // the key file has the keys up to here
	void          record.Seq // those up to here are of records that the log no longer accounts for
}

// frameWindow is how far apart in time two nodes usually take one frame.
const frameWindow = 15_000 // ms

// The hashes tell apart the copies that came by different paths.
func keyHash(text string, path uint64) xxh3.Uint128 { return xxh3.HashString128Seed(text, path) }

func frameHash(mark record.SenderMark, path uint64) xxh3.Uint128 {
	var name [24]byte
	copy(name[:], mark.Run[:])
	binary.LittleEndian.PutUint64(name[16:], mark.Frame)
	return xxh3.Hash128Seed(name[:], ^path)
}

// SetKeyHorizon says that this node has all that its peers wrote before this time.
func (e *Engine) SetKeyHorizon(unixMillis int64) { e.keyHorizon.Store(unixMillis) }

func (e *Engine) remembered() int64 { return e.keys.Load() + e.frames.Load() }

// expectsTwins reports whether there are peers, and room for keys on their account.
func (e *Engine) expectsTwins() bool {
	return !e.alone.Load() && (e.options.MaxKeys == 0 || e.keys.Load() < int64(e.options.MaxKeys/2))
}

// frameCutoff is the latest origin time of a frame's key that may be forgotten.
func (e *Engine) frameCutoff() int64 {
	if e.alone.Load() {
		return math.MaxInt64
	}
	return min(e.now(), e.keyHorizon.Load()) - frameWindow
}

// The methods below are called with mu held.

// keyCutoff is the latest origin time of a key that may be forgotten.
func (t *Topic) keyCutoff() int64 {
	now, window := t.engine.now(), t.keyWindow.Load()
	if t.engine.expectsTwins() {
		now = min(now, t.engine.keyHorizon.Load())
		for i := range t.streams {
			window = max(window, t.windowOf(t.streams[i].Route))
		}
	}
	if window == 0 {
		return math.MaxInt64
	}
	return now - window
}

// windowOf is the key window, in milliseconds, of the writes that came by a route.
func (t *Topic) windowOf(route record.Route) int64 {
	if route.Router != 0 {
		if start := t.engine.Topic(route.Start); start != nil {
			return start.keyWindow.Load()
		}
	}
	return t.keyWindow.Load()
}

// nameOf returns what a repeat of b's write would have in common with it.
func (t *Topic) nameOf(b *record.Batch) (name xxh3.Uint128, named bool) {
	switch {
	case b.Mark.IsSet():
		return frameHash(b.Mark, b.Route.Path), true
	case b.Key != "" && t.windowOf(b.Route) > 0:
		return keyHash(b.Key, b.Route.Path), true
	}
	return name, false
}

// repeatOf returns, as Deduped, the write that w repeats.
func (t *Topic) repeatOf(w *Write) Appended {
	var k *key
	switch {
	case w.Mark.IsSet():
		span := t.runs.find(w.Mark, 0)
		if span == nil {
			break
		}
		if k = t.keys.frames.find(frameHash(w.Mark, 0), func(*key) bool { return true }); k == nil {
			return Appended{First: span.seq, Last: span.seq, Head: t.log.head(), End: span.end, Deduped: true}
		}
	case w.Key != "" && t.spec.KeyWindow > 0:
		cutoff := t.engine.now() - t.spec.KeyWindow.Milliseconds()
		k = t.keys.texts.find(keyHash(w.Key, 0), func(k *key) bool { return k.time > cutoff })
	}
	if k == nil {
		return Appended{}
	}
	end := record.Point{Stream: k.start.Stream, Position: k.start.Position + record.Position(k.last-k.first)}
	return Appended{First: k.first, Last: k.last, Head: t.log.head(), End: end, Deduped: true}
}

// twinOf returns what b should have as its Twin. It must have a name.
func (t *Topic) twinOf(b *record.Batch) record.Point {
	name, _ := t.nameOf(b)
	ring, window := &t.keys.texts, t.windowOf(b.Route)
	if b.Mark.IsSet() {
		ring, window = &t.keys.frames, math.MaxInt64
	}
	if ring.has(name, b.Start()) {
		return record.Point{} // another part of a write that is shown
	}
	first := ring.find(name, func(k *key) bool {
		// One stream cannot have taken the same write twice.
		return k.start.Stream != b.Stream && max(k.time-b.OriginTime, b.OriginTime-k.time) < window
	})
	if first != nil {
		return first.start
	}
	if span := t.runs.find(b.Mark, b.Route.Path); span != nil && span.end.Stream != b.Stream {
		return b.Start()
	}
	return record.Point{}
}

// remember notes the name of a write that is shown, whichever node took it.
func (t *Topic) remember(e *record.Entry) {
	name, named := t.nameOf(&e.Batch)
	if !named || e.IsHidden() || e.IsCopy() && t.engine.alone.Load() {
		return
	}
	k := key{hash: name, isFrame: e.Mark.IsSet(), time: e.OriginTime, first: e.Seq, last: e.Last, start: e.Start()}
	ring := &t.keys.texts
	if k.isFrame {
		ring = &t.keys.frames
		t.engine.runs.Add(t.runs.add(e))
	} else if e.IsCopy() && !t.engine.expectsTwins() {
		return
	}
	if e.Seq > t.keys.saved && !ring.has(name, k.start) {
		t.addKey(k)
	}
}

func (t *Topic) addKey(k key) {
	switch e := t.engine; {
	case !k.isFrame && k.time > t.keyCutoff():
		t.keys.texts.add(k)
		e.keys.Add(1)
	case k.isFrame && k.time > e.frameCutoff() && (e.options.MaxKeys == 0 || e.frames.Load() < int64(e.options.MaxKeys/4)):
		t.keys.frames.add(k)
		e.frames.Add(1)
	}
}

func (t *Topic) expireKeys() {
	if e, queue := t.engine, t.keys.texts.queue; len(queue) > 0 {
		// Keys go in order, so one from a clock that was far ahead holds up all the
		// later ones. It may be this clock that is wrong, so that waits until room is short.
		crowded := e.options.MaxKeys > 0 && e.keys.Load() >= int64(e.options.MaxKeys/2)
		if now := e.now(); crowded && queue[0].time-now > t.spec.KeyWindow.Milliseconds() {
			for i := range queue {
				queue[i].time = min(queue[i].time, now)
			}
		}
		t.engine.keys.Add(-t.keys.texts.expire(t.keyCutoff()))
	}
	if len(t.keys.frames.queue) > 0 {
		t.engine.frames.Add(-t.keys.frames.expire(t.engine.frameCutoff()))
	}
}

// forgetWrites makes every key and mark new again.
func (t *Topic) forgetWrites() {
	t.engine.keys.Add(-t.keys.texts.expire(math.MaxInt64))
	t.engine.frames.Add(-t.keys.frames.expire(math.MaxInt64))
	t.expireRuns(math.MaxInt64)
}
