package engine

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Streams pile up over the years, and a cursor would name every one. So a stream
// that has ended, and of which no node has a record left, is retired, and cursors
// that have passed it leave it out. They keep a digest of those that retention
// took from, since a reader who never saw such a stream is owed a tombstone.

// isSpent reports whether nothing of a stream, which ends at end, is left to read.
func (v *view) isSpent(end record.Point) bool {
	return v.front > v.head() || v.before(v.indexOf(v.front)).End.At(end.Stream) >= end.Position ||
		v.deleted[end.Stream].Covers(record.Range{After: v.lost.vector.At(end.Stream), Last: end.Position})
}

// SpentStreams returns the ends of the streams of which nothing is left to read,
// except one that this node may write to again.
func (t *Topic) SpentStreams() (spent record.Vector) {
	t.awaitLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, end := range t.log.accounted() {
		if end.Stream != t.own && t.log.isSpent(end) {
			spent = append(spent, end)
		}
	}
	return spent
}

// Retire says that a stream has ended and is spent on every node.
func (t *Topic) Retire(stream record.StreamID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i, ok := t.findStream(stream); ok {
		t.streams[i].Retired = true
		t.markDirty()
	}
}

// weight is what a stream adds to a cursor's digest.
func (v *view) weight(stream record.StreamID) uint64 {
	if v.lost.vector.At(stream) == 0 {
		return 0
	}
	return uint64(stream)
}

// shorten takes the retired streams out of seen, in place. One stays if the reader
// had more of it from a disk that is gone, since a restore may bring that back.
func (t *Topic) shorten(v *view, seen record.Vector) (short record.Vector, dropped uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	short = slices.DeleteFunc(seen, func(p record.Point) bool {
		i, known := t.findStream(p.Stream)
		drop := known && t.streams[i].Retired && p.Position >= t.streams[i].Through && p.Position <= v.accountedIn(p.Stream)
		if drop {
			dropped += v.weight(p.Stream)
		}
		return drop
	})
	return short, dropped
}

// lengthen returns a cursor's vector with the streams that it has dropped. If the
// digest shows that the reader has missed one, it leaves out all that could be it.
func (v *view) lengthen(c *Cursor) record.Vector {
	var harmless, lossy record.Vector
	var digest uint64
	for _, end := range v.vector() {
		if c.seen.At(end.Stream) > 0 || !v.isSpent(end) {
			continue
		}
		if weight := v.weight(end.Stream); weight == 0 {
			harmless = append(harmless, end)
		} else {
			lossy, digest = append(lossy, end), digest+weight
		}
	}
	if digest != c.dropped {
		lossy = nil
	}
	return c.seen.Join(harmless).Join(lossy)
}
