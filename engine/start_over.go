package engine

import (
	"context"

	"github.com/topicmesh/topicmesh/engine/record"
)

// salvageStep is how much is moved at a time.
const salvageStep = 4 << 20

func (t *Topic) needsRefill() bool { return t.hasMirrors() && len(t.log.missing) > 0 }

// startOver moves what a repaired topic still has to a salvage topic, and sets its
// vector back to where its live records begin. Peers can then give back what was
// lost from the middle, which they could not while the vector claimed it. The
// records return under fresh seqs, and the old ones become a gap.
func (t *Topic) startOver() error {
	e, spec := t.engine, t.Spec()
	start, err := t.frontVector()
	if err != nil {
		return err
	}
	id := record.NewID[record.TopicID]()
	if err := e.Define(Spec{ID: id, Name: spec.Name, Class: record.Disk, Salvages: t.id}); err != nil {
		return err
	}
	for feed := (Feed{Passed: start, More: true}); feed.More; {
		if feed, err = t.Follow(Demand{After: feed.Passed, MaxBytes: salvageStep}); err != nil {
			return err
		}
		batches := make([]record.Batch, len(feed.Entries))
		for i := range feed.Entries {
			batches[i] = feed.Entries[i].Batch
		}
		if err = e.Topic(id).Accept(context.Background(), batches, FromPeer); err == nil && e.checkpointDue() {
			err = e.Checkpoint()
		}
		if err != nil {
			return err
		}
	}
	if err := e.Checkpoint(); err != nil {
		return err
	}
	t.forgetFrom(start)
	return e.Checkpoint()
}

// missTwins counts the hidden twins as missing too, since the writes that were shown
// in their place may be. Starting over then brings each back, to be judged afresh.
func (t *Topic) missTwins() {
	t.mu.Lock()
	defer t.mu.Unlock()
	hidden := record.Set{}
	for _, pair := range t.twins.pairs {
		after := pair.hidden.Position + pair.offset - 1
		hidden.Add(pair.hidden.Stream, record.Range{After: after, Last: after + pair.count})
	}
	t.log.missing = t.log.missing.Union(hidden)
}

// frontVector is the log's vector at its front, but before anything that is missing.
func (t *Topic) frontVector() (start record.Vector, err error) {
	if err := t.settle(); err != nil {
		return nil, err
	}
	err = t.withView(func(v *view) error {
		start = nil
		for _, p := range v.before(v.indexOf(v.front)).End.Join(v.lost.vector) {
			if rest := v.missing[p.Stream].From(v.lost.vector.At(p.Stream) + 1); len(rest) > 0 {
				p.Position = min(p.Position, max(rest[0].After, v.lost.vector.At(p.Stream)))
			}
			start.Advance(p.Stream, p.Position)
		}
		return nil
	})
	return start, err
}

func (t *Topic) forgetFrom(start record.Vector) {
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	log := &t.log
	t.closeBlock()
	t.discard(len(log.parts))
	t.addLive(tally{}.minus(t.live))
	log.base.End, log.missing = start, nil
	log.open.Extent, log.front = log.base.Next(), log.base.Last+1
	log.lost.last[record.Restart] = log.base.Last
	t.forgetWrites()
	t.own, t.twins, t.keys.void = 0, twins{}, log.base.Last
	t.markDirty()
}
