package routers

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// The calls that the API would make on a node.

func (n *node) topic(name string) *engine.Topic { return n.store.Topic(n.Catalog().Topic(name).ID) }

// recordsOf makes a record of each text. What follows a # is its tag.
func recordsOf(label string, texts ...string) (records record.Records) {
	for _, text := range texts {
		data, tag, _ := strings.Cut(text, "#")
		records.Add(record.Record{Node: []byte(label), Data: []byte(data), Tag: []byte(tag)})
	}
	return records
}

func series(prefix string, count int) (texts []string) {
	for i := range count {
		texts = append(texts, fmt.Sprintf("%s%04d", prefix, i))
	}
	return texts
}

func (n *node) write(topic string, w engine.Write) engine.Appended {
	n.world.Helper()
	done, err := n.topic(topic).Append(n.ctx, w)
	n.world.must(err)
	return done
}

// append labels the records with the node's name.
func (n *node) append(topic string, texts ...string) engine.Appended {
	n.world.Helper()
	return n.write(topic, engine.Write{Records: recordsOf(n.name, texts...)})
}

func (n *node) delete(topic string, s engine.Selection) {
	n.world.Helper()
	_, err := n.topic(topic).Delete(n.ctx, s)
	n.world.must(err)
}

func tagged(tag string) engine.Selection { return engine.Selection{Match: &record.Match{Tag: tag}} }

// seen is all that a reader gets on its way to the head.
type seen struct {
	items      []engine.Item
	tombstones []engine.Tombstone
	cursor     *engine.Cursor // as a client would pass it back
}

func (s *seen) add(w *world, page engine.Page) {
	if s.items = append(s.items, page.Records...); page.Tombstone != nil {
		s.tombstones = append(s.tombstones, *page.Tombstone)
	}
	var err error
	s.cursor, err = engine.ParseCursor(page.Cursor.String())
	w.must(err)
}

func (n *node) readOn(topic string, q engine.Query) (s seen) {
	n.world.Helper()
	t := n.topic(topic)
	for n.CatchUp(n.ctx, t.ID()); ; {
		page, err := t.Read(q)
		n.world.must(err)
		if s.add(n.world, page); page.Next >= page.Head {
			return s
		}
		if q.From = page.Next; q.Cursor != nil {
			q.Cursor = s.cursor
		}
	}
}

func (n *node) read(topic string) seen { return n.readOn(topic, engine.Query{}) }

func (s seen) texts() (texts []string) {
	for _, item := range s.items {
		texts = append(texts, string(item.Data))
	}
	return texts
}

func (s seen) reasons() (reasons []record.Reason) {
	for _, told := range s.tombstones {
		reasons = append(reasons, told.Reason)
	}
	return reasons
}

func sorted(texts []string) []string { return slices.Sorted(slices.Values(texts)) }

// expect checks that the node has just these texts, in this order, and no tombstone.
func (n *node) expect(topic string, texts ...string) {
	n.world.Helper()
	if got := n.read(topic); !slices.Equal(got.texts(), texts) || len(got.tombstones) > 0 {
		n.world.Fatalf("%s on %s has %.400q and the tombstones %v, want %.400q", topic, n.name, got.texts(), got.tombstones, texts)
	}
}

// expectEverywhere checks that each running node has these texts, in any order.
func (w *world) expectEverywhere(topic string, texts ...string) {
	w.Helper()
	for _, n := range w.running() {
		if got := n.read(topic).texts(); !slices.Equal(sorted(got), sorted(texts)) {
			w.Fatalf("%s on %s has %.400q, want %.400q", topic, n.name, got, texts)
		}
	}
}

func (w *world) running() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.life == nil })
}

func (n *node) status(router string) RouterStatus { return n.RouterStatus(n.Catalog().Router(router)) }
