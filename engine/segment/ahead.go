package segment

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// aheadSpans is how many spans are fetched at a time for a reader that is on its
// way through a segment.
const aheadSpans = 8

// fetch is neighbouring spans of a file.
type fetch struct {
	file  File
	spans []Span
}

// ReadAhead is told that a reader has come to span i, and now and then has later
// ones put in the cache while that reader is busy. It never blocks.
func (s *Store) ReadAhead(f File, spans []Span, i int) {
	if from := i + aheadSpans; i%aheadSpans == 1 && from < len(spans) {
		select {
		case s.ahead <- fetch{f, spans[from:min(from+aheadSpans, len(spans))]}:
		default:
		}
	}
}

// FetchInBackground serves ReadAhead until stop is closed.
func (s *Store) FetchInBackground(stop <-chan struct{}) {
	for {
		select {
		case f := <-s.ahead:
			missing := func(span Span) bool {
				_, cached := s.cache.get(span.key(f.file))
				return !cached
			}
			if i := slices.IndexFunc(f.spans, missing); i >= 0 {
				_, _ = s.load(f.file, f.spans[i:]) // the reader will meet any error itself
			}
		case <-stop:
			return
		}
	}
}

func (s Span) key(f File) cacheKey { return cacheKey{spanEntries, f.Name, s.Offset, s.Size} }

// Entries returns the entries of one span of f. They are shared and must not be
// changed. If the file has been removed, the error is fs.ErrNotExist.
func (s *Store) Entries(f File, span Span) ([]record.Entry, error) {
	if entries, ok := s.cache.get(span.key(f)); ok {
		return entries.([]record.Entry), nil
	}
	return s.load(f, []Span{span})
}

// load puts neighbouring spans in the cache, and returns the last one's entries.
func (s *Store) load(f File, spans []Span) (last []record.Entry, err error) {
	var entries []record.Entry
	f.Size = spans[len(spans)-1].Offset + spans[len(spans)-1].Size
	err = s.Scan(f, spans[0].Offset, func(b Block) {
		if entries = append(entries, b.Entries...); len(spans) == 0 || b.Last < spans[0].Last {
			return
		}
		var cost int64
		for i := range entries {
			cost += entries[i].Footprint()
		}
		s.cache.put(spans[0].key(f), entries, cost)
		last, entries, spans = entries, nil, spans[1:]
	})
	return last, err
}
