package campaign

import (
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// usage is what a node uses at one moment.
type usage struct{ memory, goroutines, files, disk int }

func (u usage) max(o usage) usage {
	return usage{max(u.memory, o.memory), max(u.goroutines, o.goroutines), max(u.files, o.files), max(u.disk, o.disk)}
}

func (n *node) usage() (u usage, err error) {
	response, err := n.impatient.HTTP.Get(n.impatient.URL + "/metrics")
	if err != nil {
		return u, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return u, err
	}
	for name, into := range map[string]*int{"process_resident_memory_bytes": &u.memory, "go_goroutines": &u.goroutines, "process_open_fds": &u.files} {
		_, rest, _ := strings.Cut(string(text), "\n"+name+" ")
		digits, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(digits, 64)
		if err != nil {
			return u, fmt.Errorf("the metric %s: %w", name, err)
		}
		*into = int(value)
	}
	return u, filepath.WalkDir(n.Dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil // it has just been removed
		}
		if info, err := entry.Info(); err == nil {
			u.disk += int(info.Sys().(*syscall.Stat_t).Blocks) * 512
		}
		return nil
	})
}

// gauges has each node's usage before the clients start, at its peak, and latest.
type gauges struct {
	c                *campaign
	samplers         *crew
	start, peak, end []usage
}

func (c *campaign) watchResources() *gauges {
	count := len(c.nodes)
	g := &gauges{c, c.newCrew(), make([]usage, count), make([]usage, count), make([]usage, count)}
	for i := range c.nodes {
		harness.Eventually(c.t, func() error { return g.sample(i) })
		g.start[i] = g.end[i]
		g.samplers.repeat(time.Second, func() { _ = g.sample(i) }) // the node may be down
	}
	return g
}

func (g *gauges) sample(i int) error {
	u, err := g.c.nodes[i].usage()
	if err == nil {
		g.peak[i], g.end[i] = g.peak[i].max(u), u
	}
	return err
}

// expectNoLeak waits until each node, with its clients gone, is back at about the
// goroutines and files that the busiest, which is the leader, had at the start.
func (g *gauges) expectNoLeak() {
	const spareGoroutines, spareFiles = 15, 15
	g.samplers.stop()
	var limit usage
	for _, u := range g.start {
		limit = limit.max(u)
	}
	for i, n := range g.c.nodes {
		harness.Eventually(g.c.t, func() error {
			n.HTTP.CloseIdleConnections()
			if err := g.sample(i); err != nil {
				return err
			}
			if u := g.end[i]; u.goroutines > limit.goroutines+spareGoroutines || u.files > limit.files+spareFiles {
				return fmt.Errorf("%s leaks goroutines or files; %v", n.Name, g)
			}
			return nil
		})
	}
}

func (g *gauges) String() string {
	g.samplers.stop()
	text := "at the start, the peak and the end:"
	for i, n := range g.c.nodes {
		a, b, c := g.start[i], g.peak[i], g.end[i]
		text += fmt.Sprintf("\n%s: memory %d/%d/%d MiB, goroutines %d/%d/%d, files %d/%d/%d, disk %d/%d/%d MiB, %d starts", n.Name,
			a.memory>>20, b.memory>>20, c.memory>>20, a.goroutines, b.goroutines, c.goroutines,
			a.files, b.files, c.files, a.disk>>20, b.disk>>20, c.disk>>20, len(n.processes))
	}
	return text
}
