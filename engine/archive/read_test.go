package archive

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// shelf stores packs of one log, as any number of uploaders might.
type shelf struct {
	t     *testing.T
	store *storetest.Faulty
	next  PackID
}

var shelfLog = LogID{Topic: 1}

func newShelf(t *testing.T) *shelf {
	s := &shelf{t, storetest.NewFaulty(t), FirstPack()}
	_, err := NewLocation(s.store, FactsOnly).Claim(t.Context(), "c1", Heritage{})
	must(t, err)
	return s
}

// put stores a span of a stream as one batch, in which each record has this data.
func (s *shelf) put(stream record.StreamID, span record.Range, at int64, data []byte) {
	b, item := NewBuilder("c1"), Item{Time: at, Batch: record.Batch{Stream: stream, Position: span.After + 1}}
	for range span.Last - span.After {
		item.Records.Add(record.Record{Data: data})
	}
	b.Add(shelfLog, span.After, &item)
	b.Log(shelfLog).Stored, b.Log(shelfLog).Sources[stream] = record.Set{stream: {span}}, Source{}
	must(s.t, s.store.Put(s.t.Context(), s.next.Name(), b.Finish(s.next)))
	s.next = s.next.Next()
}

func (s *shelf) judge(l *Location) *Judgement {
	found, err := l.Survey(s.t.Context())
	must(s.t, err)
	if len(found.Problems) > 0 {
		s.t.Fatal(found.Problems)
	}
	return found.Judge(Rules{Topic: func(record.TopicID) (time.Duration, bool) { return 0, false }})
}

func TestOverlapsAreReadOnceAndHolesAsGapsBeforeAndAfterAMerge(t *testing.T) {
	for seed := range uint64(10) {
		s, random := newShelf(t), rand.New(rand.NewPCG(seed, 0))
		var want record.Set
		for range 12 {
			after := record.Position(random.IntN(100))
			span := record.Range{After: after, Last: after + 1 + record.Position(random.IntN(15))}
			s.put(3, span, random.Int64N(1000), []byte("x"))
			want = want.Union(record.Set{3: {span}})
		}
		for _, packs := range []int{12, 1} {
			location := NewLocation(s.store, WithChunks)
			j, got := s.judge(location), record.Set{}
			reader, at := j.NewReader(t.Context()), record.Position(0)
			must(t, reader.Topic(shelfLog.Topic, nil).Each(func(item Item) error {
				if !item.IsGap() && item.Position != at+1 || item.IsGap() && item.Gap.Missed != uint64(item.Position-at) {
					t.Fatalf("seed %d: %+v follows position %d", seed, item, at)
				}
				if at = item.End(); !item.IsGap() {
					got.Add(3, record.Range{After: item.Position - 1, Last: at})
				}
				return nil
			}))
			if reader.Close(); string(got.Append(nil)) != string(want.Append(nil)) || len(j.packs) != packs {
				t.Fatalf("seed %d: %d packs give %v, want %v", seed, len(j.packs), got, want)
			}
			must(t, location.Sweep(t.Context(), j, Catalog{1, []byte("the catalog")}))
		}
	}
}

func TestReadingFetchesOnlyAFewChunksAhead(t *testing.T) {
	const streams, chunksEach = 10, 10
	s, noise := newShelf(t), make([]byte, 2*smallChunk)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for i := range streams * chunksEach {
		after := record.Position(i % chunksEach)
		s.put(record.StreamID(1+i/chunksEach), record.Range{After: after, Last: after + 1}, int64(i+1), noise)
	}
	reader := s.judge(NewLocation(s.store, WithChunks)).NewReader(t.Context())
	defer reader.Close()
	var fetched atomic.Int64
	s.store.Intercept(func(_ storetest.Call, run func() error) error {
		fetched.Add(1)
		return run()
	})
	var read int64
	must(t, reader.Topic(shelfLog.Topic, nil).Each(func(Item) error {
		if read++; fetched.Load()-read > readAhead {
			t.Fatalf("%d chunks were fetched to read %d", fetched.Load(), read)
		}
		return nil
	}))
	if read != streams*chunksEach {
		t.Fatalf("%d batches were read", read)
	}
}
