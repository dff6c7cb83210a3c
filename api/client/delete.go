package client

import (
	"context"
	"net/http"
)

// Selection says which records [Client.DeleteRecords] removes. At least one field
// must be set, and all that are must hold. Set a pointer with new, as in
// Through: new(page.Cursor).
type Selection struct {
	// Through selects what a reader with this cursor has passed, which for the empty
	// Cursor is nothing.
	Through *Cursor
	// BeforeSeq selects the seqs below it. Only a client with one URL takes it.
	BeforeSeq *uint64
	// Match selects by tag.
	Match *Match
}

// DeletedRecords is the outcome of a delete, and what is left on the node that took it.
type DeletedRecords struct {
	// Deleted counts what the last attempt removed. One whose reply was lost may have
	// removed more.
	Deleted int64 `json:"deleted"`
	Count   int64 `json:"count"`
	Bytes   int64 `json:"bytes"`
	// EarliestSeq is HeadSeq + 1 if nothing is left.
	EarliestSeq uint64 `json:"earliest_seq"`
	HeadSeq     uint64 `json:"head_seq"`
}

// DeleteRecords removes records for all readers, with no tombstone, and blocks until
// that is as durable as an append. It selects among what one node holds now.
func (c *Client) DeleteRecords(ctx context.Context, topic string, selection Selection) (result DeletedRecords, err error) {
	if selection.BeforeSeq != nil {
		if err := c.checkSeq("BeforeSeq", "Through"); err != nil {
			return result, err
		}
	}
	if selection.Through != nil && *selection.Through == "" { // the API has no cursor for the start
		selection.Through, selection.BeforeSeq = nil, new(uint64(0))
	}
	err = c.call(ctx, http.MethodPost, topicPath(topic)+"/delete", struct {
		Through   *Cursor `json:"through_cursor,omitempty"`
		BeforeSeq *uint64 `json:"before_seq,omitempty"`
		Match     *Match  `json:"match,omitempty"`
	}(selection), &result)
	return result, err
}
