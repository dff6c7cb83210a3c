package archive

import (
	"cmp"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// chunkSize is about how much a chunk holds, unpacked. A batch is never split.
const chunkSize = 1 << 20

// Builder puts one pack together.
type Builder struct {
	Facts

	dir   directory
	blobs []byte
	open  map[chunkKey]*openChunk
	raw   int64
}

type chunkKey struct {
	log    LogID
	stream record.StreamID
}

type openChunk struct {
	chunk
	data []byte
}

// NewBuilder starts an empty pack of a cluster.
func NewBuilder(cluster string) *Builder {
	facts := newFacts()
	return &Builder{Facts: facts, dir: directory{cluster: cluster, facts: facts}, open: map[chunkKey]*openChunk{}}
}

// Empty reports whether the pack would say nothing.
func (b *Builder) Empty() bool { return len(b.Logs)+len(b.Heirs) == 0 && b.raw == 0 }

// Size is how much has been added, unpacked.
func (b *Builder) Size() int64 { return b.raw }

// SetCatalog adds the whole catalog.
func (b *Builder) SetCatalog(index uint64, catalog []byte) {
	b.dir.catalogIndex, b.dir.catalog = index, b.addBlob(catalog)
	b.raw += int64(len(catalog))
}

// Add copies in a batch of records, and says that the log has no live record
// between position after and it. Each stream's batches must come in order.
func (b *Builder) Add(log LogID, after record.Position, item *Item) {
	key := chunkKey{log, item.Stream}
	c := b.open[key]
	if c != nil && (c.span.Last != after || len(c.data) >= chunkSize) {
		b.close(c)
		c = nil
	}
	if c == nil {
		c = &openChunk{chunk: chunk{log: log, stream: item.Stream, span: record.Range{After: after}, first: item.Position, from: item.Time}}
		b.open[key] = c
	}
	size := len(c.data)
	c.data = append(item.AppendHead(record.AppendUint(c.data, item.Time)), item.Body()...)
	c.span.Last, c.count = item.End(), c.count+int64(item.Records.Len())
	c.from, c.to = min(c.from, item.Time), max(c.to, item.Time)
	b.raw += int64(len(c.data) - size)
}

func (b *Builder) close(c *openChunk) {
	c.blob = b.addBlob(c.data)
	b.dir.chunks = append(b.dir.chunks, c.chunk)
	delete(b.open, chunkKey{c.log, c.stream})
}

// closeAll goes by log, as a restore does, so that small chunks which are read one
// after the other lie together.
func (b *Builder) closeAll() {
	open := make([]*openChunk, 0, len(b.open))
	for _, c := range b.open {
		open = append(open, c)
	}
	slices.SortFunc(open, func(a, b *openChunk) int { return cmp.Or(a.log.compare(b.log), cmp.Compare(a.stream, b.stream)) })
	for _, c := range open {
		b.close(c)
	}
}

func (b *Builder) addBlob(data []byte) blob {
	start := len(b.blobs)
	b.blobs = packer().EncodeAll(data, b.blobs)
	return blob{int64(start), int64(len(b.blobs) - start), xxh3.Hash(b.blobs[start:])}
}

// Finish returns the pack, to be stored under this id and no other.
func (b *Builder) Finish(id PackID) []byte {
	b.closeAll()
	return b.dir.encode(id.Name(), b.blobs)
}
