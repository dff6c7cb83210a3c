package engine

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs/faultfs"
)

const self record.MemberID = 7

// tiny reaches blocks, segments and reservations with a few records.
var tiny = sizes{block: 1 << 10, segment: 4 << 10, checkpoint: 1 << 40, backlog: 1 << 40, ballast: 64 << 10, reserve: 256, manual: true}

// rig is an engine on a disk that can fail, in a bubble with a clock of its own.
type rig struct {
	*testing.T
	*Engine
	disk     *faultfs.FS
	settings Options
	boots    int
}

func onRig(t *testing.T, test func(*rig), adjust ...func(*Options)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, disk: faultfs.New(), settings: Options{Dir: "/data", Member: self, Shards: 2, CacheBytes: 16 << 10, sizes: tiny}}
		for _, change := range adjust {
			change(&r.settings)
		}
		r.open()
		defer func() { r.halt() }()
		test(r)
	})
}

func (r *rig) current() Options {
	options := r.settings
	options.FS, options.BootID = r.disk, fmt.Sprint("boot-", r.boots)
	return options
}

func (r *rig) tryOpen() (err error) {
	if r.Engine, err = Open(r.current()); err == nil {
		r.AllowReclaim()
		synctest.Wait()
	}
	return err
}

func (r *rig) open() {
	r.Helper()
	r.must(r.tryOpen())
}

// halt ends the engine where it stands. Nothing more reaches the disk.
func (r *rig) halt() {
	r.disk.Halt()
	if r.Engine != nil {
		_ = r.Close()
	}
	r.Engine = nil
}

func (r *rig) kill() {
	r.halt()
	r.disk = r.disk.Clone()
}

func (r *rig) losePower(random *rand.Rand) {
	r.halt()
	r.disk = r.disk.PowerLoss(random)
	r.boots++
}

func (r *rig) stop() {
	r.Helper()
	r.must(r.Close())
	r.Engine = nil
}

// endings are the three ways in which a run can end.
var endings = map[string]func(*rig){"stop": (*rig).stop, "kill": (*rig).kill, "power loss": func(r *rig) { r.losePower(nil) }}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	must(r.T, err)
}

// pass moves the bubble's clock.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) define(spec Spec) *Topic {
	r.Helper()
	spec.Name = fmt.Sprint("topic-", uint64(spec.ID))
	r.must(r.Define(spec))
	return r.Topic(spec.ID)
}

// recordsOf makes a record of each text. What follows a # is its tag.
func recordsOf(texts ...string) (records record.Records) {
	for _, text := range texts {
		data, tag, _ := strings.Cut(text, "#")
		records.Add(record.Record{Data: []byte(data), Tag: []byte(tag)})
	}
	return records
}

// numbered returns texts that do not compress to nothing.
func numbered(from, count int) (texts []string) {
	for i := from; i < from+count; i++ {
		random := rand.New(rand.NewPCG(uint64(i), 0))
		texts = append(texts, fmt.Sprintf("%d:%016x%016x%016x", i, random.Uint64(), random.Uint64(), random.Uint64()))
	}
	return texts
}

func (r *rig) write(id record.TopicID, w Write) (Appended, error) {
	return r.Topic(id).Append(context.Background(), w)
}

func (r *rig) append(id record.TopicID, texts ...string) Appended {
	r.Helper()
	done, err := r.write(id, Write{Records: recordsOf(texts...)})
	r.must(err)
	return done
}

// fill appends the texts a few at a time, with a checkpoint now and then.
func (r *rig) fill(id record.TopicID, texts []string) {
	r.Helper()
	for i, some := range slices.Collect(slices.Chunk(texts, 5)) {
		if r.append(id, some...); i%8 == 7 {
			r.must(r.Checkpoint())
		}
	}
}

func (r *rig) delete(id record.TopicID, s Selection) int64 {
	r.Helper()
	count, err := r.Topic(id).Delete(context.Background(), s)
	r.must(err)
	return count
}

func (r *rig) stats(id record.TopicID) Stats {
	r.Helper()
	stats, err := r.Topic(id).Stats()
	r.must(err)
	return stats
}

// seen is all that a reader gets on its way to the head.
type seen struct {
	items      []Item
	tombstones []Tombstone
	cursor     Cursor
}

func readOn(t *Topic, q Query) (s seen, err error) {
	for {
		page, err := t.Read(q)
		if err != nil {
			return s, err
		}
		if s.items, s.cursor = append(s.items, page.Records...), page.Cursor; page.Tombstone != nil {
			s.tombstones = append(s.tombstones, *page.Tombstone)
		}
		if page.Next >= page.Head {
			return s, nil
		}
		if q.From = page.Next; q.Cursor != nil {
			q.Cursor = &page.Cursor
		}
	}
}

func (r *rig) read(id record.TopicID, q Query) seen {
	r.Helper()
	s, err := readOn(r.Topic(id), q)
	r.must(err)
	return s
}

func (s seen) texts() (texts []string) {
	for _, item := range s.items {
		texts = append(texts, string(item.Data))
	}
	return texts
}

func (s seen) wasTold(seq record.Seq) bool {
	return slices.ContainsFunc(s.tombstones, func(t Tombstone) bool { return t.From <= seq && seq <= t.To })
}

// expect reads the topic from the start. It must have just these texts, and no tombstone.
func (r *rig) expect(id record.TopicID, texts ...string) {
	r.Helper()
	if got := r.read(id, Query{}); !slices.Equal(got.texts(), texts) || len(got.tombstones) > 0 {
		r.Fatalf("the topic has %q and the tombstones %v, want %q", got.texts(), got.tombstones, texts)
	}
}

func (r *rig) files(suffix string) []string {
	return slices.DeleteFunc(r.disk.Paths(), func(path string) bool { return !strings.HasSuffix(path, suffix) })
}
