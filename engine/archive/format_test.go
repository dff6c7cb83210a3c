package archive

import (
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/frame"
)

var samplePack = PackID{0xabc, 7}

func sample() *Builder {
	b, id := NewBuilder("c1"), LogID{Topic: 1, Holder: 2}
	item := Item{Time: 1000, Batch: record.Batch{Stream: 3, Position: 5, Origin: 4, OriginTime: 999, Key: "k"}}
	item.Records.Add(record.Record{Tag: []byte("t"), Data: []byte("1")})
	item.Records.Add(record.Record{Data: []byte("2")})
	b.Add(id, 2, &item)
	b.SetCatalog(9, []byte("the catalog"))
	b.addHeir(2, 8)
	log := b.Log(id)
	log.Stored, log.Deleted = record.Set{3: {{After: 2, Last: 6}}}, record.Set{3: {{After: 0, Last: 1}}}
	log.Evicted[4], log.Expired = record.Vector{{Stream: 3, Position: 2}}, record.Vector{{Stream: 3, Position: 1}}
	log.Skipped = record.Vector{{Stream: 3, Position: 8}}
	log.Sources[3] = Source{4, record.Route{Router: 5, Start: 6, Path: 7, Hops: 1, Cyclic: true}}
	return b
}

// readWhole verifies all of an object, and returns it with its records' data.
func readWhole(name string, data []byte) (o *object, text string, err error) {
	if o, err = decodeObject(name, data, int64(len(data))); err != nil {
		return nil, "", err
	}
	fetch := func(b blob) ([]byte, error) {
		start := min(o.blobs+b.offset, o.size)
		return o.unpack(b, data[start:min(start+b.size, o.size)])
	}
	catalog, err := fetch(o.catalog)
	text = string(catalog)
	for _, c := range o.chunks {
		unpacked, fetchErr := fetch(c.blob)
		items, decodeErr := c.decode(unpacked)
		err = errors.Join(err, fetchErr, decodeErr)
		for _, item := range items {
			for _, r := range item.Records.All() {
				text += " " + string(r.Data)
			}
		}
	}
	return o, text, err
}

// versionOne is what sample gave when the format was made. It must stay readable.
const versionOne = "" +
	"544d45534841524301000000566d77560bf338476f0000009ebf8677c0b0462928b52ffd0000350300c40302633109001499e038147f90e2ae000001" +
	"010002000001030204000108010402030506000701010200000802030102e80700142f5195b7d1dba7277d11004f10003109c00dd0067038133390db" +
	"2731a00adb24f62982393703a5bdecc6425265b00cce0e28b52ffd000059000074686520636174616c6f6728b52ffd0000310100e807080300000000" +
	"000000040000000000000005e7070000016b0b0001000174310000000132"

func TestAPackOfTheFirstVersionIsRead(t *testing.T) {
	stored, err := hex.DecodeString(versionOne)
	if err != nil {
		t.Fatal(err)
	}
	for _, data := range [][]byte{stored, sample().Finish(samplePack)} {
		o, text, err := readWhole("packs/0000000000000abc-000000000007", data)
		if err != nil {
			t.Fatal(err)
		}
		c := o.chunks[0]
		if text != "the catalog 1 2" || o.cluster != "c1" || o.catalogIndex != 9 || !reflect.DeepEqual(o.facts, sample().Facts) ||
			c.span != (record.Range{After: 2, Last: 6}) || c.first != 5 || c.count != 2 || c.from != 1000 || c.to != 1000 {
			t.Fatalf("it reads as %q and %+v", text, o)
		}
	}
}

func TestEveryFlippedBitAndEveryCutIsNamedAsDamage(t *testing.T) {
	data := sample().Finish(samplePack)
	check := func(data []byte, how string, at int) {
		if _, _, err := readWhole(samplePack.Name(), data); !errors.As(err, new(*Problem)) || !strings.HasPrefix(err.Error(), samplePack.Name()+" is damaged") {
			t.Fatalf("%s at %d gives %v", how, at, err)
		}
	}
	for i := range len(data) * 8 {
		data[i/8] ^= 1 << (i % 8)
		check(data, "a flipped bit", i/8)
		data[i/8] ^= 1 << (i % 8)
		check(data[:i/8], "a cut", i/8)
	}
}

func TestAnObjectOfANewerVersionIsNotTakenForDamage(t *testing.T) {
	data := sample().Finish(samplePack)
	copy(data, frame.Format{Magic: format.Magic, Version: format.Version + 1}.AppendHeader(nil))
	if _, _, err := readWhole(samplePack.Name(), data); !errors.As(err, new(*frame.VersionError)) {
		t.Fatal(err)
	}
}

func TestRecordsAreCompressed(t *testing.T) {
	b := NewBuilder("c1")
	for i := range record.Position(1000) {
		item := Item{Batch: record.Batch{Stream: 3, Position: i + 1}}
		item.Records.Add(record.Record{Data: []byte(`{"sku":"A-7","quantity":1,"currency":"EUR","till":"till-2"}`)})
		b.Add(LogID{Topic: 1}, i, &item)
	}
	if raw, packed := b.Size(), len(b.Finish(samplePack)); int64(packed) > raw/4 {
		t.Fatalf("%d bytes became %d", raw, packed)
	}
}

// FuzzDecoding gives the decoders what a checksum would not let through.
func FuzzDecoding(f *testing.F) {
	b := sample()
	for _, c := range b.open {
		f.Add(c.data)
	}
	b.closeAll()
	f.Add(b.dir.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = b.dir.chunks[0].decode(data)
		dir, err := decodeDirectory(data)
		if err != nil {
			return
		}
		encoded := dir.append(nil)
		if again, err := decodeDirectory(encoded); err != nil || string(again.append(nil)) != string(encoded) {
			t.Fatalf("%+v does not survive its encoding: %v", dir, err)
		}
	})
}
