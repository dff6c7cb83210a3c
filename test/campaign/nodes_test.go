package campaign

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// node is a member as the campaign knows it. Clients use only call, life and dial.
type node struct {
	*harness.Node
	volume    string          // the file system that its directory is on
	impatient *harness.Client // gives up on a node that hangs
	life      atomic.Pointer[life]
	processes []*harness.Process
}

// life is one process of a node.
type life struct {
	disk disk
	run  int
}

func (c *campaign) startCluster() {
	// A small cache is soon full, and hides no growth of memory.
	c.cluster = harness.NewSplitCluster(c.t, 3, "--archive-url", c.archiveURL, "--wal-shards", "2", "--cache-bytes", "8MiB")
	for _, member := range c.cluster.Nodes {
		n := &node{Node: member, volume: harness.SmallDisk(c.t, 96<<20+int(duration.Seconds())*(64<<10))}
		n.Dir = filepath.Join(n.volume, "data")
		n.impatient = &harness.Client{URL: n.URL, HTTP: &http.Client{Transport: n.HTTP.Transport, Timeout: 2500 * time.Millisecond}}
		c.nodes = append(c.nodes, n)
	}
	for _, n := range c.nodes {
		c.launch(n)
	}
	for _, n := range c.nodes {
		n.Await(n.Ready)
	}
	c.cluster.AwaitWhole()
}

func (c *campaign) launch(n *node) {
	next := &life{disk: disk{node: n.Name}, run: len(n.processes)}
	c.record(func(h *history) {
		for _, w := range h.wipes {
			if w.disk.node == n.Name {
				next.disk.wipes++
			}
		}
		h.starts = append(h.starts, c.now())
	})
	n.life.Store(next)
	n.processes = append(n.processes, n.Launch())
}

var errRestarted = errors.New("the node was started during the call, so either process may have answered")

// call makes a call on one life of the node.
func (n *node) call(on *life, call string, body, reply any) error {
	err := n.impatient.Call(call, body, reply)
	if n.life.Load() != on {
		return errRestarted
	}
	return err
}

// outcomeOf says what an append or a delete did, and fails the test on an answer
// that none of the faults explains.
func (c *campaign) outcomeOf(err error) outcome {
	if err == nil {
		return acked
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return refused
	}
	refusal, ok := errors.AsType[*harness.Refusal](err)
	if !ok {
		return unknown
	}
	switch refusal.Code {
	case "no_quorum", "disk_full", "throttled":
		return refused
	case "ack_timeout", "not_ready", "shutting_down":
	default:
		c.t.Errorf("at %v: %v", c.now(), err)
	}
	return unknown
}

// recentCap is the cap of the topic whose bulk must leave the disks again.
const recentCap = 200

func (c *campaign) createTopics() {
	n := c.nodes[0]
	for _, t := range []struct {
		topic
		config, router string
	}{
		{topic{name: "payments"}, `{"durability":"fsync","ack":"quorum"}`, ""},
		{topic{name: "audit", kind: copies, source: "payments"}, `{"durability":"fsync"}`, `"guarantee":"exactly_once"`},
		{topic{name: "books", kind: copies, source: "audit"}, "", `"guarantee":"at_least_once"`},
		{topic{name: "events"}, "", ""},
		{topic{name: "picked", kind: copies, source: "events", picky: true}, "", `"filter":["tag","Glob","picked:*"]`},
		{topic{name: "frames"}, "", ""},
		{topic{name: "frame-copies", kind: copies, source: "frames"}, "", `"guarantee":"at_least_once"`},
		{topic{name: "inbox", kind: consumed}, "", ""},
		{topic{name: "recent", kind: capped}, fmt.Sprintf(`{"cap_records":%d}`, recentCap), ""},
		{topic{name: "jobs", kind: queue}, `{"type":"queue","durability":"fsync","leases_durable":true,"max_deliveries":3,"dead_letter":"dead"}`, ""},
		{topic{name: "dead", kind: deadLetters, source: "jobs"}, "", ""},
	} {
		c.topics = append(c.topics, t.topic)
		c.put(n, "topics/"+t.name, t.config)
		if t.kind == copies {
			c.put(n, "routers/"+t.name, fmt.Sprintf(`{"source":%q,"dest":%q,%s}`, t.source, t.name, t.router))
		}
	}
	harness.AwaitOneCatalog(c.t, c.cluster.Clients()...)
}

// put outlasts an election.
func (c *campaign) put(n *node, path, body string) {
	harness.Eventually(c.t, func() error { return n.Call("PUT /v0/"+path, []byte(body), nil) })
}
