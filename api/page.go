package api

import (
	"net/http"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/api/watch"
	"github.com/topicmesh/topicmesh/engine"
)

// page is the answer to a read.
type page struct {
	engine.Page
	shape watch.Shape
}

func (p *page) send(c *call) {
	w := c.begin(http.StatusOK)
	w.Field("topic").String(c.name)
	p.shape.WriteRecords(w.Field("records"), p.Records, c.cluster.Catalog())
	w.Field("next_from_seq").Uint(uint64(p.Next))
	w.Field("head_seq").Uint(uint64(p.Head))
	w.Field("earliest_seq").Uint(uint64(p.Earliest))
	w.Field("caught_up").Bool(p.Next >= p.Head)
	w.Field("lag").Uint(uint64(p.Head - min(p.Next, p.Head)))
	p.writeTombstone(w.Field("tombstone"))
	w.Field("cursor").String(p.Cursor.String())
	c.end(w, func(w *reply.Writer) { w.Field("records_scanned").Int(int64(p.Scanned)) })
}

func (p *page) writeTombstone(w *reply.Writer) {
	gap := p.Tombstone
	if gap == nil {
		w.Null()
		return
	}
	w.Open('{')
	w.Field("gap_from").Uint(uint64(gap.From))
	w.Field("gap_to").Uint(uint64(gap.To))
	w.Field("reason").String(gap.Reason.String())
	w.Field("missed_estimate").Uint(gap.Missed)
	w.Field("earliest_seq").Uint(uint64(p.Earliest))
	w.Field("head_seq").Uint(uint64(p.Head))
	w.Close('}')
}
