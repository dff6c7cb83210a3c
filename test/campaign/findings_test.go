package campaign

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

var diskA, diskB, lostDisk = disk{"a", 0}, disk{"b", 0}, disk{"c", 0}

// example is a sound history, with its parts at hand for a test to spoil.
type example struct {
	history
	a, b, copyA, copyB, stayer, hopper, backup, jobs, dead *reading
}

// The writes of the example, each of two records.
const (
	first = iota
	second
	erased
	turnedAway
	job
)

func (e *example) reading(topic string, kind readingKind, from disk, writes ...int) *reading {
	r := &reading{topic: topic, kind: kind, disk: from}
	r.add(writes...)
	e.readings = append(e.readings, r)
	return r
}

func (r *reading) add(writes ...int) {
	for _, w := range writes {
		for i := range 2 {
			r.sightings = append(r.sightings, sighting{record{int32(w), int32(i)}, 1, uint64(2*w + i), false, &page{r.disk, time.Minute, time.Minute}})
		}
	}
}

func (r *reading) drop(write int) {
	r.sightings = slices.DeleteFunc(r.sightings, func(s sighting) bool { return int(s.write) == write })
}

func (r *reading) set(writes ...int) {
	r.sightings = nil
	r.add(writes...)
}

func newExample() *example {
	ok := call{level: local, outcome: acked, by: diskA, began: 2 * time.Second, ended: 3 * time.Second}
	e := &example{history: history{
		topics: []topic{{name: "log"}, {name: "copy", kind: copies, source: "log"}, {name: "jobs", kind: queue}, {name: "dead", kind: deadLetters, source: "jobs"}},
		writes: []write{
			first:      {call: ok, topic: "log", size: 2, lane: "w"},
			second:     {call: ok, topic: "log", size: 2, lane: "w"},
			erased:     {call: ok, topic: "log", size: 2, lane: "w"},
			turnedAway: {call: call{outcome: refused}, topic: "log", size: 2},
			job:        {call: ok, topic: "jobs", size: 2},
		},
		deletes: []deletion{{ok, erased}},
		leases: []lease{
			{record: record{job, 0}, number: 1, from: time.Second, until: 3 * time.Second},
			{record: record{job, 0}, number: 1, from: 3 * time.Second, until: 5 * time.Second, gaveUp: 4 * time.Second, finished: 4 * time.Second, done: true},
		},
		wipes: []wipe{{disk: lostDisk, caughtUp: time.Second, at: 4 * time.Second}},
	}}
	e.a, e.b = e.reading("log", final, diskA, first, second), e.reading("log", final, diskB, first, second)
	e.copyA, e.copyB = e.reading("copy", final, diskA, first, second), e.reading("copy", final, diskB, first, second)
	e.stayer, e.hopper = e.reading("log", staying, diskA, first, second), e.reading("log", hopping, disk{}, first, second)
	e.backup, e.jobs, e.dead = e.reading("log", restored, disk{}, first, second), e.reading("jobs", final, diskA), e.reading("dead", final, diskA, job)
	e.dead.sightings = e.dead.sightings[1:]
	return e
}

// vanish takes the second write, as acknowledged by a disk at a level, from all nodes.
func (e *example) vanish(by disk, l level) {
	e.writes[second].by, e.writes[second].level = by, l
	for _, r := range []*reading{e.a, e.b, e.copyA, e.copyB, e.stayer, e.hopper} {
		r.drop(second)
	}
}

// revive puts the deleted write back for all readers of the nodes.
func (e *example) revive(by disk, l level) {
	e.deletes[0].by, e.deletes[0].level = by, l
	for _, r := range []*reading{e.a, e.b, e.stayer, e.hopper} {
		r.add(erased)
	}
}

// twin shows a reader the last record again, under another id.
func (e *example) twin(r *reading, from disk) {
	r.sightings = append(r.sightings, r.sightings[3])
	r.sightings[4].stream, r.sightings[4].page = 2, &page{from: from}
}

// swapHalves shows a reader the second write's first record last, from a stream.
func (e *example) swapHalves(r *reading, stream uint64) {
	r.sightings[2], r.sightings[3] = r.sightings[3], r.sightings[2]
	r.sightings[3].stream = stream
}

