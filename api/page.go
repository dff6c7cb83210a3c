package api

import (
	"net/http"
	"strconv"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
)

// page is the answer to a read. Data and meta go out as the bytes that are
// stored, which were checked and compacted when they were appended.
type page struct {
	engine.Page
	tags, meta, origin bool // which optional parts the reader wants
}

func (p *page) send(c *call) {
	w := c.begin(http.StatusOK)
	w.Field("topic").String(c.name)
	w.Field("records").Open('[')
	state := c.cluster.Catalog()
	for i := range p.Records {
		p.writeRecord(w, &p.Records[i], state)
	}
	w.Close(']')
	w.Field("next_from_seq").Uint(uint64(p.Next))
	w.Field("head_seq").Uint(uint64(p.Head))
	w.Field("earliest_seq").Uint(uint64(p.Earliest))
	w.Field("caught_up").Bool(p.Next >= p.Head)
	w.Field("lag").Uint(uint64(p.Head - min(p.Next, p.Head)))
	p.writeTombstone(w.Field("tombstone"))
	w.Field("cursor").String(p.Cursor.String())
	c.end(w, func(w *reply.Writer) { w.Field("records_scanned").Int(int64(p.Scanned)) })
}

func (p *page) writeRecord(w *reply.Writer, r *engine.Item, state *catalog.State) {
	w.Open('{')
	w.Field("$seq").Uint(uint64(r.Seq))
	w.Field("$ts").Int(r.Time)
	if len(r.Node) > 0 {
		w.Field("$node").Text(r.Node)
	}
	if p.tags && len(r.Tag) > 0 {
		w.Field("$tag").Text(r.Tag)
	}
	if p.origin {
		w.Field("$origin").Open('{')
		w.Field("id").String(r.Stream.String() + "-" + strconv.FormatUint(uint64(r.Position), 10))
		w.Field("node").String(state.MemberName(r.Origin))
		w.Field("ts").Int(r.OriginTime)
		w.Close('}')
	}
	w.Field("data").Raw(r.Data)
	if p.meta && len(r.Meta) > 0 {
		w.Field("meta").Raw(r.Meta)
	}
	w.Close('}')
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
