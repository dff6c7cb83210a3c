package routers

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// The rules of a topic router. They depend only on the batch and the catalog, so
// every node that applies them makes the same copies.

// versionFor returns the version of the router that was in force when b was
// written, or false if b is older than the router.
func versionFor(def *catalog.Router, b *record.Batch) (catalog.RouterVersion, bool) {
	since := func(index uint64, time int64) bool { return b.CatalogIndex >= index || b.Stale && b.OriginTime > time }
	for i := len(def.Versions) - 1; i > 0; i-- {
		if v := def.Versions[i]; since(v.Index, v.Time) {
			return v, true
		}
	}
	return def.Versions[0], since(def.CreatedIndex, def.CreatedTime)
}

// passage is what a router does with a stream.
type passage uint8

const (
	passes   passage = iota
	returned         // the dest is where the records were first written
	capped
)

// routeThrough returns the route of the copies that def makes of records which
// came by route, and whether it makes any. onCycle says that def lies on a ring.
func routeThrough(route record.Route, def *catalog.Router, v catalog.RouterVersion, onCycle bool) (record.Route, passage) {
	next := record.Route{
		Router: def.ID, Start: route.Start, Path: uint64(record.StreamID(route.Path).Through(def.ID)),
		Hops: route.Hops + 1, Cyclic: route.Cyclic || v.AllowCycle,
	}
	if route.Router == 0 {
		next.Start = def.SourceID
	}
	switch {
	case next.Start == def.DestID:
		return next, returned
	case (next.Cyclic || onCycle) && !mayHop(route.Hops, v.MaxHops):
		return next, capped
	}
	return next, passes
}

// matching appends the runs of b's records that pass the filter.
func matching(out []record.Batch, b record.Batch, filter *record.Match) []record.Batch {
	if filter == nil || b.IsGap() {
		return append(out, b)
	}
	rest, run, matches := b, 0, false
	cut := func() {
		var head record.Batch
		if head, rest = rest.Cut(run); matches {
			out = append(out, head)
		}
	}
	for _, r := range b.Records.All() {
		if filter.Matches(r.Tag) != matches {
			cut()
			run, matches = 0, !matches
		}
		run++
	}
	cut()
	return out
}

// rewrite returns b's records as this version of def copies them. Where it
// changes nothing, they share their bytes with the source.
func rewrite(b *record.Batch, def *catalog.Router, v catalog.RouterVersion) record.Records {
	if v.PreserveNode && v.PreserveTag && !v.ExactlyOnce {
		return b.Records
	}
	records := record.NewRecords(len(b.Body()))
	var meta []byte
	for i, r := range b.Records.All() {
		if !v.PreserveNode {
			r.Node = nil
		}
		if !v.PreserveTag {
			r.Tag = nil
		}
		if v.ExactlyOnce {
			meta = stamp(meta[:0], r.Meta, def, b.Stream, b.Position+record.Position(i))
			r.Meta = meta
		}
		records.Add(r)
	}
	return records
}

const stampKey = "_topics_router"

// stamp appends meta with the router's stamp as its last key. Names need no
// escaping in JSON.
func stamp(out, meta []byte, def *catalog.Router, stream record.StreamID, position record.Position) []byte {
	out = appendOtherKeys(append(out, '{'), meta)
	return fmt.Appendf(out,
		`"%s":{"idempotency_key":"%s-%s-%d","router":"%s","source_topic":"%s","source_topic_id":"%s","source_epoch":"%s","source_seq":%d}}`,
		stampKey, def.ID, stream, position, def.Name, def.Source, def.SourceID, stream, position)
}

// appendOtherKeys appends each member of the object meta, byte for byte and with
// a comma after it, except an earlier router's stamp.
func appendOtherKeys(out, meta []byte) []byte {
	if len(meta) <= len("{}") {
		return out
	}
	if !bytes.Contains(meta, []byte(stampKey)) {
		return append(append(out, meta[1:len(meta)-1]...), ',')
	}
	d := json.NewDecoder(bytes.NewReader(meta))
	_, err := d.Token()
	for err == nil && d.More() {
		start := d.InputOffset()
		key, _ := d.Token()
		if err = d.Decode(new(json.RawMessage)); err == nil && key != stampKey {
			out = append(append(out, bytes.TrimPrefix(meta[start:d.InputOffset()], []byte(","))...), ',')
		}
	}
	return out
}
