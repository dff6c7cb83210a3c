package api

import (
	"errors"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

var configForm = newForm[catalog.ConfigPatch]("a topic's config")

// checkConfig finds what the catalog cannot: faults that lie in who asks, and in
// what this server can do.
func (c *call) checkConfig(patch catalog.ConfigPatch) error {
	if target := patch.DeadLetter.Value; target != nil {
		if err := c.mayName(*target); err != nil {
			return err
		}
	}
	if patch.Ack != nil {
		return c.checkAck(*patch.Ack)
	}
	return nil
}

func putTopic(c *call) (answer, error) {
	patch, err := configForm.read(c)
	if err != nil {
		return nil, err
	}
	if err := c.checkConfig(patch); err != nil {
		return nil, err
	}
	entry, created, err := c.cluster.PutTopic(c.ctx, c.name, patch)
	if err != nil {
		return nil, err
	}
	return objectOf(statusFor(created), struct {
		Topic   string         `json:"topic"`
		Created bool           `json:"created"`
		Config  catalog.Config `json:"config"`
	}{c.name, created, entry.Config})
}

// extent is what a topic holds on this node.
type extent struct {
	Topic       string     `json:"topic"`
	HeadSeq     record.Seq `json:"head_seq"`
	EarliestSeq record.Seq `json:"earliest_seq"`
	Count       int64      `json:"count"`
	Bytes       int64      `json:"bytes"`
}

func extentOf(name string, stats engine.Stats) extent {
	return extent{name, stats.Head, stats.Earliest, stats.Count, stats.Bytes}
}

// summary is what a topic's own page and its row in a list share.
type summary struct {
	extent
	Type              string `json:"type"`
	EffectivePriority int    `json:"effective_priority"`
}

func (c *call) summarize(entry *catalog.Topic, touch bool) (summary, engine.Stats, error) {
	t, err := c.open(entry)
	if err != nil {
		return summary{}, engine.Stats{}, err
	}
	if touch {
		t.log.Touch()
	}
	stats, err := t.log.Stats()
	priority := t.Config.EffectivePriority(stats.LastRead, time.Now().UnixMilli())
	return summary{extentOf(t.Name, stats), t.Config.Type, priority}, stats, err
}

func getTopic(c *call) (answer, error) {
	touch, err := c.flag("touch", true)
	if err != nil {
		return nil, err
	}
	entry := c.entry()
	common, stats, err := c.summarize(entry, touch)
	if err != nil {
		return nil, err
	}
	return ok(struct {
		summary
		NextSeq     record.Seq     `json:"next_seq"`
		Config      catalog.Config `json:"config"`
		LastWriteTs *int64         `json:"last_write_ts"`
		LastReadTs  *int64         `json:"last_read_ts"`
		Queue       *queueState    `json:"queue,omitempty"`
	}{common, stats.Head + 1, entry.Config, orNull(stats.LastWrite), orNull(stats.LastRead), c.queueStateOf(entry, stats)})
}

func listTopics(c *call) (answer, error) {
	touch, err := c.flag("touch", false)
	if err != nil {
		return nil, err
	}
	entries, next, err := listPage(c, c.cluster.Catalog().Topics,
		func(t *catalog.Topic) string { return t.Name },
		func(t *catalog.Topic) bool { return c.key.Covers(t.Name) })
	if err != nil {
		return nil, err
	}
	type row struct {
		summary
		Durable    bool         `json:"durable"`
		Durability record.Class `json:"durability"`
	}
	rows := make([]row, 0, len(entries))
	for _, entry := range entries {
		common, _, err := c.summarize(entry, touch)
		if errors.Is(err, engine.ErrDropped) {
			continue
		}
		if err != nil {
			return nil, err
		}
		rows = append(rows, row{common, entry.Config.Durable, entry.Config.Durability})
	}
	return ok(struct {
		Topics     []row  `json:"topics"`
		NextCursor string `json:"next_cursor,omitempty"`
	}{rows, next})
}

func deleteTopic(c *call) (answer, error) {
	ifEmpty, err := c.flag("if_empty", false)
	if err != nil {
		return nil, err
	}
	var (
		deleted bool
		removed []string
		before  = c.cluster.Catalog()
	)
	// With if_empty, a topic that this node has not heard of was not found empty.
	if entry := c.entry(); !ifEmpty || entry != nil {
		if ifEmpty {
			if err := c.checkEmpty(entry); err != nil {
				return nil, err
			}
		}
		if deleted, removed, err = c.cluster.DeleteTopic(c.ctx, c.name); err != nil {
			return nil, err
		}
	}
	removed = slices.DeleteFunc(append([]string{}, removed...), func(name string) bool {
		r := before.Router(name)
		return !c.key.CoversAll() && (r == nil || !coversRouter(c.key, r))
	})
	return ok(struct {
		Topic          string   `json:"topic"`
		Deleted        bool     `json:"deleted"`
		RoutersRemoved []string `json:"routers_removed"`
	}{c.name, deleted, removed})
}

func (c *call) checkEmpty(entry *catalog.Topic) error {
	c.mesh.CatchUp(c.ctx, entry.ID)
	held, err := c.mesh.HeldAnywhere(c.ctx, entry.ID)
	if held {
		return topicNotEmpty.errorf("topic %q has records; leave out if_empty to delete them with it", c.name).with("topic", c.name)
	}
	if errors.Is(err, engine.ErrDropped) {
		return nil
	}
	return err
}
