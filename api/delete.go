package api

import (
	"net/http"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

type deleteRequest struct {
	BeforeSeq     *record.Seq   `json:"before_seq"`
	ThroughCursor *string       `json:"through_cursor"`
	Match         *record.Match `json:"match"`
}

var deleteForm = newForm[deleteRequest]("a delete")

func (r deleteRequest) selection() (selection engine.Selection, err error) {
	if r == (deleteRequest{}) {
		return selection, invalidRequest.errorf("a delete needs before_seq, through_cursor or match")
	}
	selection.Match = r.Match
	if r.BeforeSeq != nil {
		// To the engine 0 is no bound at all. Nothing lies below 1 either.
		selection.Before = max(*r.BeforeSeq, 1)
	}
	if r.ThroughCursor != nil {
		selection.Through, err = parseCursor("through_cursor", *r.ThroughCursor)
	}
	return selection, err
}

func deleteRecords(c *call) (answer, error) {
	request, err := deleteForm.read(c)
	if err != nil {
		return nil, err
	}
	selection, err := request.selection()
	if err != nil {
		return nil, err
	}
	t, err := c.open(c.entry())
	if err != nil {
		return nil, err
	}
	if err := c.admitAck(t.Config.Ack, &t.Config); err != nil {
		return nil, err
	}
	began := time.Now()
	deleted, err := t.log.Delete(c.ctx, selection)
	if err != nil {
		return nil, err
	}
	// The engine does not part a delete's wait into its write and its sync.
	timing := &writeTiming{write: time.Since(began)}
	if t.Config.Durability == record.Fsync && deleted > 0 {
		timing = &writeTiming{sync: timing.write}
	}
	if t.Config.Type == catalog.TypeQueue && deleted > 0 {
		c.homes.Deleted(c.ctx, t.ID)
	}
	if t.Config.Ack != catalog.AckLocal {
		if err := c.awaitDeletes(t, deleted); err != nil {
			return nil, err
		}
		timing.sync = time.Since(began) - timing.write
	}
	stats, err := t.log.Stats()
	if err != nil {
		return nil, err
	}
	result, err := objectOf(http.StatusOK, struct {
		extent
		Deleted int64 `json:"deleted"`
	}{extentOf(c.name, stats), deleted})
	result.timing = timing
	return result, err
}
