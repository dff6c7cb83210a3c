package archiver

import (
	"context"
	"errors"
	"fmt"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// Inherit takes from the store what lost members had archived and not mirrored: the
// deletes in mirrored topics, and the records of the origins that are wanted. It is a
// routers.Inherit.
//
// Left there, such a record would be missing from the cluster although it was confirmed.
// And a restore would bring it back after its key was forgotten, beside its twin.
func (a *Archiver) Inherit(ctx context.Context, wanted func(record.TopicID, record.MemberID) bool) error {
	select {
	case <-a.claimed:
	case <-ctx.Done():
		return ctx.Err()
	}
	h := heir{Archiver: a, wanted: wanted}
	for wait := a.pace.retry; ; wait = min(2*wait, a.pace.review) {
		err := h.take(ctx)
		if err == nil {
			break
		}
		if wait == a.pace.retry && ctx.Err() == nil {
			a.Logger.Warn("what a lost node left in the archive cannot be taken yet; trying again", "error", err)
		}
		if !sleep.For(ctx, wait) {
			return ctx.Err()
		}
	}
	if h.records > 0 {
		a.Logger.Info("took from the archive what a lost node had not mirrored", "records", h.records)
	}
	return nil
}

type heir struct {
	*Archiver
	wanted  func(record.TopicID, record.MemberID) bool
	records int
}

// take reads the packs' directories only if the facts show that there is something to take.
func (h *heir) take(ctx context.Context) error {
	found, err := h.survey(ctx, archive.FactsOnly)
	if err != nil {
		return err
	}
	var owed []*engine.Topic
	for id, facts := range found.Logs {
		log := h.Engine.Topic(id.Topic)
		if id.Holder != 0 || log == nil || !isDurable(log.Spec().Class) {
			continue
		}
		if err := takeDeletes(log, facts.Deleted); err != nil {
			return err
		}
		if h.lacksRecords(log, facts) {
			owed = append(owed, log)
		}
	}
	if len(owed) == 0 {
		return nil
	}
	if found, err = h.survey(ctx, archive.WithChunks); err != nil {
		return err
	}
	reader := found.Judge(rulesOf(h.Catalog())).NewReader(ctx)
	defer reader.Close()
	for _, log := range owed {
		if err := h.takeRecords(ctx, log, reader); err != nil && !errors.Is(err, engine.ErrDropped) {
			return fmt.Errorf("topic %s: %w", log.Spec().Name, err)
		}
	}
	return nil
}

func (h *heir) survey(ctx context.Context, depth archive.Depth) (*archive.Survey, error) {
	found, err := archive.NewLocation(h.store, depth).Survey(ctx)
	if err == nil {
		err = archive.CheckClaim(ctx, h.store, h.epoch, h.Catalog().ClusterID())
	}
	return found, err
}

func takeDeletes(log *engine.Topic, deleted record.Set) error {
	known, _ := log.Deletes(0)
	if deleted = deleted.Without(known); len(deleted) == 0 {
		return nil
	}
	// A log forgets the deletes that retention has passed.
	if _, err := log.Remove(deleted.Without(record.Between(nil, log.Evicted()))); err != nil && !errors.Is(err, engine.ErrDropped) {
		return fmt.Errorf("topic %s: %w", log.Spec().Name, err)
	}
	return nil
}

func (h *heir) lacksRecords(log *engine.Topic, facts *archive.Log) bool {
	have := log.Accounted()
	for stream, source := range facts.Sources {
		if lastOf(facts.Stored[stream]) > have.At(stream) && h.wanted(log.ID(), source.Origin) {
			return true
		}
	}
	return false
}

func (h *heir) takeRecords(ctx context.Context, log *engine.Topic, reader *archive.Reader) error {
	archived := reader.Topic(log.ID(), log.Vector())
	archived.Keep(func(source archive.Source) bool { return h.wanted(log.ID(), source.Origin) })
	if err := takeDeletes(log, archived.Deleted); err != nil {
		return err
	}
	var group []record.Batch
	var size, records int
	accept := func() error {
		err := log.Accept(ctx, group, engine.FromPeer)
		if err == nil {
			h.records += records
		}
		group, size, records = nil, 0, 0
		return err
	}
	err := archived.Each(func(item archive.Item) error {
		if group, size, records = append(group, item.Batch), size+len(item.Body()), records+item.Records.Len(); size < turnBytes {
			return nil
		}
		return accept()
	})
	if err != nil {
		return err
	}
	return accept()
}
