package segment

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

// maxReaders bounds the files that are open for reading at one time.
const maxReaders = 32

// Name identifies a segment's file. A topic never uses a number twice.
type Name struct {
	Topic  record.TopicID
	Number uint64
}

// File is a segment: the first Size bytes of a file. A sealed one will not
// grow, and has an index file beside it.
type File struct {
	Name
	Size   int64
	Sealed bool
}

// Store is the directory of all topics' segments. It is safe for concurrent use.
type Store struct {
	fs      vfs.FS
	dir     string
	cache   *cache
	readers chan struct{}
	ahead   chan fetch
	wake    chan struct{} // a writer has become dirty

	indexMu sync.Mutex // one index is built at a time, which bounds their memory
	dirMu   sync.Mutex // held across a sync of the directory

	mu       sync.Mutex
	dirty    map[*Writer]struct{} // those with an open file
	dirDirty bool
	failed   error
}

// NewStore returns the store in dir. Its owner runs SyncInBackground and
// FetchInBackground.
func NewStore(fs vfs.FS, dir string, cacheBytes int64) *Store {
	return &Store{
		fs: fs, dir: dir, cache: newCache(cacheBytes), dirty: map[*Writer]struct{}{},
		readers: make(chan struct{}, maxReaders), wake: make(chan struct{}, 1), ahead: make(chan fetch, 2),
	}
}

const (
	segmentSuffix = ".seg"
	indexSuffix   = ".idx"
)

func (n Name) base() string { return fmt.Sprintf("%s-%012d", n.Topic, n.Number) }

// Path is where the segment's file is.
func (s *Store) Path(n Name) string { return filepath.Join(s.dir, n.base()+segmentSuffix) }

func (s *Store) indexPath(n Name) string { return filepath.Join(s.dir, n.base()+indexSuffix) }

// List returns each topic's segment files in rising order, at their full sizes.
func (s *Store) List() (map[record.TopicID][]File, error) {
	infos, err := s.fs.List(s.dir)
	files := map[record.TopicID][]File{}
	for _, info := range infos {
		if n, ok := parseName(info.Name, segmentSuffix); ok {
			files[n.Topic] = append(files[n.Topic], File{Name: n, Size: info.Size})
		}
	}
	return files, err
}

func parseName(base, suffix string) (n Name, ok bool) {
	topic, number, _ := strings.Cut(strings.TrimSuffix(base, suffix), "-")
	n.Topic, _ = record.ParseID[record.TopicID](topic)
	n.Number, _ = strconv.ParseUint(number, 10, 64)
	return n, n.base()+suffix == base
}

// Remove deletes a segment and its index.
func (s *Store) Remove(n Name) error {
	_ = s.fs.Remove(s.indexPath(n)) // there may be none
	return s.fs.Remove(s.Path(n))
}

// RemoveStrayIndexes deletes index files that a crash has left without a segment.
func (s *Store) RemoveStrayIndexes() error {
	infos, err := s.fs.List(s.dir)
	present := make(map[string]bool, len(infos))
	for _, info := range infos {
		present[info.Name] = true
	}
	for _, info := range infos {
		if n, ok := parseName(info.Name, indexSuffix); ok && !present[n.base()+segmentSuffix] {
			err = errors.Join(err, s.fs.Remove(s.indexPath(n)))
		}
	}
	return err
}

// toEnd, as a size, is all that the file has.
const toEnd = -1

// read returns size bytes of the file at path. A file that is too short is damaged.
func (s *Store) read(path string, offset, size int64) (frame.Piece, error) {
	return s.readInto(nil, path, offset, size)
}

// readInto is read into a buffer, if that is large enough.
func (s *Store) readInto(buffer []byte, path string, offset, size int64) (frame.Piece, error) {
	s.readers <- struct{}{}
	defer func() { <-s.readers }()
	f, err := s.fs.Open(path)
	if err != nil {
		return frame.Piece{}, err
	}
	defer func() { _ = f.Close() }()
	actual, err := f.Size()
	if err != nil {
		return frame.Piece{}, err
	}
	if size == toEnd {
		size = actual - offset
	}
	length := int(max(min(size, actual-offset), 0))
	data := slices.Grow(buffer[:0], length)[:length]
	if _, err = f.ReadAt(data, offset); int64(len(data)) < size || errors.Is(err, io.EOF) {
		err = &frame.DamageError{Path: path, Offset: actual, Problem: "the file ends too soon"}
	}
	return frame.Piece{Path: path, Offset: offset, Data: data}, err
}

// skimBytes is how much of a segment is read at a time.
const skimBytes = 512 << 10

// skim visits the frames of f from offset on. A payload is valid only during its visit.
func (s *Store) skim(f File, offset int64, visit frame.Visitor) error {
	buf := bufferPool.Get().(*buffers)
	defer bufferPool.Put(buf)
	for size := int64(skimBytes); offset < f.Size; {
		piece, err := s.readInto(buf.scratch, s.Path(f.Name), offset, min(size, f.Size-offset))
		if err != nil {
			return err
		}
		if buf.scratch = piece.Data; offset+size < f.Size {
			if piece = piece.WholeFrames(); len(piece.Data) == 0 {
				size *= 2
				continue
			}
		}
		if err := Format.Scan(piece, visit); err != nil {
			return err
		}
		offset += int64(len(piece.Data))
	}
	return nil
}

// Scan reads the bytes of f from offset on past the cache, and visits each block.
func (s *Store) Scan(f File, offset int64, visit func(Block)) error {
	return s.skim(f, offset, func(_ int64, payload []byte) error {
		p, err := decodePacked(payload)
		if err != nil {
			return err
		}
		if !p.compressed {
			p.body = slices.Clone(p.body)
		}
		block, err := p.unpack()
		if err == nil {
			visit(block)
		}
		return err
	})
}

// Blocks adapts a visitor of blocks to one of frames.
func Blocks(visit func(Block)) frame.Visitor {
	return func(_ int64, payload []byte) error {
		block, err := DecodeBlock(payload)
		if err == nil {
			visit(block)
		}
		return err
	}
}
