package engine

import (
	"maps"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
)

// savedTopic is a topic in a snapshot. It leaves out the tail, so it is right
// whether or not the tail could be saved.
type savedTopic struct {
	spec     Spec
	revision uint64
	class    record.Class
	// reserved is the highest seq that may be used before the next snapshot. After
	// a loss of writes the log goes on from there, so no seq is used twice.
	reserved            record.Seq
	own                 record.StreamID
	fellBack            fallback
	keysSaved, keysVoid record.Seq
	scan                scanPoint

	trim
	missing   record.Set
	base      segment.Extent
	segments  []*part
	streams   []Stream
	bookmarks map[record.RouterID]Bookmark
	twins     []twin
	runs      runs
}

// savedForm is the topic as it should be found after a restart in this class.
// The caller holds upkeepMu and mu.
func (t *Topic) savedForm(class record.Class) savedTopic {
	log, segments := &t.log, t.log.segments()
	s := savedTopic{
		spec: t.spec, revision: t.revision, class: class, own: t.own, fellBack: t.fellBack,
		keysSaved: log.before(segments).Last, keysVoid: t.keys.void, scan: t.files.scan,
		trim: trim{log.front, log.lost, log.deleted}, missing: log.missing,
		base: log.base, segments: log.parts[:segments], streams: t.streams, bookmarks: t.bookmarks, runs: t.runs,
	}
	stored := s.keysSaved
	s.twins = t.twins.prune(log.front, stored)
	if class == record.Ephemeral {
		stored = log.head()
		if log.front <= stored {
			s.lost.last[record.Restart], s.lost.vector = stored, s.lost.vector.Join(log.vector())
			s.lost.missed += uint64(t.live.records)
		}
		s.front, s.deleted, s.base, s.segments, s.twins = stored+1, nil, log.open.Emptied(), nil, nil
		s.keysSaved, s.scan, s.runs = t.keys.saved, scanPoint{fresh: t.files.next}, runs{}
	}
	s.reserved = max(t.reserved, stored+t.engine.options.sizes.reserve)
	return s
}

// append adds the fields in the order of their declaration. A segment is
//
//	number | size | flags: sealed | extent | live records | live bytes
func (s *savedTopic) append(b []byte) []byte {
	b = append(record.AppendUint(s.spec.append(record.AppendID(b, s.spec.ID)), s.revision), byte(s.class))
	b = record.AppendID(record.AppendUint(b, s.reserved), s.own)
	b = record.AppendUint(record.AppendUint(b, s.fellBack.run), s.fellBack.seq)
	b = record.AppendUint(record.AppendUint(b, s.keysSaved), s.keysVoid)
	b = record.AppendUint(record.AppendUint(record.AppendUint(b, s.scan.resume), s.scan.offset), s.scan.fresh)
	b = s.base.Append(s.missing.Append(s.trim.append(b)))
	b = record.AppendUint(b, len(s.segments))
	for _, p := range s.segments {
		b = record.AppendFlags(record.AppendUint(record.AppendUint(b, p.file.Number), p.file.Size), p.file.Sealed)
		b = record.AppendUint(record.AppendUint(p.Append(b), p.live.records), p.live.bytes)
	}
	b = record.AppendUint(b, len(s.streams))
	for _, st := range s.streams {
		b = record.AppendFlags(record.AppendID(record.AppendID(b, st.ID), st.Origin), st.Route.Router != 0, st.Route.Cyclic, st.Retired, st.Returned)
		if st.Route.Router != 0 {
			b = st.Route.Append(b)
		}
		b = record.AppendUint(record.AppendUint(record.AppendUint(b, st.Records), st.Through), st.Time)
	}
	b = record.AppendUint(b, len(s.bookmarks))
	for _, router := range slices.Sorted(maps.Keys(s.bookmarks)) {
		mark := s.bookmarks[router]
		b = record.AppendFlags(record.AppendUint(mark.Passed.Append(record.AppendID(b, router)), mark.Capped), mark.Held)
	}
	b = record.AppendUint(b, len(s.twins))
	for _, pair := range s.twins {
		b = pair.append(b)
	}
	return s.runs.append(b)
}

func decodeSavedTopic(b []byte) (*savedTopic, error) {
	d := record.NewDecoder(b)
	s := &savedTopic{
		spec: decodeSpec(d, record.TopicID(d.ID())), revision: d.Uint(), class: record.Class(d.Byte()),
		reserved: record.Seq(d.Uint()), own: record.StreamID(d.ID()), fellBack: fallback{d.Uint(), record.Seq(d.Uint())},
		keysSaved: record.Seq(d.Uint()), keysVoid: record.Seq(d.Uint()), scan: scanPoint{d.Uint(), d.Int(), d.Uint()},
		trim: decodeTrim(d), missing: d.Set(), base: segment.DecodeExtent(d),
	}
	d.Require(s.class.Valid())
	last := s.base.Last
	for range d.Len(13) {
		p := &part{file: segment.File{Name: segment.Name{Topic: s.spec.ID, Number: d.Uint()}, Size: d.Int()}}
		d.Flags(&p.file.Sealed)
		p.Extent, p.live = segment.DecodeExtent(d), tally{d.Int(), d.Int()}
		d.Require(p.isSegment() && p.First == last+1 && p.Last >= p.First)
		s.segments, last = append(s.segments, p), p.Last
	}
	for range d.Len(20) {
		st, isCopy := Stream{ID: record.StreamID(d.ID()), Origin: record.MemberID(d.ID())}, false
		if d.Flags(&isCopy, &st.Route.Cyclic, &st.Retired, &st.Returned); isCopy {
			d.Route(&st.Route)
		}
		st.Records, st.Through, st.Time = d.Uint(), record.Position(d.Uint()), d.Int()
		s.streams = append(s.streams, st)
	}
	for range d.Len(11) {
		if s.bookmarks == nil {
			s.bookmarks = map[record.RouterID]Bookmark{}
		}
		router, mark := record.RouterID(d.ID()), Bookmark{Passed: d.Vector(), Capped: d.Uint()}
		d.Flags(&mark.Held)
		s.bookmarks[router] = mark
	}
	for range d.Len(20) {
		s.twins = append(s.twins, decodeTwin(d))
	}
	s.runs = decodeRuns(d)
	return s, d.Finish()
}

// topic returns the topic as the snapshot has it.
func (s *savedTopic) topic(e *Engine) *Topic {
	t := e.newTopic(s.spec, s.revision)
	t.class, t.reserved, t.own, t.fellBack = s.class, s.reserved, s.own, s.fellBack
	t.streams, t.bookmarks, t.keys.saved, t.keys.void = s.streams, s.bookmarks, s.keysSaved, s.keysVoid
	t.log = view{base: s.base, parts: s.segments, front: s.front, deleted: s.deleted, lost: s.lost, missing: s.missing}
	t.log.open.Extent = t.log.before(len(s.segments)).Next()
	t.files = topicFiles{written: t.log.head(), next: s.scan.fresh, scan: s.scan}
	t.runs = s.runs
	e.runs.Add(int64(len(s.runs.byName)))
	for _, pair := range s.twins {
		t.twins.add(pair)
	}
	for _, p := range s.segments {
		t.addLive(p.live)
		t.wasteful = t.wasteful || p.live.records < p.Records
	}
	return t
}
