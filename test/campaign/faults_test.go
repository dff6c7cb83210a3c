package campaign

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// fault is something that is done to a node, and later mended.
type fault struct {
	name string
	// ends says that the process ends, and holds that it can meet no other such fault.
	ends, holds bool
	wipes       bool
	do          func(r *round, n *node) (mend func())
}

var faults = []fault{
	{name: "kill", ends: true, holds: true, do: (*round).kill},
	{name: "stop", ends: true, holds: true, do: (*round).stop},
	{name: "pause", holds: true, do: (*round).pause},
	{name: "isolate", do: (*round).isolate},
	{name: "cut", do: (*round).cut},
	{name: "fill", do: (*round).fill},
	{name: "wipe", ends: true, holds: true, wipes: true, do: func(r *round, n *node) func() { return r.wipe(n, false) }},
	{name: "restore", ends: true, holds: true, wipes: true, do: func(r *round, n *node) func() { return r.wipe(n, true) }},
}

// round is up to three faults that overlap.
type round struct {
	*campaign
	random   *rand.Rand
	caughtUp time.Duration
}

type blow struct {
	fault
	node *node
}

// injectFaults runs rounds until the time is up and each fault has come, and
// says how many faults there were. The seed alone decides their order.
func (c *campaign) injectFaults() string {
	random, counts := c.fork(), map[string]int{}
	// A restart hides a leak, so one process lives through all but the first rounds.
	elder := c.nodes[random.IntN(len(c.nodes))]
	var deck []fault // those that have not come since it was last shuffled
	for number, end := 0, c.now()+*duration; (c.now() < end || len(counts) < len(faults)) && !c.t.Failed(); number++ {
		if len(deck) == 0 {
			deck = slices.Clone(faults)
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		r, spared := &round{campaign: c, random: random}, elder
		if number < int(*duration/(30*time.Second)) {
			spared = nil
		}
		blows := r.plan(deck[0], spared)
		r.run(blows)
		for _, b := range blows {
			counts[b.name]++
			deck = slices.DeleteFunc(deck, func(f fault) bool { return f.name == b.name })
		}
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[name], " ", name))
	}
	return strings.Join(parts, ", ")
}

func (r *round) plan(lead fault, spared *node) (blows []blow) {
	for f, size := lead, 1+r.random.IntN(3); len(blows) < size; {
		next := blow{f, r.nodes[r.random.IntN(len(r.nodes))]}
		clashes := func(b blow) bool {
			return b.wipes && next.wipes || b.node == next.node &&
				(b.name == next.name || b.holds && next.holds || b.wipes && next.name == "fill" || b.name == "fill" && next.wipes)
		}
		if (!next.ends || next.node != spared) && !slices.ContainsFunc(blows, clashes) {
			blows = append(blows, next)
		}
		if len(blows) > 0 {
			f = faults[r.random.IntN(len(faults))]
		}
	}
	r.random.Shuffle(len(blows), func(i, j int) { blows[i], blows[j] = blows[j], blows[i] })
	return blows
}

func (r *round) wait(atMost time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(atMost)))) }

func (r *round) run(blows []blow) {
	wipe := slices.IndexFunc(blows, func(b blow) bool { return b.wipes })
	if wipe >= 0 { // only a minority may be without its records
		r.cluster.AwaitWhole()
		r.caughtUp = r.awaitCatchUp(r.nodes)
	}
	var mends []func()
	for _, b := range blows {
		r.wait(time.Second)
		if b.holds && !b.node.Running() {
			r.t.Fatalf("%s has exited by itself", b.node.Name)
		}
		r.event("%s %s", b.name, b.node.Name)
		mends = append(mends, b.do(r, b.node))
	}
	// Some faults are over before anyone notices, and some outlast every timeout.
	r.wait([]time.Duration{time.Second, 4 * time.Second, 4 * time.Second, 12 * time.Second}[r.random.IntN(4)])
	for _, i := range r.random.Perm(len(mends)) {
		r.event("mend %s %s", blows[i].name, blows[i].node.Name)
		mends[i]()
		r.wait(time.Second)
	}
	for _, n := range r.nodes {
		r.awaitReady(n, slices.ContainsFunc(blows, func(b blow) bool { return b.name == "fill" && b.node == n }))
	}
	if wipe >= 0 { // what a majority had must be on one again, though the new node may lag
		r.awaitCatchUp(slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return n == blows[wipe].node }))
	}
	r.event("all are ready")
}

// awaitReady starts a node again only if its start has failed on a disk with no room.
func (r *round) awaitReady(n *node, filled bool) {
	harness.Eventually(r.t, func() error {
		if !n.Running() {
			if log := n.Stderr(); !filled || strings.Contains(log, "msg=ready") || !strings.Contains(log, syscall.ENOSPC.Error()) {
				r.t.Fatalf("%s has exited by itself", n.Name)
			}
			filled = false
			r.launch(n)
		}
		return n.Ready()
	})
}

func (r *round) kill(n *node) func() {
	n.Kill()
	return func() { r.launch(n) }
}

func (r *round) stop(n *node) func() {
	n.Stop()
	return func() { r.launch(n) }
}

func (r *round) pause(n *node) func() {
	n.Signal(syscall.SIGSTOP)
	return func() { n.Signal(syscall.SIGCONT) }
}

func (r *round) isolate(n *node) func() {
	r.cluster.Isolate(n.Node)
	return r.cluster.Heal
}

// cut breaks one link, in one direction or both.
func (r *round) cut(n *node) func() {
	other := r.cluster.Without(n.Node)[r.random.IntN(len(r.nodes)-1)]
	if r.cluster.CutOneWay(n.Node, other); r.random.IntN(2) == 0 {
		r.cluster.CutOneWay(other, n.Node)
	}
	return r.cluster.Heal
}

// fill takes all the room on the node's disk, as another program might. It may go
// on to take what the node frees, too.
func (r *round) fill(n *node) func() {
	filler, err := os.Create(filepath.Join(n.volume, "filler"))
	harness.Must(r.t, err)
	zeros := make([]byte, 1<<20)
	take := func() {
		var err error
		for err == nil {
			_, err = filler.Write(zeros)
		}
		if !errors.Is(err, syscall.ENOSPC) {
			r.t.Error(err)
		}
	}
	take()
	glutton := r.newCrew()
	if r.random.IntN(2) == 0 {
		r.event("and keep %s full", n.Name)
		glutton.repeat(100*time.Millisecond, take)
	}
	return func() {
		glutton.stop()
		harness.Must(r.t, errors.Join(filler.Close(), os.Remove(filler.Name())))
	}
}

// wipe takes the node's disk, half of the time with writes that no peer has.
func (r *round) wipe(n *node, restore bool) func() {
	heal := func() {}
	if r.random.IntN(2) == 0 {
		r.event("but first isolate %s", n.Name)
		heal = r.isolate(n)
		r.wait(3 * time.Second)
	}
	n.Kill()
	n.Wipe()
	r.record(func(h *history) { h.wipes = append(h.wipes, wipe{n.life.Load().disk, r.caughtUp, r.now()}) })
	return func() {
		if restore {
			n.Offline("restore", "--archive-url", r.archiveURL, "--rejoin", "--name", n.Name).Exits(0)
		}
		heal()
		r.launch(n)
	}
}
