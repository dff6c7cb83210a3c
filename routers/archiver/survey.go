package archiver

import (
	"context"
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/engine/record"
)

// surveyor is the goroutine that learns what the store has.
type surveyor struct {
	*Archiver
	location *archive.Location
	// stalls holds other nodes' streams of which this node has more than the store.
	stalls map[stallKey]stall
}

type stallKey struct {
	topic  *topic
	stream record.StreamID
}

type stall struct {
	at      record.Position // how far the store has the stream
	reviews int             // for how many it has stood there
}

func (a *Archiver) runSurveys() {
	s := surveyor{Archiver: a, location: archive.NewLocation(a.store, archive.FactsOnly)}
	if !a.insist(s.claim) {
		return
	}
	reviews := time.NewTicker(a.pace.review)
	defer reviews.Stop()
	for s.takeOnStalled(); ; {
		select {
		case <-a.ask:
			s.takeOnAsked()
		case <-reviews.C:
			if s.reportEvictions(); len(s.findStalls()) > 0 && a.insist(s.survey) {
				s.takeOnStalled()
			}
		case <-a.ctx.Done():
			return
		}
	}
}

func (s *surveyor) claim() error {
	found, err := s.location.Claim(s.ctx, s.Catalog().ClusterID(), s.Heritage)
	if err != nil {
		return err
	}
	s.absorb(found)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch, s.catalogIndex = found.Epoch(), found.CatalogIndex()
	for holder := range s.Heritage.Heirs {
		s.heirsOwed = s.heirsOwed || !slices.Contains(found.Heirs[holder], s.Self)
	}
	close(s.claimed)
	return nil
}

// surveyOwn claims nothing: what another cluster has stored must not pass for this one's.
func (a *Archiver) surveyOwn(ctx context.Context, location *archive.Location) (*archive.Survey, error) {
	found, err := location.Survey(ctx)
	if err == nil {
		err = archive.CheckClaim(ctx, a.store, a.epoch, a.Catalog().ClusterID())
	}
	return found, err
}

func (s *surveyor) survey() error {
	found, err := s.surveyOwn(s.ctx, s.location)
	if err == nil {
		s.absorb(found)
	}
	return err
}

func (s *surveyor) absorb(found *archive.Survey) {
	for id, known := range found.Logs {
		log := s.Engine.Topic(id.Topic)
		if log == nil {
			continue
		}
		if t := s.topic(log); t.id == id {
			s.mu.Lock()
			t.stored, t.deleted = t.stored.Union(known.Stored), t.deleted.Union(known.Deleted)
			t.skipped, t.evicted = t.skipped.Join(known.Skipped), t.evicted.Join(known.Evicted[s.Self])
			t.skipStored()
			t.wakeWaiters()
			s.mu.Unlock()
		}
	}
}

// takeOnAsked has the uploader take the streams that acks depend on. It takes all
// that the node has of them, as a sender that replays one frame replays more.
func (s *surveyor) takeOnAsked() {
	if !s.insist(s.survey) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for t := range s.asking {
		held := t.log.Vector()
		for _, p := range t.asked {
			t.until = t.until.With(p.Stream, max(p.Position, held.At(p.Stream)))
		}
		t.asked = nil
		s.pin(t)
		s.enqueue(t, time.Now())
	}
	clear(s.asking)
	s.hurry()
}

// findStalls returns the other nodes' streams of which this node has more than it
// knows the store to have, with their origins.
func (s *surveyor) findStalls() map[stallKey]record.MemberID {
	found := map[stallKey]record.MemberID{}
	s.eachTopic(func(t *topic) {
		if spec := t.log.Spec(); !isDurable(spec.Class) || spec.Salvages != 0 {
			return
		}
		held := t.log.Vector()
		for _, st := range t.log.Streams() {
			if key := (stallKey{t, st.ID}); !s.isOwn(t, &st) && held.At(st.ID) > s.reach(key) {
				found[key] = st.Origin
			}
		}
	})
	return found
}

func (s *surveyor) reach(key stallKey) record.Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(lastOf(key.topic.stored[key.stream]), key.topic.passed.At(key.stream))
}

// takeOnStalled has the uploader take the streams that nobody else uploads, because
// their origin is gone, is down, or cannot reach the store. Members wait for
// different numbers of reviews, so that as a rule only one of them does it.
func (s *surveyor) takeOnStalled() {
	state, earlier := s.Catalog(), s.stalls
	rank := slices.IndexFunc(state.Members(), func(m catalog.Member) bool { return m.ID == s.Self })
	s.stalls = map[stallKey]stall{}
	for key, origin := range s.findStalls() {
		now, patience := stall{at: s.reach(key)}, rank
		if was, ok := earlier[key]; ok && was.at == now.at {
			now.reviews = was.reviews + 1
		}
		if state.IsMember(origin) {
			patience++
		}
		if s.stalls[key] = now; now.reviews >= patience {
			t, held := key.topic, key.topic.log.Vector()
			s.mu.Lock()
			t.until = t.until.With(key.stream, held.At(key.stream))
			s.enqueue(t, time.Now())
			s.mu.Unlock()
		}
	}
}

// reportEvictions has the uploader say how far caps have gone. What a TTL takes, the
// records' times say by themselves.
func (s *surveyor) reportEvictions() {
	s.eachTopic(func(t *topic) {
		spec := t.log.Spec()
		if spec.CapRecords == 0 && spec.CapBytes == 0 || spec.Reject {
			return
		}
		evicted := t.log.Evicted()
		s.mu.Lock()
		defer s.mu.Unlock()
		if !t.evicted.Covers(evicted) && (isDurable(spec.Class) || len(t.stored) > 0) {
			t.reportDue = true
			s.enqueue(t, time.Now())
		}
	})
}
