package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
)

// adoptBatch keeps one log entry to some hundreds of kilobytes.
const adoptBatch = 500

// PutTopic creates a topic, or changes the settings that the patch gives.
//
// Like every change, it blocks until this node and all reachable ones have applied
// it, giving a slow one a second. It fails with one of the catalog's typed errors,
// with one of this package's, or with the context's.
func (c *Cluster) PutTopic(ctx context.Context, name string, patch catalog.ConfigPatch) (t *catalog.Topic, created bool, err error) {
	return c.putTopic(ctx, &catalog.PutTopic{Name: name, Patch: patch})
}

// EnsureTopic creates a topic unless it exists, in which case the patch is
// ignored and no quorum is needed.
func (c *Cluster) EnsureTopic(ctx context.Context, name string, patch catalog.ConfigPatch) (t *catalog.Topic, created bool, err error) {
	if t := c.Catalog().Topic(name); t != nil {
		return t, false, nil
	}
	return c.putTopic(ctx, &catalog.PutTopic{Name: name, Patch: patch, OnlyCreate: true})
}

func (c *Cluster) putTopic(ctx context.Context, op *catalog.PutTopic) (*catalog.Topic, bool, error) {
	op.NewID = record.NewID[record.TopicID]()
	outcome, err := c.change(ctx, catalog.Command{PutTopic: op})
	return outcome.Topic, outcome.Created, err
}

// AdoptTopics creates topics with the given ids, names and configs, where the
// name and the id are free and the id was not deleted.
func (c *Cluster) AdoptTopics(ctx context.Context, topics []catalog.Topic) error {
	for batch := range slices.Chunk(topics, adoptBatch) {
		if _, err := c.change(ctx, catalog.Command{AdoptTopics: &catalog.AdoptTopics{Topics: batch}}); err != nil {
			return err
		}
	}
	return nil
}

// DeleteTopic removes a topic and the routers that name it, which it lists by name.
func (c *Cluster) DeleteTopic(ctx context.Context, name string) (deleted bool, routersRemoved []string, err error) {
	outcome, err := c.change(ctx, catalog.Command{DeleteTopic: &catalog.DeleteTopic{Name: name}})
	return outcome.Deleted, append([]string{}, outcome.RoutersRemoved...), err
}

// PutRouter creates or changes a router, with the topics that it lacks.
func (c *Cluster) PutRouter(ctx context.Context, name string, patch catalog.RouterPatch) (r *catalog.Router, created bool, err error) {
	outcome, err := c.change(ctx, catalog.Command{PutRouter: &catalog.PutRouter{
		Name: name, Patch: patch, NewID: record.NewID[record.RouterID](),
		NewSourceID: record.NewID[record.TopicID](), NewDestID: record.NewID[record.TopicID](),
	}})
	return outcome.Router, outcome.Created, err
}

// DeleteRouter removes a router.
func (c *Cluster) DeleteRouter(ctx context.Context, name string) (deleted bool, err error) {
	outcome, err := c.change(ctx, catalog.Command{DeleteRouter: &catalog.DeleteRouter{Name: name}})
	return outcome.Deleted, err
}

// RemoveMember takes a member out of the cluster for good; if it runs, it fails.
// Whether others hold its records is for the caller to check. A removal that
// would leave no majority in reach is refused with ErrNoQuorum.
func (c *Cluster) RemoveMember(ctx context.Context, name string) (removed bool, err error) {
	leaver, _ := c.Catalog().MemberByName(name)
	if leaver.Voter && !c.majorityWithout(leaver.ID) {
		return false, fmt.Errorf("without %q: %w", name, ErrNoQuorum)
	}
	outcome, err := c.change(ctx, catalog.Command{RemoveMember: &catalog.RemoveMember{Name: name}})
	if leaver.ID == c.id && errors.Is(context.Cause(c.failure), errRemoved) {
		return true, nil // the others cut this node off before it saw the entry
	}
	if outcome.Deleted && leaver.ID != c.id {
		c.applied.within(ctx, quorumPatience, func() bool { return isGone(c.Catalog(), leaver.ID) })
	}
	return outcome.Deleted, err
}

func (c *Cluster) majorityWithout(leaver record.MemberID) bool {
	voters := slices.DeleteFunc(votersOf(c.Catalog()), func(id record.MemberID) bool { return id == leaver })
	reached := 0
	for _, id := range voters {
		if c.Reaches(id) {
			reached++
		}
	}
	return len(voters) == 0 || reached > len(voters)/2
}
