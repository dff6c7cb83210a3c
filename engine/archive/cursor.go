package archive

import (
	"cmp"
	"errors"
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// readAhead is how many of a stream's chunks are fetched before they are needed.
const readAhead = 4

// cursor goes through one stream in order, in chunks that may overlap and leave
// holes. It yields each record that is in keep once, and holds only the chunks
// that span the place where it stands.
type cursor struct {
	fetcher *fetcher
	keep    record.Ranges
	// onDamage, if set, is told of a chunk that cannot be read, and the cursor goes on.
	onDamage func(located, *Problem)

	waiting []located // by first position
	started []func() ([]Item, error)
	open    [][]Item
	at      record.Position
}

func newCursor(f *fetcher, chunks []located, keep record.Ranges, at record.Position) *cursor {
	chunks = slices.DeleteFunc(chunks, func(c located) bool {
		return !keep.Overlaps(record.Range{After: max(c.first-1, at), Last: c.span.Last})
	})
	slices.SortFunc(chunks, func(a, b located) int {
		return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.span.Last, a.span.Last))
	})
	return &cursor{fetcher: f, keep: keep, waiting: chunks, at: at}
}

// peek returns the next item, or nil at the end.
func (c *cursor) peek() (*Item, error) {
	for {
		next := c.lowest()
		if len(c.waiting) == 0 || next != nil && next.Position <= c.waiting[0].first {
			return next, nil
		}
		if err := c.load(); err != nil {
			return nil, err
		}
	}
}

// pass moves beyond the item that peek returned.
func (c *cursor) pass(item *Item) { c.at = item.End() }

// lowest drops what has been passed, and returns the first of what is left.
func (c *cursor) lowest() (next *Item) {
	for i, items := range c.open {
		for len(items) > 0 && items[0].End() <= c.at {
			items = items[1:]
		}
		if c.open[i] = items; len(items) > 0 {
			items[0].Batch, _ = items[0].Beyond(c.at)
			if next == nil || items[0].Position < next.Position {
				next = &items[0]
			}
		}
	}
	c.open = slices.DeleteFunc(c.open, func(items []Item) bool { return len(items) == 0 })
	return next
}

func (c *cursor) load() error {
	for len(c.started) < min(len(c.waiting), readAhead) {
		c.started = append(c.started, c.fetcher.start(c.waiting[len(c.started)]))
	}
	chunk := c.waiting[0]
	items, err := c.started[0]()
	c.waiting, c.started = c.waiting[1:], slices.Delete(c.started, 0, 1)
	if problem, bad := errors.AsType[*Problem](err); bad && c.onDamage != nil {
		c.onDamage(chunk, problem)
		return nil
	}
	var kept []Item
	for _, item := range items {
		item.parts(c.keep, func(part Item) { kept = append(kept, part) })
	}
	c.open = append(c.open, kept)
	return err
}

// byStream groups chunks.
func byStream(chunks []located) map[record.StreamID][]located {
	streams := map[record.StreamID][]located{}
	for _, c := range chunks {
		streams[c.stream] = append(streams[c.stream], c)
	}
	return streams
}

// spansOf is the positions that chunks speak for.
func spansOf(chunks []located) record.Set {
	spans := make([]record.Set, len(chunks))
	for i, c := range chunks {
		spans[i] = record.Set{c.stream: {c.span}}
	}
	return record.UnionOf(spans)
}
