package engine

import (
	"cmp"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Stream is what a log knows of one stream.
type Stream struct {
	ID     record.StreamID
	Origin record.MemberID
	Route  record.Route

	Records uint64          // that have arrived here, whatever became of them
	Through record.Position // the last position counted in Records
	Time    int64           // the latest origin time
	Retired bool            // it has ended, and no node has a record of it left
	// Returned says that the stream is this node's, but that the log has got some of it
	// back from elsewhere. What was made of those records may be elsewhere too.
	Returned bool
}

func (t *Topic) findStream(id record.StreamID) (int, bool) {
	return slices.BinarySearchFunc(t.streams, id, func(s Stream, id record.StreamID) int { return cmp.Compare(s.ID, id) })
}

// streamOf finds b's stream, or adds it.
func (t *Topic) streamOf(b *record.Batch) *Stream {
	i, known := t.findStream(b.Stream)
	if !known {
		t.streams = slices.Insert(t.streams, i, Stream{ID: b.Stream, Origin: b.Origin, Route: b.Route})
	}
	return &t.streams[i]
}

// noteFromPeer is told of what a peer has brought, before a reader can see it.
func (t *Topic) noteFromPeer(b *record.Batch) {
	if b.Origin == t.engine.options.Member {
		t.streamOf(b).Returned = true
	}
}

func (t *Topic) noteStream(e *record.Entry) {
	if e.Stream == 0 {
		return
	}
	// A replay, or a copy made again, may bring what was counted before a crash.
	if s := t.streamOf(&e.Batch); e.End() > s.Through {
		s.Records += min(uint64(e.Records.Len()), uint64(e.End()-s.Through))
		s.Through, s.Time, s.Retired = e.End(), max(s.Time, e.OriginTime), false
	}
}

func (t *Topic) hasForeignStream() bool {
	return slices.ContainsFunc(t.streams, func(s Stream) bool { return s.Origin != t.engine.options.Member })
}

// directWrites is the log's vector without copies, retired streams and one more.
func (t *Topic) directWrites(except record.StreamID) (v record.Vector) {
	for _, s := range t.streams {
		if s.ID != except && s.Route.Router == 0 && !s.Retired {
			v.Advance(s.ID, t.log.vector().At(s.ID))
		}
	}
	return v
}

// Streams returns the streams that the log has seen, by id.
func (t *Topic) Streams() []Stream {
	t.awaitLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.streams)
}

// Vector says exactly which records the log has had. It must not be changed.
func (t *Topic) Vector() record.Vector {
	t.awaitLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.log.vector()
}

// Accounted is the vector, carried on over the deleted positions that follow it,
// which need never arrive. It must not be changed.
func (t *Topic) Accounted() record.Vector {
	t.awaitLoad()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.log.accounted()
}

func (v *view) accounted() record.Vector {
	vector := v.vector()
	for stream := range v.deleted {
		if at := v.accountedIn(stream); at > vector.At(stream) {
			vector = vector.With(stream, at)
		}
	}
	return vector
}

func (v *view) accountedIn(stream record.StreamID) record.Position {
	at := v.vector().At(stream)
	if rest := v.deleted[stream].From(at + 1); len(rest) > 0 && rest[0].After <= at {
		return rest[0].Last
	}
	return at
}

// MayResume reports whether ResumeStreams would ask about the topic.
func (t *Topic) MayResume() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.own != 0 && !t.continues
}

// ResumeStreams lets topics go on with the streams that they wrote before the
// node was started, rather than open new ones, which keeps vectors short. A
// position must never be used twice, so safe is asked about each stream that may
// be whole, and must answer true only if no peer can be beyond that point.
func (e *Engine) ResumeStreams(safe func(record.TopicID, record.Point) bool) {
	for _, t := range e.Topics() {
		t.mu.Lock()
		if t.own != 0 && !t.continues {
			if t.continues = safe(t.id, record.Point{Stream: t.own, Position: t.log.vector().At(t.own)}); !t.continues {
				t.own = 0
				t.markDirty()
			}
		}
		t.mu.Unlock()
	}
}

// EndStream makes the next append open a new stream.
func (t *Topic) EndStream() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.own != 0 {
		t.own, t.continues = 0, false
		t.markDirty()
	}
}
