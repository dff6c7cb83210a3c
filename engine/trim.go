package engine

import (
	"slices"

	"github.com/topicmesh/topicmesh/engine/record"
)

// losses sums up what a log's front has passed that nobody asked to remove.
type losses struct {
	last   [record.Restart + 1]record.Seq // by reason: the highest seq lost
	missed uint64                         // records, as far as is known
	unseen uint64                         // those of them that never had a seq here
	vector record.Vector                  // the highest position lost in each stream
}

func (l *losses) through() record.Seq { return slices.Max(l.last[:]) }

// reasonAfter says why the seqs after seq were lost, or is zero if none were.
func (l *losses) reasonAfter(seq record.Seq) (reason record.Reason) {
	for r, last := range l.last {
		if last > seq {
			reason = mix(reason, record.Reason(r))
		}
	}
	return reason
}

func mix(a, b record.Reason) record.Reason {
	if a == 0 || a == b {
		return b
	}
	return record.Mixed
}

// Evicted returns how far caps and the TTL have taken each stream, or nil while
// the latest loss had another cause. It must not be changed.
func (t *Topic) Evicted() record.Vector {
	_ = t.settle() // readers are told of damage
	t.mu.Lock()
	defer t.mu.Unlock()
	if lost := &t.log.lost; max(lost.last[record.Cap], lost.last[record.TTL]) == lost.through() {
		return lost.vector
	}
	return nil
}

// Retention is lazy: whoever is about to look at a topic first moves its front
// to where the caps and the TTL put it.

// settle applies retention, if any is due.
func (t *Topic) settle() error {
	t.awaitLoad()
	t.mu.Lock()
	due := t.trimDue()
	t.mu.Unlock()
	if !due {
		return nil
	}
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	return t.withView(func(*view) error { return t.trim() })
}

// settledView returns the log, and what is live in it, with retention applied.
// After a settle the topic itself may already be over its cap again.
func (t *Topic) settledView() (v view, live tally, err error) {
	t.awaitLoad()
	t.mu.Lock()
	v, live, ready := t.log, t.live, !t.dropped && !t.trimDue()
	t.mu.Unlock()
	if ready {
		return v, live, nil
	}
	t.upkeepMu.Lock()
	defer t.upkeepMu.Unlock()
	err = t.withView(func(*view) (err error) {
		v, live, err = t.trimView()
		return err
	})
	return v, live, err
}

// settleForWrite settles where a write depends on it: where room must be
// counted, and where the write would make expired records look evicted.
func (t *Topic) settleForWrite() error {
	t.mu.Lock()
	capped := t.spec.CapRecords > 0 || t.spec.CapBytes > 0
	due := capped && t.expiryDue() || t.engine.options.MaxTotalBytes > 0 && t.trimDue()
	t.mu.Unlock()
	if !due {
		return nil
	}
	return t.settle()
}

func (t *Topic) trimDue() bool {
	return !t.settled || !t.spec.Reject && t.spec.exceeds(t.live) || t.expiryDue()
}

func (t *Topic) expiryDue() bool {
	return t.spec.TTL > 0 && t.live.records > 0 && (!t.settled || t.frontTime <= t.cutoff())
}

// cutoff is the latest time of a record that has expired.
func (t *Topic) cutoff() int64 {
	if t.spec.TTL == 0 {
		return -1
	}
	return t.engine.now() - t.spec.TTL.Milliseconds()
}

// trim moves the front to the first record that is live and may stay. The caller
// holds upkeepMu.
func (t *Topic) trim() error {
	_, _, err := t.trimView()
	return err
}

// trimView is trim, and returns the log that it judged, without later appends.
func (t *Topic) trimView() (view, tally, error) {
	t.mu.Lock()
	due := t.trimDue()
	tr := trimmer{view: t.log, spec: t.spec, held: t.live, cutoff: t.cutoff()}
	t.mu.Unlock()
	if !due {
		return tr.view, tr.held, nil
	}
	tr.lost.vector = slices.Clone(tr.lost.vector)
	if err := tr.walk(t.engine.store, walk{fromSeq(tr.front), tr.skip, tr.visit}); err != nil {
		return view{}, tally{}, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if tr.front != t.log.front {
		t.markDirty()
	}
	t.bury(tr.deaths)
	t.log.front, t.log.lost = tr.front, tr.lost
	t.settled, t.frontTime = tr.stopped || t.log.head() == tr.head(), tr.frontTime
	if t.class == record.Ephemeral {
		t.shed()
	}
	return tr.view, tr.held, nil
}

// trimmer moves the front of its own copy of a log.
type trimmer struct {
	view
	spec   Spec
	cutoff int64
	held   tally
	deaths deaths

	stopped   bool // at a record that stays
	frontTime int64
}

// verdict says why the oldest record must go if the topic holds this much, or
// is zero if it stays. A cap comes first: it bit when the newest record came.
func (tr *trimmer) verdict(held tally, time int64) record.Reason {
	switch {
	case !tr.spec.Reject && tr.spec.exceeds(held):
		return record.Cap
	case time <= tr.cutoff:
		return record.TTL
	}
	return 0
}

func (tr *trimmer) evict(p *part, reason record.Reason, last record.Seq, dying tally) {
	tr.held = tr.held.minus(dying)
	tr.deaths.add(p, dying)
	tr.lost.last[reason] = last
	tr.lost.missed += uint64(dying.records)
}

func (tr *trimmer) skip(s stretch) bool {
	if !tr.allDead(s) {
		all := tally{s.Records, s.Bytes}
		if !tr.allLive(s) || all.records != int64(s.Last-s.First+1) {
			return false
		}
		// The first and the last record must go, and for the same reason.
		reason := tr.verdict(tr.held.minus(all).plus(tally{1, 1}), s.Time)
		if reason == 0 || reason != tr.verdict(tr.held, s.Time) {
			return false
		}
		tr.evict(s.part, reason, s.Last, all)
		for _, p := range s.End {
			if p.Position > s.start.At(p.Stream) {
				tr.lost.vector.Advance(p.Stream, p.Position)
			}
		}
	}
	tr.front = max(tr.front, s.Last+1)
	return true
}

func (tr *trimmer) visit(s stretch, entries []record.Entry) bool {
	for i := range entries {
		e := &entries[i]
		if e.IsGap() && e.Last >= tr.front {
			tr.lost.last[e.Gap.Reason] = e.Last
			tr.lost.missed += e.Gap.Missed
			tr.lost.unseen += max(e.Gap.Missed, 1) - 1
			tr.lost.vector.Advance(e.Stream, e.Position)
		}
		// A hidden twin is lost with the write that is shown, unless that was deleted.
		if tr.isRelayed(e) && tr.lost.through() > 0 && !tr.missing[e.Stream].Has(e.End()) {
			tr.lost.vector.Advance(e.Stream, e.End())
		}
		for j, r := range tr.liveRecords(e) {
			seq := e.Seq + record.Seq(j)
			reason := tr.verdict(tr.held, e.Time)
			if reason == 0 {
				tr.front, tr.frontTime, tr.stopped = seq, e.Time, true
				return false
			}
			tr.evict(s.part, reason, seq, tally{1, r.Size()})
			tr.lost.vector.Advance(e.Stream, e.Position+record.Position(j))
		}
	}
	tr.front = max(tr.front, s.Last+1)
	return true
}
