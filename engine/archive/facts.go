package archive

import (
	"cmp"
	"maps"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// LogID names the records of a topic in the archive. A topic that is mirrored to
// all has one log, with no holder. Any other has one for each member, since each
// has its own records, deletes and retention.
type LogID struct {
	Topic  record.TopicID
	Holder record.MemberID
}

func (a LogID) compare(b LogID) int {
	return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Holder, b.Holder))
}

// Source is where a stream's records come from.
type Source struct {
	Origin record.MemberID
	Route  record.Route
}

// Log is what is known about a log. Its sets and vectors are never changed in place.
type Log struct {
	Sources map[record.StreamID]Source
	// Stored is the positions that have been uploaded, or had no record to upload.
	Stored  record.Set
	Deleted record.Set
	// Skipped is the end of each stream's last gap: of records that an uploader was too
	// late for, or that never got to its log.
	Skipped record.Vector
	// Evicted is how far retention has gone on each member, and Expired how far it
	// is settled that it has gone on all.
	Evicted map[record.MemberID]record.Vector
	Expired record.Vector
	Dropped bool // the topic has been deleted
}

// Facts is what objects say, but for the records and the catalog.
type Facts struct {
	Logs map[LogID]*Log
	// Heirs gives, for a holder, the members that were restored from its logs.
	Heirs map[record.MemberID][]record.MemberID
}

// newFacts returns facts that say nothing.
func newFacts() Facts {
	return Facts{Logs: map[LogID]*Log{}, Heirs: map[record.MemberID][]record.MemberID{}}
}

// Log returns a log, which it adds if need be.
func (f Facts) Log(id LogID) *Log {
	if f.Logs[id] == nil {
		f.Logs[id] = &Log{Sources: map[record.StreamID]Source{}, Evicted: map[record.MemberID]record.Vector{}}
	}
	return f.Logs[id]
}

// addHeir notes that heir was restored from holder's logs.
func (f Facts) addHeir(holder, heir record.MemberID) {
	if !slices.Contains(f.Heirs[holder], heir) {
		f.Heirs[holder] = append(f.Heirs[holder], heir)
	}
}

// mergeFacts returns new facts that say what all the parts do.
func mergeFacts(parts []Facts) Facts {
	all := newFacts()
	stored, deleted := map[*Log][]record.Set{}, map[*Log][]record.Set{}
	for _, part := range parts {
		for id, from := range part.Logs {
			to := all.Log(id)
			maps.Copy(to.Sources, from.Sources)
			stored[to], deleted[to] = append(stored[to], from.Stored), append(deleted[to], from.Deleted)
			for member, evicted := range from.Evicted {
				to.Evicted[member] = to.Evicted[member].Join(evicted)
			}
			to.Skipped = to.Skipped.Join(from.Skipped)
			to.Expired, to.Dropped = to.Expired.Join(from.Expired), to.Dropped || from.Dropped
		}
		for holder, heirs := range part.Heirs {
			for _, heir := range heirs {
				all.addHeir(holder, heir)
			}
		}
	}
	for _, log := range all.Logs {
		log.Stored, log.Deleted = record.UnionOf(stored[log]), record.UnionOf(deleted[log])
	}
	return all
}

// append adds a count of logs, each as below, and then a count of pairs of a
// holder's id and its heir's.
//
//	topic id | holder id | flags: dropped | stored set | deleted set | skipped vector | expired vector
//	count | (member id | evicted vector)...
//	count | (stream id | origin id | flags: copy, cyclic | if copy, the route)...
func (f Facts) append(b []byte) []byte {
	b = record.AppendUint(b, len(f.Logs))
	for _, id := range slices.SortedFunc(maps.Keys(f.Logs), LogID.compare) {
		log := f.Logs[id]
		b = record.AppendFlags(id.append(b), log.Dropped)
		b = log.Expired.Append(log.Skipped.Append(log.Deleted.Append(log.Stored.Append(b))))
		b = record.AppendUint(b, len(log.Evicted))
		for _, member := range slices.Sorted(maps.Keys(log.Evicted)) {
			b = log.Evicted[member].Append(record.AppendID(b, member))
		}
		b = record.AppendUint(b, len(log.Sources))
		for _, stream := range slices.Sorted(maps.Keys(log.Sources)) {
			b = log.Sources[stream].append(record.AppendID(b, stream))
		}
	}
	var pairs []byte
	for _, holder := range slices.Sorted(maps.Keys(f.Heirs)) {
		for _, heir := range slices.Sorted(slices.Values(f.Heirs[holder])) {
			pairs = record.AppendID(record.AppendID(pairs, holder), heir)
		}
	}
	return append(record.AppendUint(b, len(pairs)/16), pairs...)
}

func decodeFacts(d *record.Decoder) Facts {
	f := newFacts()
	for range d.Len(23) {
		log := f.Log(decodeLogID(d))
		d.Flags(&log.Dropped)
		log.Stored, log.Deleted, log.Skipped, log.Expired = d.Set(), d.Set(), d.Vector(), d.Vector()
		for range d.Len(9) {
			member := record.MemberID(d.ID())
			log.Evicted[member] = d.Vector()
		}
		for range d.Len(17) {
			stream := record.StreamID(d.ID())
			log.Sources[stream] = decodeSource(d)
		}
	}
	for range d.Len(16) {
		f.addHeir(record.MemberID(d.ID()), record.MemberID(d.ID()))
	}
	return f
}

func (a LogID) append(b []byte) []byte { return record.AppendID(record.AppendID(b, a.Topic), a.Holder) }

func decodeLogID(d *record.Decoder) LogID {
	return LogID{record.TopicID(d.ID()), record.MemberID(d.ID())}
}

func (s Source) append(b []byte) []byte {
	isCopy := s.Route.Router != 0
	if b = record.AppendFlags(record.AppendID(b, s.Origin), isCopy, s.Route.Cyclic); isCopy {
		return s.Route.Append(b)
	}
	return b
}

func decodeSource(d *record.Decoder) (s Source) {
	var isCopy bool
	s.Origin = record.MemberID(d.ID())
	if d.Flags(&isCopy, &s.Route.Cyclic); isCopy {
		d.Route(&s.Route)
	}
	return s
}
