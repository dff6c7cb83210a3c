package engine

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/engine/segment"
	"github.com/topicmesh/topicmesh/wal/frame"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

// seedFrom adds the payloads of the files of a used directory whose paths hold kind.
func seedFrom(f *testing.F, kind string) {
	r := &rig{disk: faultfs.New(), settings: Options{Dir: "/data", Member: self, Shards: 1, sizes: tiny}}
	e, err := Open(r.current())
	must := func(_ any, err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	must(e, err)
	defer func() { must(nil, e.Close()) }()
	e.SetAlone(false)
	must(nil, e.Define(Spec{ID: 1, Name: "t", Class: record.Fsync, CapRecords: 60, KeyWindow: time.Hour, Mirrored: true}))
	topic := e.Topic(1)
	topic.SetBookmark(3, Bookmark{Passed: record.Vector{{Stream: 5, Position: 1}}})
	for i := range 4 {
		must(nil, e.Checkpoint())
		must(topic.Append(f.Context(), Write{Records: recordsOf(numbered(0, 12)...), Key: numbered(i, 1)[0], Ordered: true}))
		must(topic.Append(f.Context(), framed(uint64(2*i+1), 1, "x#tag")))
		twin := record.Batch{Stream: 5, Origin: 9, Position: record.Position(i + 1), Mark: framed(uint64(2*i+1), 0, "").Mark, Records: recordsOf("x")}
		copied := record.Batch{Stream: 6, Origin: 9, Position: twin.Position, Route: record.Route{Router: 2, Hops: 1}, Records: recordsOf(strings.Repeat("ab", 400))}
		must(nil, topic.Accept(f.Context(), []record.Batch{twin, copied}, FromPeer))
		must(topic.Delete(f.Context(), Selection{Match: &record.Match{Tag: "tag"}}))
	}
	must(nil, e.Define(Spec{ID: 2, Class: record.Disk}))
	must(nil, e.Drop(2))
	for path, data := range r.contents() {
		if strings.Contains(path, kind) {
			frame.Salvage(frame.Piece{Path: path, Data: []byte(data)}, func(_ int64, payload []byte) { f.Add(payload) })
		}
	}
}

// checkEntry has an entry survive being written and read again, and walks its records.
func checkEntry(t *testing.T, e *record.Entry) {
	encoded := append(e.AppendHead(nil), e.Body()...)
	d := record.NewDecoder(encoded)
	if again := d.Entry(); d.Finish() != nil || !bytes.Equal(append(again.AppendHead(nil), again.Body()...), encoded) {
		t.Fatalf("%+v does not come back as it was written", e)
	}
	var size int64
	for _, r := range e.Records.All() {
		size += r.Size()
	}
	if size != e.Records.Size() {
		t.Fatalf("the records have %d bytes and claim %d", size, e.Records.Size())
	}
}

func FuzzWALPayload(f *testing.F) {
	seedFrom(f, ".wal")
	f.Fuzz(func(t *testing.T, payload []byte) {
		l, err := decodeLogged(payload)
		switch {
		case err != nil:
		case l.kind == ownEntry || l.kind == peerEntry:
			checkEntry(t, &l.entry)
		case l.kind == trimmed:
			written := trimFrame(l.topic, l.trim).Head
			if again, err := decodeLogged(written); err != nil || !bytes.Equal(trimFrame(again.topic, again.trim).Head, written) {
				t.Fatalf("%+v does not come back as it was written: %v", l.trim, err)
			}
		case l.kind == topicSpec:
			if again, err := decodeLogged(defineFrame(l.spec, l.revision).Head); err != nil || again.spec != l.spec {
				t.Fatalf("%+v comes back as %+v, %v", l.spec, again.spec, err)
			}
		}
	})
}

func FuzzSegmentBlock(f *testing.F) {
	seedFrom(f, ".seg")
	f.Fuzz(func(t *testing.T, payload []byte) {
		block, err := segment.DecodeBlock(payload)
		next := block.First
		for i := 0; err == nil && i < len(block.Entries); i++ {
			e := &block.Entries[i]
			if checkEntry(t, e); e.Seq < next || e.Last > block.Last {
				t.Fatalf("the entry %d to %d is out of place in %+v", e.Seq, e.Last, block.Extent)
			}
			next = e.Last + 1
		}
	})
}

func FuzzSnapshot(f *testing.F) {
	seedFrom(f, "snapshot")
	seedFrom(f, keysPrefix)
	f.Fuzz(func(t *testing.T, payload []byte) {
		if id, keys, err := decodeKeys(payload); err == nil {
			if _, again, err := decodeKeys(appendKeys(nil, id, keys)); err != nil || !slices.Equal(keys, again) {
				t.Fatalf("the keys %+v come back as %+v, %v", keys, again, err)
			}
		}
		s, err := decodeSnapshot(payload)
		if err != nil {
			return
		}
		for _, encoded := range s.topics {
			saved, err := decodeSavedTopic(encoded)
			if err != nil {
				continue
			}
			if _, err := decodeSavedTopic(saved.append(nil)); err != nil {
				t.Fatalf("a topic that was read cannot be written and read again: %v", err)
			}
			// Its segments are missing, which must be an error and no crash.
			topic := saved.topic(newEngine(Options{Dir: "/data", FS: faultfs.New(), BootID: "boot"}))
			_, _ = topic.Read(Query{})
			_, _ = topic.Follow(Demand{})
		}
	})
}
