package archiver

import (
	"context"
	"fmt"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// sweeper is the goroutine that keeps the store small, while its node leads.
type sweeper struct {
	*Archiver
	location *archive.Location // nil while another node leads
	newest   archivedCatalog
	reported map[string]bool // bad objects
}

// archivedCatalog is the store's newest catalog.
type archivedCatalog struct {
	archive.Catalog
	state *catalog.State
}

func (a *Archiver) runSweeps() {
	s, failing := sweeper{Archiver: a}, false
	for sleep.For(a.ctx, a.pace.review) {
		if !isClosed(a.claimed) || !a.Leads() {
			s = sweeper{Archiver: a}
			s.report(nil)
			continue
		}
		err := s.sweep()
		if err != nil && !failing && a.ctx.Err() == nil {
			a.Logger.Warn("dead objects stay in the archive until a sweep succeeds", "error", err)
		}
		failing = err != nil
	}
}

func (s *sweeper) sweep() error {
	if s.location == nil {
		s.location = archive.NewLocation(s.store, archive.WithChunks)
	}
	found, err := s.location.Survey(s.ctx)
	if err != nil {
		return err
	}
	defer func() { s.report(found.Problems) }()
	if found.Owner() != s.Catalog().ClusterID() {
		return fmt.Errorf("%s has no claim that makes it this cluster's", s.store)
	}
	if found.CatalogIndex() == 0 {
		return nil // the first pack is on its way
	}
	// The store's catalog decides, and not this node's: it is the one that a restore has.
	if found.CatalogIndex() != s.newest.Index {
		if s.newest, err = newestCatalog(s.ctx, found); err != nil {
			return err
		}
	}
	return s.location.Sweep(s.ctx, found.Judge(rulesOf(s.newest.state)), s.newest.Catalog)
}

// report logs each bad object once.
func (s *sweeper) report(problems []*archive.Problem) {
	bad := map[string]bool{}
	for _, p := range problems {
		if p.Spare {
			continue
		}
		if bad[p.Object] = true; !s.reported[p.Object] {
			s.Logger.Error("the archive is incomplete; give the nodes a new location, and they upload all they have",
				"object", s.store.String()+"/"+p.Object, "problem", p.Fault)
		}
	}
	s.reported = bad
	s.mu.Lock()
	defer s.mu.Unlock()
	s.badObjects = len(bad)
}

func newestCatalog(ctx context.Context, found *archive.Survey) (archivedCatalog, error) {
	newest, err := found.Catalog(ctx)
	if err != nil {
		return archivedCatalog{}, err
	}
	state, err := catalog.DecodeState(newest.Data)
	if err != nil {
		return archivedCatalog{}, err
	}
	return archivedCatalog{newest, state}, nil
}

func rulesOf(state *catalog.State) archive.Rules {
	rules := archive.Rules{Now: time.Now(), Topic: func(id record.TopicID) (ttl time.Duration, deleted bool) {
		if entry := state.TopicByID(id); entry != nil {
			return routers.SpecOf(entry).TTL, false
		}
		return 0, state.Deleted(id)
	}}
	for _, member := range state.Members() {
		rules.Members = append(rules.Members, member.ID)
	}
	return rules
}
