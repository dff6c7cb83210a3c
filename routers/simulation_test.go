package routers

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/wal/vfs"
)

var seeds = flag.Int("seeds", 200, "how many random runs to make")

func runs() uint64 {
	if testing.Short() {
		return uint64(*seeds / 10)
	}
	return uint64(*seeds)
}

// TestRandomFaultsLeaveEveryNodeWithTheSameRecords writes, retries, deletes and
// reads on random nodes while links and nodes fail, heals all, and then holds each
// node and reader against the history. A seed fixes the steps, though not the order
// in which goroutines run.
func TestRandomFaultsLeaveEveryNodeWithTheSameRecords(t *testing.T) {
	// These lead to a topic that is repaired on two nodes at once, to a hidden twin that
	// outlives the shown write, to a retired stream that a rollback brings back, and to a
	// restart between getting back one's own records and their copies.
	chosen := []uint64{1075, 1153, 1631, 1988}
	for seed := range runs() {
		chosen = append(chosen, seed)
	}
	for _, seed := range slices.Compact(slices.Sorted(slices.Values(chosen))) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			inWorld(t, []int{3, 3, 3, 2, 4}[seed%5], func(w *world) {
				s := &simulation{world: w, Rand: rand.New(rand.NewPCG(seed, 3)), history: newHistory(w), backups: map[*node]node{}}
				defer func() {
					if t.Failed() {
						t.Log("the steps:\n" + strings.Join(s.steps, "\n"))
					}
				}()
				s.run(90)
			})
		})
	}
}

type simulation struct {
	*world
	*rand.Rand
	*history
	backups map[*node]node
	retries []retry
	readers []*reader
	steps   []string
	written int
	// forgetful says that a topic is of the memory class, so that a kill can cost records.
	forgetful bool
}

// retry is a write that a client may make again.
type retry struct {
	topic string
	write engine.Write
	at    time.Time
}

// Writers use the first three. The last has a router's copies of the first.
var simulatedTopics = []string{"plain", "other", "capped", "copies"}