// overtake has a node show a sender's second frame, which is in a stream, before its first.
func (e *example) overtake(l level, stream uint64) {
	for _, w := range []int{first, second} {
		e.writes[w].framed, e.writes[w].level = true, l
	}
	e.b.set(second, first)
	e.b.sightings[0].stream, e.b.sightings[1].stream = stream, stream
	e.moves = []move{{l, 3 * time.Second, qwp.Follows{Node: 1, OrMajority: true}}}
}

// mirrorFirst has the first write shown by one more disk before its sender moves.
func (e *example) mirrorFirst(to disk) {
	for i := range 2 {
		e.stayer.sightings[i].page, e.hopper.sightings[i].page = &page{from: diskA}, &page{from: to}
	}
}

// evict makes the log a capped one, whose reader has skipped a record.
func (e *example) evict(told bool) {
	e.topics[0].kind = capped
	e.stayer.sightings = slices.Delete(e.stayer.sightings, 1, 2)
	e.stayer.sightings[1].told = told
}

// keepHalf gives every reader of the log and its copies the first record of the second write.
func (e *example) keepHalf() {
	for _, r := range []*reading{e.a, e.b, e.copyA, e.copyB, e.stayer, e.hopper} {
		r.add(second)
		r.sightings = r.sightings[:3]
	}
}

// consumePart makes the log a consumed one, whose reader has had only the first record
// of the second write, from a disk.
func (e *example) consumePart(from disk) {
	e.topics[0].kind, e.writes[second].by = consumed, lostDisk
	e.a.set()
	e.b.set()
	e.stayer.drop(second)
	e.hopper.sightings = e.hopper.sightings[:3]
	e.hopper.sightings[2].page = &page{from: from}
}

func (e *example) redeliver(number uint64) {
	e.leases = append(e.leases, lease{record: record{job, 0}, number: number, from: time.Minute})
}

