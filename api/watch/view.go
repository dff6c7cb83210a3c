package watch

import (
	"encoding/json"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
)

// Shape says which parts of a record a reader gets.
type Shape struct{ Data, Meta, Tags, Origin bool }

// WriteRecords writes an array of records. Data and meta go out as the bytes that
// are stored, which were checked when they were appended.
func (s Shape) WriteRecords(w *reply.Writer, records []engine.Item, state *catalog.State) {
	w.Open('[')
	for i := range records {
		s.writeRecord(w, &records[i], state)
	}
	w.Close(']')
}

func (s Shape) writeRecord(w *reply.Writer, r *engine.Item, state *catalog.State) {
	w.Open('{')
	w.Field("$seq").Uint(uint64(r.Seq))
	w.Field("$ts").Int(r.Time)
	if len(r.Node) > 0 {
		w.Field("$node").Text(r.Node)
	}
	if s.Tags && len(r.Tag) > 0 {
		w.Field("$tag").Text(r.Tag)
	}
	if s.Origin {
		WriteOrigin(w, r, state)
	}
	if s.Data {
		w.Field("data").Raw(r.Data)
	}
	if s.Meta && len(r.Meta) > 0 {
		w.Field("meta").Raw(r.Meta)
	}
	w.Close('}')
}

// WriteOrigin writes the field that names a record on every node.
func WriteOrigin(w *reply.Writer, r *engine.Item, state *catalog.State) {
	w.Field("$origin").Open('{')
	w.Field("id").String(r.Stream.String() + "-" + strconv.FormatUint(uint64(r.Position), 10))
	w.Field("node").String(state.MemberName(r.Origin))
	w.Field("ts").Int(r.OriginTime)
	w.Close('}')
}

// View is all that decides which batch a watcher at some place is sent.
type View struct {
	Shape
	Limit     int
	MaxBytes  int64
	SkipNodes []string
	Strong    bool // a record is sent only once it is synced here
}

// digest is equal for equal views.
func (v *View) digest() xxh3.Uint128 {
	text, _ := json.Marshal(v) // strings and numbers always encode
	return xxh3.Hash128(text)
}
