package node

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
)

// adoptTopics puts back into a lone node's catalog the topics that only its engine
// remembers, as after a repair has set the catalog aside. It runs at every start,
// before the first request: a crash part-way then costs nothing, and no write can
// take a name from the records that belong to it. A node with peers gets the
// catalog from them instead.
func adoptTopics(ctx context.Context, store *engine.Engine, members *cluster.Cluster, logger *slog.Logger) error {
	state := members.Catalog()
	if len(state.Members()) > 1 {
		return nil
	}
	var orphans []catalog.Topic
	for _, spec := range store.Specs() {
		if state.TopicByID(spec.ID) == nil && !state.Deleted(spec.ID) {
			orphans = append(orphans, catalog.Topic{ID: spec.ID, Name: spec.Name, Config: configOf(spec)})
		}
	}
	if len(orphans) == 0 {
		return nil
	}
	if err := members.AdoptTopics(ctx, orphans); err != nil {
		return fmt.Errorf("put %d topics back into the catalog: %w", len(orphans), err)
	}
	adopted := 0
	for _, topic := range orphans {
		if members.Catalog().TopicByID(topic.ID) != nil {
			adopted++
		} else {
			logger.Warn("a topic's records are kept but not served, because another topic has its name", "topic", topic.Name, "id", topic.ID)
		}
	}
	if adopted > 0 {
		logger.Warn("topics were put back into the catalog from their records; set their configs and routers again", "topics", adopted)
	}
	return nil
}

// configOf returns the settings that the engine knows, and defaults for the rest.
func configOf(spec engine.Spec) catalog.Config {
	config := catalog.DefaultConfig().With(catalog.ConfigPatch{Durability: &spec.Class})
	config.TTLMs, config.IdempotencyWindowMs = spec.TTL.Milliseconds(), spec.KeyWindow.Milliseconds()
	config.CapRecords, config.CapBytes = spec.CapRecords, spec.CapBytes
	if spec.Reject {
		config.Discard = catalog.DiscardReject
	}
	if !spec.Mirrored {
		config.Mirror = catalog.MirrorNone
	}
	return config
}
