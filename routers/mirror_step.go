package routers

import (
	"slices"
	"time"

	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
)

// mirrorStep is one step of one topic on an outbound link, and the carrier for it.
type mirrorStep struct {
	out   *outbound
	feed  *feed
	view  feed // as it was when the step began
	began time.Time

	source *engine.Topic
	spec   engine.Spec
	posted bool
}

func (s *mirrorStep) run() error {
	// A topic that is not known here yet wakes the feed when it is.
	if s.source = s.out.mesh.engine.Topic(s.view.topic); s.source == nil || s.view.epoch == 0 || s.view.refused {
		return nil
	}
	if s.spec = s.source.Spec(); !s.spec.Mirrored && s.view.deletesSent == 0 {
		s.view.withheld, s.view.deletesSent = s.source.Deletes(0)
	}
	_, err := forward(s.source, engine.Demand{After: s.view.sent, Wants: s.view.wants, Strict: s.view.away}, s)
	return err
}

func (f *feed) wants(s *engine.Stream) bool {
	return slices.Contains(f.origins, s.Origin) || f.sent.At(s.ID) < f.until.At(s.ID)
}

// carry passes a batch on as it is, but for what is withheld. If it is too old for the
// receiver, the readers there are told that they missed it.
func (s *mirrorStep) carry(out []record.Batch, e *record.Entry) []record.Batch {
	reason := tooOld(&e.Batch, s.spec.TTL, s.began)
	if m := s.out.mesh; reason != 0 && e.IsCopy() && e.Time > s.began.UnixMilli()-s.spec.TTL.Milliseconds() &&
		(e.Origin == m.self || m.hasDeparted(e.Origin)) {
		reason = 0 // a copy is as old as its making, however long its router was held
	}
	if e.Time < s.view.notBefore || s.view.notBefore > 0 && e.IsGap() && s.view.away {
		reason = record.Restart
	}
	b := e.Batch
	for _, r := range s.view.withheld[b.Stream].From(b.Position) {
		if b.IsGap() || r.After >= b.End() {
			break
		}
		if r.After >= b.Position {
			head, _ := b.Cut(int(r.After - b.Position + 1))
			out = appendUnless(out, head, reason)
		}
		var more bool
		if b, more = b.Beyond(r.Last); !more {
			return out
		}
	}
	return appendUnless(out, b, reason)
}

// tooOld returns why b must not be revived, or zero.
func tooOld(b *record.Batch, ttl time.Duration, now time.Time) record.Reason {
	if ttl > 0 && !b.IsGap() && b.OriginTime <= now.UnixMilli()-ttl.Milliseconds() {
		return record.SourceTrim
	}
	return 0
}

// appendUnless appends b or, if there is a reason, a gap in its place. A run of
// gaps in one stream becomes one.
func appendUnless(out []record.Batch, b record.Batch, reason record.Reason) []record.Batch {
	if reason == 0 {
		return append(out, b)
	}
	gap := record.Batch{
		Stream: b.Stream, Position: b.End(), Origin: b.Origin, OriginTime: b.OriginTime, Route: b.Route,
		Gap: record.Gap{Reason: reason, Missed: b.Gap.Missed + uint64(b.Records.Len())},
	}
	for i := len(out) - 1; i >= 0 && out[i].IsGap(); i-- {
		if out[i].Stream == gap.Stream {
			gap.Gap.Missed += out[i].Gap.Missed
			out[i] = gap
			return out
		}
	}
	return append(out, gap)
}

func (s *mirrorStep) deliver(batches []record.Batch, fed engine.Feed) error {
	p := parcel{topic: s.view.topic, epoch: s.view.epoch, batches: batches}
	deletesSent := s.view.deletesSent
	if s.spec.Mirrored {
		p.deleted, deletesSent = s.source.Deletes(s.view.deletesSent)
		if s.view.deletesSent == 0 && digestOf(p.deleted) == s.view.deletes {
			p.deleted = nil
		}
	}
	var parts [][]byte
	var sent sentParcel
	if s.posted = len(p.batches)+len(p.deleted) > 0; s.posted {
		parts = p.parts()
		for _, part := range parts {
			sent.size += len(part)
		}
	}
	if !fed.More {
		sent.cleanAt = s.began
	}

	o, f := s.out, s.feed
	o.mu.Lock()
	f.unacked[len(f.unacked)-1] = sent
	o.inFlight += sent.size
	if f.epoch == s.view.epoch { // or else a new want has started it over
		f.sent, f.deletesSent, f.away, f.dirty = fed.Passed, deletesSent, false, f.dirty || fed.More
		f.withheld = s.view.withheld
	}
	o.toOffer[f.topic] = f
	o.mu.Unlock()
	if !s.posted {
		return nil
	}
	return o.link.Send(kindParcel, parts...)
}
