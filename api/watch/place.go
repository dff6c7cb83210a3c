package watch

import (
	"math"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// Place is how far a watcher has come in one topic. The zero Place is the start.
type Place struct {
	Cursor string
	// A start that no cursor can express, because records after it are gone, is a
	// Seq. It holds on Member, or on any node if that is zero; others go by Cursor.
	Seq    record.Seq
	Member record.MemberID
	// Ended says that the watcher has been told of the topic's deletion.
	Ended bool
}

// beyond is past the head on every node, so that each one starts the reader over.
const beyond record.Seq = math.MaxUint64

func (p Place) query(self record.MemberID) (q engine.Query, err error) {
	switch {
	case p.Seq != 0 && (p.Member == 0 || p.Member == self):
		q.From = p.Seq
	case p.Cursor != "":
		q.Cursor, err = engine.ParseCursor(p.Cursor)
	}
	return q, err
}

// Start is where a client asks to begin. Cursor wins over Tail, and Tail over From.
type Start struct {
	Cursor *engine.Cursor
	Tail   bool
	From   record.Seq
}

// Extent is a place in this node's seqs, and the log around it.
type Extent struct {
	From     record.Seq `json:"from_seq"`
	Head     record.Seq `json:"head_seq"`
	Earliest record.Seq `json:"earliest_seq"`
}

// Locate turns a start into a place that other nodes understand too.
func (h *Hub) Locate(log *engine.Topic, start Start) (Place, Extent, error) {
	if start.Tail && start.Cursor == nil {
		return tailOf(log)
	}
	page, err := log.Read(engine.Query{From: start.From, Cursor: start.Cursor, NoRecords: true})
	extent, gap := Extent{start.From, page.Head, page.Earliest}, page.Tombstone
	switch {
	case err != nil:
		return Place{}, extent, err
	case start.Cursor != nil:
		if extent.From = page.Next; gap != nil {
			extent.From = gap.From - 1
		}
		return Place{Cursor: start.Cursor.String()}, extent, nil
	case start.From == 0:
		return Place{}, extent, nil
	case gap == nil:
		return Place{Cursor: page.Cursor.String()}, extent, nil
	case gap.Reason == record.Recreated:
		return Place{Seq: beyond}, extent, nil
	case gap.Reason == record.Restart: // this node's own loss, which the cursor skips only here
		return Place{Cursor: page.Cursor.String(), Seq: start.From, Member: h.node.Self}, extent, nil
	default: // another node repeats what it still has, rather than skip it in silence
		return Place{Seq: start.From, Member: h.node.Self}, extent, nil
	}
}

func tailOf(log *engine.Topic) (Place, Extent, error) {
	stats, err := log.Stats()
	if err != nil {
		return Place{}, Extent{}, err
	}
	page, err := log.Read(engine.Query{From: stats.Head, NoRecords: true})
	return Place{Cursor: page.Cursor.String()}, Extent{page.Next, page.Head, page.Earliest}, err
}