func (s *simulation) note(format string, args ...any) {
	s.steps = append(s.steps, time.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

func (s *simulation) run(steps int) {
	class := func() string { return `"durability":"` + []string{"disk", "fsync"}[s.IntN(2)] + `"` }
	s.putTopic("plain", class())
	if s.forgetful = s.IntN(6) == 0; s.forgetful {
		s.putTopic("other", `"durability":"memory"`)
	} else {
		s.putTopic("other", class())
	}
	s.putTopic("capped", class()+`,"cap_records":8`)
	s.putTopic("copies", class())
	s.putRouter("r", "plain", "copies", "")
	for _, topic := range simulatedTopics {
		s.readers = append(s.readers, &reader{topic: topic})
	}
	for range steps {
		if running := s.running(); len(running) > 0 && s.IntN(4) > 0 {
			s.use(running[s.IntN(len(running))])
		} else {
			s.disturb(s.nodes[s.IntN(len(s.nodes))])
		}
		pass([]time.Duration{0, 0, time.Millisecond, 3 * time.Millisecond, 40 * time.Millisecond, 300 * time.Millisecond, 2 * time.Second}[s.IntN(7)])
	}
	s.note("all is healed")
	s.heal()
	for _, n := range s.nodes {
		if n.life == nil {
			n.start()
		}
	}
	settle()
	for _, topic := range simulatedTopics {
		s.checkTopic(topic)
	}
	for _, r := range s.readers {
		s.checkReader(r, s.nodes[s.IntN(len(s.nodes))])
	}
}

func (s *simulation) use(n *node) {
	topic := simulatedTopics[s.IntN(3)]
	switch choice := s.IntN(20); {
	case choice < 9:
		texts := series(fmt.Sprint(s.written, "."), 1+s.IntN(3))
		for i := range texts {
			texts[i] += fmt.Sprint("#", s.IntN(5))
		}
		w := engine.Write{Records: recordsOf(n.name, texts...)}
		if s.written++; choice < 2 && topic != "capped" {
			w.Key = fmt.Sprint("key-", s.written)
		} else if choice < 4 && topic != "capped" {
			w.Mark = record.SenderMark{Run: [16]byte{1}, Frame: uint64(s.written)}
		}
		if w.Key != "" || w.Mark.IsSet() {
			s.retries = append(s.retries, retry{topic, w, time.Now()})
		}
		s.send(n, topic, w)
	case choice < 12 && len(s.retries) > 0:
		if again := s.retries[len(s.retries)-1-s.IntN(min(len(s.retries), 3))]; time.Since(again.at) < time.Minute {
			s.send(n, again.topic, again.write)
		}
	case choice < 14 && topic != "capped":
		selection, before := tagged(fmt.Sprint(s.IntN(5))), n.read(topic)
		if choice == 12 {
			selection.Through = s.readers[slices.Index(simulatedTopics, topic)].cursor
		}
		n.delete(topic, selection)
		s.note("%s deletes from %s: %q", n.name, topic, s.noteDeletes(topic, before, n.read(topic)))
	default:
		r := s.readers[s.IntN(len(s.readers))]
		got := s.readSome(r, n, 1+s.IntN(6))
		s.note("a reader of %s on %s gets %q %v", r.topic, n.name, got.texts(), got.tombstones)
	}
}

func (s *simulation) send(n *node, topic string, w engine.Write) {
	if w.Mark.IsSet() && s.IntN(2) == 0 {
		ctx, cancel := context.WithTimeout(s.ctx, time.Second)
		w.Ordered = n.Converge(ctx, n.topic(topic).ID(), Witnesses{}) == nil
		cancel()
	}
	done, quorum := n.write(topic, w), false
	if s.IntN(4) == 0 {
		ctx, cancel := context.WithTimeout(s.ctx, 300*time.Millisecond)
		quorum = n.AwaitQuorum(ctx, n.topic(topic).ID(), done.End) == nil
		cancel()
	}
	s.note("%s writes to %s: %q as %v; repeat %v, quorum %v, key %q, frame %d", n.name, topic, s.noteWrite(topic, w, done, quorum), done.End, done.Deduped, quorum, w.Key, w.Mark.Frame)
}

func (s *simulation) disturb(n *node) {
	other := s.nodes[s.IntN(len(s.nodes))]
	do := func(what string, act func()) {
		s.note("%s: %s", n.name, what)
		act()
	}
	backup, backedUp := s.backups[n]
	switch choice := s.IntN(24); {
	case n.life == nil:
		do("start", n.start)
	case choice < 3:
		do("cut from "+other.name, func() { s.sever(n.name, other.name) })
	case choice < 5:
		do("cannot call "+other.name, func() { s.change(func(cut map[route]bool) { cut[route{n.name, other.name}] = true }) })
	case choice < 7:
		do("isolated", func() { s.isolate(n) })
	case choice < 12:
		do("heal all", s.heal)
	case choice < 14:
		if s.forgetful {
			s.noteHarm(n, false)
		}
		do("kill", n.kill)
	case choice < 15:
		do("stop", n.stop)
	case choice < 18:
		s.noteHarm(n, false)
		do("power loss", func() { n.losePower(s.Rand) })
	case choice < 19:
		s.noteHarm(n, true)
		delete(s.backups, n)
		do("wipe", n.wipe)
	case choice < 20:
		s.noteHarm(n, true)
		do("damage and repair", func() { s.damageAndRepair(n) })
	case choice < 22 && backedUp:
		s.noteHarm(n, true)
		s.rolledBack = true
		do("roll back", func() { n.kill(); n.disk, n.applied = backup.disk.Backup(), backup.applied })
	default:
		do("back up", func() { s.backups[n] = node{disk: n.disk.Backup(), applied: n.applied} })
	}
}

func (s *simulation) damageAndRepair(n *node) {
	pass(50 * time.Millisecond)
	n.kill()
	sizes := map[string]int{}
	for _, path := range n.disk.Paths() {
		if data, _ := vfs.ReadFrom(n.disk, path, 0); len(data) > 100 && (strings.HasSuffix(path, ".seg") || strings.HasSuffix(path, ".wal")) {
			sizes[path] = len(data)
		}
	}
	if paths := slices.Sorted(maps.Keys(sizes)); len(paths) > 0 {
		path := paths[s.IntN(len(paths))]
		n.disk.FlipBit(path, s.Int64N(int64(sizes[path])))
		report, err := engine.Repair(n.options())
		s.must(err)
		s.damaged = true
		clear(s.backups) // one could bring back what the others have been told is lost
		s.note("the repair of %s had %d findings", path, len(report.Findings))
	}
}
