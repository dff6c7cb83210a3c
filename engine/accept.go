package engine

import (
	"context"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Source says who brings batches to Accept.
type Source uint8

const (
	// FromPeer batches are taken whatever the topic's caps say, or two full nodes
	// would block each other for ever.
	FromPeer Source = iota
	// FromRouter batches are taken as far as they fit.
	FromRouter
)

// Accept adds batches that already have their identity, leaving out whatever the
// log's vector shows that it has. Each stream's batches must come in order, and
// with nothing left out that a reader should be told of. After an error a prefix
// may have been taken; Vector says how much. The engine keeps the bytes.
func (t *Topic) Accept(ctx context.Context, batches []record.Batch, source Source) error {
	for len(batches) > 0 {
		if err := t.engine.awaitRoom(ctx, t.Spec().Class, false); err != nil {
			return err
		}
		if err := t.beginCommit(); err != nil {
			return err
		}
		rest, err := t.acceptSome(batches, source)
		t.commitMu.Unlock()
		if err != nil {
			return err
		}
		batches = rest
	}
	return nil
}

// acceptSome commits the leading batches that can share one commit.
func (t *Topic) acceptSome(batches []record.Batch, source Source) (rest []record.Batch, err error) {
	if err := t.settleForWrite(); err != nil {
		return nil, err
	}
	t.mu.Lock()
	d, class := t.newDraft(), t.class
	var refused error
	var drafted map[xxh3.Uint128]record.Point // the keyed and marked writes in d
	for rest = batches; len(rest) > 0 && refused == nil && rest[0].IsCopy() == batches[0].IsCopy(); rest = rest[1:] {
		b, isNew := rest[0].Beyond(d.vector.At(rest[0].Stream))
		if !isNew {
			continue
		}
		var twin record.Point
		if name, named := t.nameOf(&b); named {
			// The topic learns of a write's key or mark when it is committed.
			if first, ok := drafted[name]; ok && first != b.Start() {
				break
			} else if drafted == nil {
				drafted = map[xxh3.Uint128]record.Point{}
			}
			drafted[name], twin = b.Start(), t.twinOf(&b)
		}
		if refused = t.engine.checkMemory(class, d.live.bytes-t.live.bytes+b.Records.Size()); refused != nil {
			break
		}
		if source == FromRouter && !b.IsGap() && twin.Position == 0 {
			if b, refused = t.fit(b, d.live); b.Records.Len() == 0 {
				break
			}
		}
		if source == FromPeer {
			t.noteFromPeer(&b)
		}
		if b.Stream == t.own {
			t.own, t.continues = 0, false // a peer knows more of this node's stream than it does
		}
		if !d.add(b, twin) {
			if refused = nil; len(d.entries) == 0 {
				refused = ErrBusy
			}
			break
		}
	}
	deleted := t.log.deleted
	t.mu.Unlock()
	if err := t.removeTwinsOf(deleted, d.entries); err != nil {
		return nil, err
	}
	if _, err := t.commit(peerEntry, class, d.entries); err != nil {
		return nil, err
	}
	return rest, refused
}

// removeTwinsOf deletes the other of each pair that entries bring together, if one was
// deleted before they met. That comes before their commit: they meet only once, so
// after it a crash or a full disk would leave the other for good.
func (t *Topic) removeTwinsOf(deleted record.Set, entries []record.Entry) error {
	var met twins
	for i := range entries {
		met.note(&entries[i])
	}
	if len(met.pairs) == 0 {
		return nil
	}
	_, err := t.remove(met.extend(deleted).Without(deleted))
	return err
}

// fit returns as much of a router's batch as the topic has room for, and the
// reason if that is not all. The caller holds mu.
func (t *Topic) fit(b record.Batch, drafted tally) (record.Batch, error) {
	var refused error
	if t.spec.Reject && t.spec.exceeds(drafted.plus(tallyOf(b.Records))) {
		held := drafted
		for i, r := range b.Records.All() {
			if held = held.plus(tally{1, r.Size()}); t.spec.exceeds(held) {
				b, _ = b.Cut(i)
				refused = ErrTopicFull
				break
			}
		}
	}
	if err := t.engine.checkLimits(&t.spec, t.class, t.live, drafted, Write{Records: b.Records}); err != nil {
		return record.Batch{}, err
	}
	return b, refused
}
