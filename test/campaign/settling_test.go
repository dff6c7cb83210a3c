package campaign

import (
	"fmt"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// awaitCatchUp waits until each of the nodes has all that any took before the time that it
// returns. Writes may go on meanwhile.
func (c *campaign) awaitCatchUp(nodes []*node) time.Duration {
	since := c.now()
	for _, t := range c.topics {
		for _, n := range nodes {
			if t.kind != capped {
				harness.Eventually(c.t, func() error { return c.lacks(n, t.name, c.began.Add(since)) })
			}
		}
	}
	return since
}

// lacks asks the other nodes for what lies beyond the end of a node's log, and
// complains of any of that which was written before a time.
func (c *campaign) lacks(n *node, topic string, before time.Time) error {
	var state struct {
		Head uint64 `json:"head_seq"`
	}
	if err := n.Call("GET /v0/topics/"+topic, nil, &state); err != nil {
		return err
	}
	end, err := n.Read(topic, harness.Query{From: state.Head})
	if err != nil {
		return err
	}
	for _, other := range c.cluster.Without(n.Node) {
		q := fullPage()
		for got := (reply{Page: end}); q.Cursor == "" || !got.CaughtUp; {
			q.Cursor, got = got.Cursor, reply{}
			if err := other.Call("POST /v0/topics/"+topic+"/diff", q, &got); err != nil {
				return err
			}
			if i := slices.IndexFunc(got.Records, func(s shown) bool { return s.Origin.TS <= before.UnixMilli() }); i >= 0 {
				return fmt.Errorf("%s lacks %+v of %s, which %s has", n.Name, got.Records[i], topic, other.Name)
			}
		}
	}
	return nil
}

// awaitLegacies waits until nothing more can come from a wiped disk.
func (c *campaign) awaitLegacies() {
	harness.AwaitOneCatalog(c.t, c.cluster.Clients()...)
	for _, n := range c.nodes {
		n.AwaitMetric("topics_departed_pending", 0)
	}
}

func (c *campaign) awaitEmptyQueue() {
	harness.Eventually(c.t, func() error {
		for _, n := range c.nodes {
			var state struct {
				Count int
				Queue map[string]any
			}
			if err := n.Call("GET /v0/topics/jobs", nil, &state); err != nil {
				return err
			}
			if state.Count > 0 {
				return fmt.Errorf("the queue on %s does not empty: %+v", n.Name, state)
			}
		}
		return nil
	})
}

// awaitAgreement reads all that the nodes hold and judges the history. Copies and
// deletes may still be on their way, so a bad verdict stands only once it has lasted.
func (c *campaign) awaitAgreement(readers []*reader) *verdict {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Second) {
		for _, r := range readers {
			r.catchUp()
		}
		c.readings = slices.DeleteFunc(c.readings, func(r *reading) bool { return r.kind == final })
		for _, n := range c.nodes {
			c.readings = append(c.readings, c.readAll(n.Client, final, n.life.Load().disk)...)
		}
		if v := judge(&c.history); v.clean() || time.Now().After(deadline) {
			return v
		}
	}
}

// readRestoredArchive stops the cluster, checks its files, and adds to the history
// what a node that is restored from the archive holds.
func (c *campaign) readRestoredArchive() {
	for _, n := range c.nodes {
		harness.Eventually(c.t, func() error {
			if lag := n.Metric("topics_archive_lag_records") + n.Metric("topics_archive_lag_ms"); lag > 0 {
				return fmt.Errorf("%s is behind with the archive", n.Name)
			}
			return nil
		})
	}
	for _, n := range c.nodes {
		n.Stop()
		n.Offline("check").Exits(0)
	}
	n := harness.NewNode(c.t)
	n.Offline("restore", "--archive-url", c.archiveURL).Exits(0)
	n.Start()
	c.readings = append(c.readings, c.readAll(n.Client, restored, disk{})...)
}
