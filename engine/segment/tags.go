package segment

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/topicmesh/topicmesh/engine/record"
)

const tagsPerPage = 512

// tagRef says that a span has a record with this tag.
type tagRef struct {
	tag  string
	span int
}

// pageRef says where in an index file the sorted tags from first on are.
type pageRef struct {
	first        string
	offset, size int64
}

// DistinctTags returns the tags in entries, sorted.
func DistinctTags(entries []record.Entry) []string {
	var tags []string
	for i := range entries {
		for _, r := range entries[i].Records.All() {
			if len(r.Tag) > 0 && (len(tags) == 0 || tags[len(tags)-1] != string(r.Tag)) {
				tags = append(tags, string(r.Tag))
			}
		}
	}
	slices.Sort(tags)
	return slices.Compact(tags)
}

// SpansWith returns the first seq of each span of f that has a matching tag. For
// a sealed segment it reads only the pages of the index that could name one.
func (s *Store) SpansWith(f File, match record.Match) (map[record.Seq]bool, error) {
	x, err := s.index(f)
	if err != nil {
		return nil, err
	}
	found := map[record.Seq]bool{}
	collect := func(tags []tagRef) {
		from := sort.Search(len(tags), func(i int) bool { return tags[i].tag >= match.Tag })
		for _, ref := range tags[from:] {
			if !match.Matches([]byte(ref.tag)) {
				break
			}
			found[x.spans[ref.span].First] = true
		}
	}
	if x.sealed && s.searchPages(f, x, match, collect) == nil {
		return found, nil
	}
	key := cacheKey{kind: openTags, name: f.Name, size: f.Size}
	tags, ok := s.cache.get(key)
	if !ok {
		s.indexMu.Lock()
		defer s.indexMu.Unlock()
		_, scanned, err := s.scanTags(f)
		if err != nil {
			return nil, err
		}
		tags = scanned
		s.cache.put(key, scanned, tagsCost(scanned))
	}
	collect(tags.([]tagRef))
	return found, nil
}

func (s *Store) searchPages(f File, x *index, match record.Match, collect func([]tagRef)) error {
	from := sort.Search(len(x.pages), func(i int) bool { return x.pages[i].first >= match.Tag })
	for i := max(from-1, 0); i < len(x.pages); i++ {
		page := x.pages[i]
		if i >= from && !match.Matches([]byte(page.first)) {
			break
		}
		key := cacheKey{tagPage, f.Name, page.offset, page.size}
		tags, ok := s.cache.get(key)
		if !ok {
			payload, err := s.indexFrame(f.Name, page.offset, page.size)
			if err != nil {
				return err
			}
			decoded, err := decodeTags(payload, len(x.spans))
			if err != nil {
				return err
			}
			tags = decoded
			s.cache.put(key, decoded, tagsCost(decoded))
		}
		collect(tags.([]tagRef))
	}
	return nil
}

func (s *Store) scanTags(f File) (x *index, tags []tagRef, err error) {
	x, err = s.scanIndex(f, &index{}, &tags)
	slices.SortFunc(tags, func(a, b tagRef) int {
		if order := strings.Compare(a.tag, b.tag); order != 0 {
			return order
		}
		return cmp.Compare(a.span, b.span)
	})
	return x, slices.Compact(tags), err
}

func tagsCost(tags []tagRef) (cost int64) {
	for _, ref := range tags {
		cost += 32 + int64(len(ref.tag))
	}
	return cost
}

// appendTags adds a page: for each tag, how many bytes it shares with the one
// before, the rest of it, and the span's number.
func appendTags(b []byte, tags []tagRef) []byte {
	previous := ""
	for _, ref := range tags {
		shared := 0
		for shared < min(len(previous), len(ref.tag)) && previous[shared] == ref.tag[shared] {
			shared++
		}
		b = record.AppendUint(record.AppendBytes(record.AppendUint(b, shared), ref.tag[shared:]), ref.span)
		previous = ref.tag
	}
	return b
}

func decodeTags(payload []byte, spans int) (tags []tagRef, err error) {
	d, previous := record.NewDecoder(payload), ""
	for d.More() && len(tags) < tagsPerPage {
		shared, rest, span := d.Uint(), d.Bytes(), d.Uint()
		if shared > uint64(len(previous)) || span >= uint64(spans) {
			return nil, record.ErrMalformed
		}
		previous = previous[:shared] + string(rest)
		tags = append(tags, tagRef{previous, int(span)})
	}
	return tags, d.Finish()
}
