package segment

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// indexFormat is the envelope of an index file. All of it can be made again from
// the segment, so it is never synced, and one that is missing or bad is rebuilt.
//
//	header | frame: offset of the contents, u64 | frame: tag page ... | frame: contents
//	contents = segment size | count, (extent, offset, size)... | count, (first tag, offset, size)...
var indexFormat = frame.Format{Magic: "TMESHIDX", Version: 1}

const indexLead = frame.HeaderSize + frame.Overhead + 8

// spanBytes is the least that a span holds, unless it is the last.
const spanBytes = 32 << 10

// Span is neighbouring blocks that are read and cached together.
type Span struct {
	Extent
	Offset, Size int64
}

func (s Span) full() bool { return max(s.Size, s.Bytes+16*s.Records) >= spanBytes }

// index describes the first size bytes of a segment.
type index struct {
	size   int64
	sealed bool // pages says where the tags are
	spans  []Span
	pages  []pageRef
}

func (x *index) cost() (cost int64) {
	for _, span := range x.spans {
		cost += 104 + 16*int64(len(span.End))
	}
	for _, page := range x.pages {
		cost += 32 + int64(len(page.first))
	}
	return cost
}

// Spans returns the spans of f in order. They are shared and must not be changed.
func (s *Store) Spans(f File) ([]Span, error) {
	x, err := s.index(f)
	if err != nil {
		return nil, err
	}
	return x.spans, nil
}

func (s *Store) index(f File) (*index, error) {
	key := cacheKey{kind: fileIndex, name: f.Name}
	known := &index{}
	if value, ok := s.cache.get(key); ok {
		known = value.(*index)
	}
	if known.size == f.Size && known.sealed == f.Sealed {
		return known, nil
	}
	var x *index
	var err error
	if !f.Sealed {
		x, err = s.scanIndex(f, known, nil)
	} else if x, err = s.loadIndex(f); err != nil {
		x, err = s.buildIndex(f)
	}
	if err == nil {
		s.cache.put(key, x, x.cost())
	}
	return x, err
}

// scanIndex reads f from where known ends. If tags is not nil it collects them.
func (s *Store) scanIndex(f File, known *index, tags *[]tagRef) (*index, error) {
	if known.size > f.Size {
		known = &index{}
	}
	spans := slices.Clone(known.spans)
	err := s.skim(f, known.size, func(offset int64, payload []byte) error {
		p, err := decodePacked(payload)
		if err != nil {
			return err
		}
		if len(spans) == 0 || spans[len(spans)-1].full() {
			spans = append(spans, Span{Offset: offset})
		}
		span := &spans[len(spans)-1]
		span.Extent, span.Size = span.Then(p.Extent), offset+frame.Overhead+int64(len(payload))-span.Offset
		if tags != nil && p.tagged {
			block, err := p.unpack()
			for _, tag := range DistinctTags(block.Entries) {
				*tags = append(*tags, tagRef{tag, len(spans) - 1})
			}
			return err
		}
		return nil
	})
	return &index{size: f.Size, spans: spans}, err
}

// buildIndex scans a sealed segment and tries to leave an index file beside it.
func (s *Store) buildIndex(f File) (*index, error) {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	x, tags, err := s.scanTags(f)
	if err != nil {
		return nil, err
	}
	path := s.indexPath(f.Name)
	salt := frame.SaltOf(path)
	out := append(indexFormat.AppendHeader(nil), make([]byte, indexLead-frame.HeaderSize)...)
	for page := range slices.Chunk(tags, tagsPerPage) {
		at := len(out)
		out = appendTags(frame.Begin(out), page)
		salt.Seal(out[at:], int64(at), 0)
		x.pages = append(x.pages, pageRef{page[0].tag, int64(at), int64(len(out) - at)})
	}
	at := len(out)
	out = x.append(frame.Begin(out))
	salt.Seal(out[at:], int64(at), 0)
	binary.LittleEndian.PutUint64(out[indexLead-8:], uint64(at))
	salt.Seal(out[frame.HeaderSize:indexLead], frame.HeaderSize, 0)

	file, err := s.fs.Create(path)
	if err == nil {
		_, err = file.WriteAt(out, 0)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		_ = s.fs.Remove(path) // reads go on without it
	}
	x.sealed = true
	return x, nil
}

func (x *index) append(b []byte) []byte {
	b = record.AppendUint(record.AppendUint(b, x.size), len(x.spans))
	for _, span := range x.spans {
		b = record.AppendUint(record.AppendUint(span.Append(b), span.Offset), span.Size)
	}
	b = record.AppendUint(b, len(x.pages))
	for _, page := range x.pages {
		b = record.AppendUint(record.AppendUint(record.AppendBytes(b, page.first), page.offset), page.size)
	}
	return b
}

func decodeIndex(payload []byte) (*index, error) {
	d := record.NewDecoder(payload)
	x := &index{size: d.Int(), sealed: true, spans: make([]Span, d.Len(10))}
	for i := range x.spans {
		x.spans[i] = Span{DecodeExtent(d), d.Int(), d.Int()}
	}
	x.pages = make([]pageRef, d.Len(3))
	for i := range x.pages {
		x.pages[i] = pageRef{string(d.Bytes()), d.Int(), d.Int()}
	}
	return x, d.Finish()
}

func (s *Store) loadIndex(f File) (*index, error) {
	// Reads that go by the index never come to the segment's own header.
	header, err := s.read(s.Path(f.Name), 0, frame.HeaderSize)
	if err != nil || Format.CheckHeader(header.Path, header.Data) != nil {
		return nil, errors.Join(err, record.ErrMalformed)
	}
	lead, err := s.indexFrame(f.Name, 0, indexLead)
	if err != nil || len(lead) != 8 {
		return nil, errors.Join(err, record.ErrMalformed)
	}
	contents, err := s.indexFrame(f.Name, int64(binary.LittleEndian.Uint64(lead)), toEnd)
	if err != nil {
		return nil, err
	}
	x, err := decodeIndex(contents)
	if err == nil && x.size != f.Size {
		err = record.ErrMalformed
	}
	return x, err
}

// indexFrame returns the payload of the one frame in a piece of an index file.
func (s *Store) indexFrame(n Name, offset, size int64) (payload []byte, err error) {
	piece, err := s.read(s.indexPath(n), offset, size)
	if err == nil {
		err = indexFormat.Scan(piece, func(_ int64, p []byte) error { payload = p; return nil })
	}
	return payload, err
}
