package archive

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

// All three kinds of object have one layout:
//
//	file header [20] | length of the directory u32 | its checksum u64 | directory | blobs
//
// The directory and each blob are Zstandard frames with an XXH3-64 of their own,
// so that each can be fetched and verified alone. The directory's is seeded with
// the object's name: an object is valid under no other.
var format = frame.Format{Magic: "TMESHARC", Version: 1}

const (
	preambleSize = frame.HeaderSize + 12
	// maxUnpacked is beyond the largest batch and the largest directory.
	maxUnpacked = 2 << 30
)

var (
	packer = sync.OnceValue(func() *zstd.Encoder {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(2), zstd.WithWindowSize(chunkSize), zstd.WithEncoderCRC(false)) // the options are valid
		return encoder
	})
	unpacker = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxUnpacked)) // so are these
		return decoder
	})
)

// Problem says that an object cannot be used.
type Problem struct {
	Object string `json:"object"` // its name in the location
	Fault  string `json:"fault"`
	// Spare says that nothing is lost by it, because another object says the same.
	Spare bool `json:"spare,omitempty"`
}

func (p *Problem) Error() string { return p.Object + " " + p.Fault }

func damaged(name, what string) *Problem { return &Problem{Object: name, Fault: "is damaged: " + what} }
func missing(name string) *Problem       { return &Problem{Object: name, Fault: "is missing"} }

// blob is where some compressed bytes lie, counted from the end of the directory.
type blob struct {
	offset, size int64
	sum          uint64
}

// chunk is a blob with batches of one stream, in order, each after its time. It
// has every record of its span that was live when it was written.
type chunk struct {
	blob
	log    LogID
	stream record.StreamID
	span   record.Range
	first  record.Position // of its first record
	count  int64
	// The earliest and the latest time at which the uploader took its batches.
	from, to int64
}

// directory says what an object holds.
type directory struct {
	cluster string
	// catalog, unless it is empty, is the whole catalog at that index.
	catalogIndex uint64
	catalog      blob
	// Of a ledger: the packs whose facts it has, and those that it lets go. In a
	// sweep's pack, seen is the packs that were stored before it.
	seen, retired record.Set
	facts         Facts
	chunks        []chunk
}

// object is a directory that has been read from the store.
type object struct {
	directory
	name        string
	blobs, size int64 // where the blobs start and end
}

func (b blob) append(out []byte) []byte {
	return record.AppendID(record.AppendUint(record.AppendUint(out, b.offset), b.size), b.sum)
}

func decodeBlob(d *record.Decoder) blob { return blob{d.Int(), d.Int(), d.ID()} }

// append adds
//
//	cluster bytes | catalog index | catalog blob | seen set | retired set | facts | count | chunk...
//	blob  = offset | size | checksum id
//	chunk = topic id | holder id | stream id | after | first - after | last - first | count | from | to - from | blob
func (dir *directory) append(b []byte) []byte {
	b = dir.catalog.append(record.AppendUint(record.AppendBytes(b, dir.cluster), dir.catalogIndex))
	b = record.AppendUint(dir.facts.append(dir.retired.Append(dir.seen.Append(b))), len(dir.chunks))
	for _, c := range dir.chunks {
		b = record.AppendUint(record.AppendID(c.log.append(b), c.stream), c.span.After)
		b = record.AppendUint(record.AppendUint(b, c.first-c.span.After), c.span.Last-c.first)
		b = record.AppendUint(record.AppendUint(record.AppendUint(b, c.count), c.from), c.to-c.from)
		b = c.append(b)
	}
	return b
}

func decodeDirectory(data []byte) (dir directory, err error) {
	d := record.NewDecoder(data)
	dir.cluster, dir.catalogIndex, dir.catalog = string(d.Bytes()), d.Uint(), decodeBlob(d)
	dir.seen, dir.retired, dir.facts = d.Set(), d.Set(), decodeFacts(d)
	dir.chunks = make([]chunk, d.Len(40))
	for i := range dir.chunks {
		c := &dir.chunks[i]
		c.log, c.stream, c.span.After = decodeLogID(d), record.StreamID(d.ID()), record.Position(d.Uint())
		c.first = c.span.After + record.Position(d.Uint())
		c.span.Last = c.first + record.Position(d.Uint())
		c.count, c.from = d.Int(), d.Int()
		c.to, c.blob = c.from+d.Int(), decodeBlob(d)
		d.Require(c.first > c.span.After && c.span.Last <= record.MaxUint && c.count > 0 && c.size > 0)
	}
	return dir, d.Finish()
}

// encode returns a whole object.
func (dir *directory) encode(name string, blobs []byte) []byte {
	packed := packer().EncodeAll(dir.append(nil), nil)
	out := format.AppendHeader(make([]byte, 0, preambleSize+len(packed)+len(blobs)))
	out = binary.LittleEndian.AppendUint32(out, uint32(len(packed)))
	out = binary.LittleEndian.AppendUint64(out, xxh3.HashSeed(packed, xxh3.HashString(name)))
	return append(append(out, packed...), blobs...)
}

// directoryEnd reads an object's preamble. The error is a *Problem, or a
// *frame.VersionError.
func directoryEnd(name string, start []byte) (int64, error) {
	err := format.CheckHeader(name, start)
	if errors.As(err, new(*frame.DamageError)) || err == nil && len(start) < preambleSize {
		return 0, damaged(name, "its header is not valid")
	} else if err != nil {
		return 0, err
	}
	return preambleSize + int64(binary.LittleEndian.Uint32(start[frame.HeaderSize:])), nil
}

// decodeObject reads the start of an object, which is size bytes long in all.
func decodeObject(name string, start []byte, size int64) (*object, error) {
	end, err := directoryEnd(name, start)
	if err != nil {
		return nil, err
	}
	if end > int64(len(start)) || xxh3.HashSeed(start[preambleSize:end], xxh3.HashString(name)) != binary.LittleEndian.Uint64(start[preambleSize-8:]) {
		return nil, damaged(name, "its directory fails its checksum")
	}
	o := &object{name: name, blobs: end, size: size}
	data, err := unpacker().DecodeAll(start[preambleSize:end], nil)
	if err == nil {
		o.directory, err = decodeDirectory(data)
	}
	if err != nil {
		return nil, damaged(name, "its directory is malformed")
	}
	return o, nil
}

// unpack verifies a blob that was fetched, and returns what it holds.
func (o *object) unpack(b blob, packed []byte) ([]byte, error) {
	if int64(len(packed)) != b.size || xxh3.Hash(packed) != b.sum {
		return nil, damaged(o.name, fmt.Sprintf("the %d bytes at offset %d fail their checksum", b.size, o.blobs+b.offset))
	}
	data, err := unpacker().DecodeAll(packed, nil)
	if err != nil {
		return nil, damaged(o.name, fmt.Sprintf("the bytes at offset %d cannot be unpacked", o.blobs+b.offset))
	}
	return data, nil
}

// Item is a batch, with the time at which its uploader took it.
type Item struct {
	record.Batch
	Time int64
}

func (c *chunk) decode(data []byte) (items []Item, err error) {
	d, at := record.NewDecoder(data), c.span.After
	for d.More() {
		item := Item{Time: d.Int()}
		item.Batch = d.Batch()
		d.Require(!item.IsGap() && item.Stream == c.stream && item.Position > at)
		items, at = append(items, item), item.End()
	}
	d.Require(at == c.span.Last)
	return items, d.Finish()
}
