package archiver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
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
	h := heir{Archiver: a, wanted: wanted, facts: archive.NewLocation(a.store, archive.FactsOnly), chunks: archive.NewLocation(a.store, archive.WithChunks)}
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
	wanted        func(record.TopicID, record.MemberID) bool
	facts, chunks *archive.Location
	records       int
}

// take reads the packs' directories only if the facts show that there is something to take.
func (h *heir) take(ctx context.Context) error {
	found, err := h.surveyOwn(ctx, h.facts)
	if err != nil {
		return err
	}
	owed := map[*engine.Topic]int{} // with the most routers that their records have passed
	for id, facts := range found.Logs {
		log := h.Engine.Topic(id.Topic)
		if id.Holder != 0 || log == nil || !isDurable(log.Spec().Class) {
			continue
		}
		if err := takeDeletes(log, facts.Deleted); err != nil {
			return err
		}
		have := log.Accounted()
		for stream, source := range facts.Sources {
			if lastOf(facts.Stored[stream]) > have.At(stream) && h.wanted(id.Topic, source.Origin) {
				owed[log] = max(owed[log], source.Route.Hops)
			}
		}
	}
	if len(owed) == 0 {
		return nil
	}
	if found, err = h.surveyOwn(ctx, h.chunks); err != nil {
		return err
	}
	reader := found.Judge(rulesOf(h.Catalog())).NewReader(ctx)
	defer reader.Close()
	// Dests come first. A router that went on from what is left of its source would shut
	// out the copies of what is not.
	for _, log := range slices.SortedFunc(maps.Keys(owed), func(a, b *engine.Topic) int { return owed[b] - owed[a] }) {
		if err := h.takeRecords(ctx, log, reader); err != nil && !errors.Is(err, engine.ErrDropped) {
			return fmt.Errorf("topic %s: %w", log.Spec().Name, err)
		}
	}
	return nil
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

func (h *heir) takeRecords(ctx context.Context, log *engine.Topic, reader *archive.Reader) error {
	archived := reader.Topic(log.ID(), log.Vector())
	archived.Keep(func(source archive.Source) bool { return h.wanted(log.ID(), source.Origin) })
	if err := takeDeletes(log, archived.Deleted); err != nil {
		return err
	}
	var group []record.Batch
	var size int
	accept := func() error {
		err := log.Accept(ctx, group, engine.FromPeer)
		for i := 0; err == nil && i < len(group); i++ {
			h.records += group[i].Records.Len()
		}
		group, size = nil, 0
		return err
	}
	ttl := log.Spec().TTL
	err := archived.Each(func(item archive.Item) error {
		if group, size = routers.AppendInherited(group, item.Batch, item.Time, ttl), size+len(item.Body()); size < turnBytes {
			return nil
		}
		return accept()
	})
	if err != nil {
		return err
	}
	return accept()
}