func TestTheJudgeFindsEachKindOfAnomaly(t *testing.T) {
	type counts = map[finding]int
	for name, c := range map[string]struct {
		spoil func(*example)
		want  counts
	}{
		"nothing wrong":                      {func(*example) {}, nil},
		"an ack by a sound disk":             {func(e *example) { e.vanish(diskA, local) }, counts{lost: 4}},
		"a local ack by a wiped disk":        {func(e *example) { e.vanish(lostDisk, local) }, counts{diedWithDisk: 4}},
		"a quorum ack by a wiped disk":       {func(e *example) { e.vanish(lostDisk, quorum) }, counts{lost: 4}},
		"an archive ack by a wiped disk":     {func(e *example) { e.vanish(lostDisk, archive) }, counts{lost: 4}},
		"an ack long before the wipe":        {func(e *example) { e.vanish(lostDisk, local); e.writes[second].ended = 0 }, counts{lost: 4}},
		"a write that had been mirrored":     {func(e *example) { e.vanish(lostDisk, local); e.stayer.add(second) }, counts{lost: 2, diedWithDisk: 2}},
		"half a batch on the nodes":          {func(e *example) { e.vanish(lostDisk, local); e.keepHalf() }, counts{lost: 2}},
		"half read from a wiped disk":        {func(e *example) { e.consumePart(lostDisk) }, counts{diedWithDisk: 1}},
		"half read from a sound disk":        {func(e *example) { e.consumePart(diskB) }, counts{lost: 1}},
		"a hole in the archive":              {func(e *example) { e.writes[second].level = archive; e.backup.drop(second) }, counts{lost: 2}},
		"no copy":                            {func(e *example) { e.copyA.drop(second); e.copyB.drop(second) }, counts{lost: 2}},
		"nodes that differ":                  {func(e *example) { e.b.drop(second) }, counts{disputed: 2}},
		"a cursor that skips":                {func(e *example) { e.hopper.drop(first) }, counts{missed: 2}},
		"a cursor that repeats":              {func(e *example) { e.writes[first].twins = true; e.hopper.add(first) }, counts{repeated: 2}},
		"twins on two nodes":                 {func(e *example) { e.writes[second].twins = true; e.twin(e.hopper, diskB) }, counts{twinSeen: 1}},
		"twins on one node":                  {func(e *example) { e.writes[second].twins = true; e.twin(e.b, diskB) }, counts{repeated: 1}},
		"the end of one twin first":          {func(e *example) { e.writes[second].twins = true; e.swapHalves(e.hopper, 2) }, nil},
		"the end of a write first":           {func(e *example) { e.writes[second].twins = true; e.swapHalves(e.hopper, 1) }, counts{reordered: 1}},
		"halves of twins on one node":        {func(e *example) { e.writes[second].twins = true; e.swapHalves(e.b, 2) }, counts{reordered: 1}},
		"twins without a retry":              {func(e *example) { e.twin(e.hopper, diskB) }, counts{repeated: 1}},
		"writes that change places":          {func(e *example) { e.copyB.set(second, first) }, counts{reordered: 2}},
		"twins from one node, by cursor":     {func(e *example) { e.writes[second].twins = true; e.twin(e.hopper, disk{}) }, counts{repeated: 1}},
		"a late frame that was not mirrored": {func(e *example) { e.overtake(local, 2) }, counts{lateUnmirrored: 2}},
		"a late frame that was":              {func(e *example) { e.overtake(local, 2); e.mirrorFirst(diskB) }, counts{reordered: 2}},
		"and only to a wiped disk":           {func(e *example) { e.overtake(local, 2); e.mirrorFirst(lostDisk) }, counts{lateUnmirrored: 2}},
		"a late frame with no majority": {func(e *example) {
			e.overtake(local, 2)
			e.mirrorFirst(diskB)
			e.moves = append(e.moves, move{level: local, at: 5 * time.Second})
		}, counts{lateWithoutMajority: 2}},
		"a sender that asks for nothing":  {func(e *example) { e.overtake(local, 2); e.moves[0].asked = qwp.Follows{} }, counts{reordered: 2}},
		"a late frame after a restart":    {func(e *example) { e.overtake(local, 2); e.moves[0].asked.OrMajority = false }, counts{reordered: 2}},
		"a late frame with a quorum ack":  {func(e *example) { e.overtake(quorum, 2) }, counts{reordered: 2}},
		"a late frame in one stream":      {func(e *example) { e.overtake(local, 1) }, counts{reordered: 2}},
		"an eviction that is told":        {func(e *example) { e.evict(true) }, nil},
		"an eviction in silence":          {func(e *example) { e.evict(false) }, counts{missed: 1}},
		"a refused write":                 {func(e *example) { e.hopper.add(turnedAway) }, counts{invented: 2}},
		"another topic's write, and none": {func(e *example) { e.a.add(job, 99) }, counts{invented: 4}},
		"changed bytes":                   {func(e *example) { e.a.garbled = []string{"?"} }, counts{invented: 1}},
		"a delete undone":                 {func(e *example) { e.revive(diskA, local) }, counts{broughtBack: 2}},
		"a delete undone for a while":     {func(e *example) { e.stayer.add(erased) }, counts{broughtBack: 2}},
		"a delete undone by a restore":    {func(e *example) { e.backup.add(erased) }, counts{broughtBack: 2}},
		"a local delete on a wiped disk":  {func(e *example) { e.revive(lostDisk, local); e.hopper.drop(erased) }, counts{deleteDied: 2}},
		"a quorum delete on a wiped disk": {func(e *example) { e.revive(lostDisk, quorum) }, counts{broughtBack: 2}},
		"a seq that changes":              {func(e *example) { e.stayer.sightings[0].seq = 77 }, counts{renumbered: 1}},
		"a tombstone":                     {func(e *example) { e.hopper.tombstones = []string{"restart"} }, counts{tombstoned: 1}},
		"a job that nobody did":           {func(e *example) { e.dead.drop(job) }, counts{lost: 1}},
		"a job that stays":                {func(e *example) { e.jobs.add(job) }, counts{broughtBack: 2}},
		"leases that overlap":             {func(e *example) { e.leases[1].from = 2 * time.Second }, counts{leasedTwice: 1}},
		"an ack that its home forgets":    {func(e *example) { e.redeliver(1) }, counts{broughtBack: 1}},
		"an ack that a new home lacks":    {func(e *example) { e.redeliver(2) }, counts{deliveredAgain: 1}},
		"one number for two jobs":         {func(e *example) { e.leases[0].index = 1 }, counts{renumbered: 1}},
	} {
		e := newExample()
		c.spoil(e)
		if v := judge(&e.history); !maps.Equal(v.counts, c.want) {
			t.Errorf("%s: the counts are %v, want %v\n%s", name, v.counts, c.want, v.evidence())
		}
	}
}
