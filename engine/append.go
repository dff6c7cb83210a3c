package engine

import (
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Write is one append.
type Write struct {
	Records record.Records // not empty; the engine keeps the bytes
	Key     string         // a repeat within the topic's key window appends nothing
	Mark    record.SenderMark
	// WaitForRoom waits, however long, where the answer would be ErrBusy.
	WaitForRoom bool
}

// Appended is the outcome of an append, or of the first one with its key.
type Appended struct {
	First, Last, Head   record.Seq
	End                 record.Point // the last record's identity
	Deduped             bool
	WriteTime, SyncTime time.Duration
}

type request struct {
	Write
	done   chan struct{} // nil for the one who commits the group
	result Appended
	err    error
}

// Append adds all the records or none, with consecutive seqs, and returns when
// the topic's class allows. The context only bounds the wait for room, so its
// error means that nothing was written.
func (t *Topic) Append(ctx context.Context, w Write) (Appended, error) {
	if w.Records.Len() == 0 {
		return Appended{}, errors.New("an append needs at least one record")
	}
	t.awaitLoad()
	t.mu.Lock()
	first, repeated := t.repeatOf(w.Key)
	class := t.class
	t.mu.Unlock()
	if repeated {
		return first, nil
	}
	if err := t.engine.awaitRoom(ctx, class, w.WaitForRoom); err != nil {
		return Appended{}, err
	}

	r := &request{Write: w}
	t.queueMu.Lock()
	if len(t.queue) > 0 {
		r.done = make(chan struct{})
	}
	t.queue = append(t.queue, r)
	t.queueMu.Unlock()
	if r.done == nil {
		t.commitQueue()
	} else {
		<-r.done
	}
	if r.err != nil {
		return Appended{}, r.err
	}
	return r.result, nil
}

// commitQueue commits, as one group, all appends that have arrived by the time
// the commit before them is over.
func (t *Topic) commitQueue() {
	err := t.beginCommit()
	t.queueMu.Lock()
	group := t.queue
	t.queue = nil
	t.queueMu.Unlock()
	if err == nil {
		err = t.commitGroup(group)
		t.commitMu.Unlock()
	}
	for _, r := range group {
		if r.err == nil {
			r.err = err
		}
		if r.done != nil {
			close(r.done)
		}
	}
}

func (t *Topic) commitGroup(group []*request) error {
	if err := t.settleForWrite(); err != nil {
		return err
	}
	start := time.Now()
	template := record.Batch{Origin: t.engine.options.Member}
	template.CatalogIndex, template.Stale = t.engine.options.Catalog()

	t.mu.Lock()
	if !t.continues {
		t.own, t.continues = record.NewID[record.StreamID](), true
	}
	d, class, shared := t.newDraft(), t.class, t.hasForeignStream()
	template.Stream, template.OriginTime = t.own, t.engine.now()
	var keyed map[string]Appended
	for _, r := range group {
		if r.result, r.result.Deduped = t.repeatOf(r.Key); r.result.Deduped {
			continue
		}
		if first, ok := keyed[r.Key]; ok {
			r.result, r.result.Deduped = first, true
			continue
		}
		if r.err = t.engine.checkLimits(&t.spec, class, t.live, d.live, r.Write); r.err != nil {
			continue
		}
		b := template
		b.Records, b.Key, b.Mark = r.Records, r.Key, r.Mark
		// A position is the seq for as long as the log is this node's alone.
		if b.Position = record.Position(d.head + 1); shared {
			b.Position = d.vector.At(b.Stream) + 1
		}
		if r.result.First = d.head + 1; !d.add(b, record.Point{}) {
			r.err = ErrBusy
			continue
		}
		r.result.Last, r.result.End = d.head, record.Point{Stream: b.Stream, Position: b.End()}
		if r.Key != "" && t.spec.KeyWindow > 0 && len(group) > 1 {
			if keyed == nil {
				keyed = map[string]Appended{}
			}
			keyed[r.Key] = r.result
		}
	}
	t.mu.Unlock()

	syncTime, err := t.commit(ownEntry, class, d.entries)
	writeTime := max(time.Since(start)-syncTime, 0)
	for _, r := range group {
		if r.result.Head = d.head; !r.result.Deduped {
			r.result.WriteTime, r.result.SyncTime = writeTime, syncTime
		}
	}
	return err
}
