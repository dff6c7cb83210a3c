package engine

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/engine/record"
)

// Write is one append.
type Write struct {
	Records record.Records    // not empty; the engine keeps the bytes
	Key     string            // a repeat within the topic's key window appends nothing
	Mark    record.SenderMark // and neither does a repeat of this
	// Ordered asks other nodes to put the write after all that this one has now.
	Ordered bool
	// Follows, if set, is an earlier write to the same topic. Should that one fail,
	// so does this, which keeps a pipeline in order.
	Follows *Pending
	// WaitForRoom waits, however long, where the answer would be ErrBusy.
	WaitForRoom bool
}

// Appended is the outcome of an append, or of the first one with its key or mark.
// For a mark, Last and End may be those of a later frame in the same stream.
type Appended struct {
	First, Last, Head   record.Seq
	End                 record.Point // the last record's identity
	Deduped             bool
	WriteTime, SyncTime time.Duration
}

// Pending is a write that has its place in line.
type Pending struct {
	write  Write
	done   chan struct{} // nil if nobody has to be told
	result Appended
	err    error
}

// Wait returns the outcome, when the topic's class allows.
func (p *Pending) Wait() (Appended, error) {
	if p.done != nil {
		<-p.done
	}
	if p.err != nil {
		return Appended{}, p.err
	}
	return p.result, nil
}

// Append adds all the records or none, with consecutive seqs, and returns when
// the topic's class allows. The context only bounds the wait for room, so its
// error means that nothing was written.
func (t *Topic) Append(ctx context.Context, w Write) (Appended, error) {
	p, leads, err := t.enqueue(ctx, w, false)
	if err != nil {
		return Appended{}, err
	}
	if leads {
		t.commitQueue()
	}
	return p.Wait()
}

// Submit is Append without the wait for the commit. Writes are committed in the
// order of their Submits. The caller must Wait for each.
func (t *Topic) Submit(ctx context.Context, w Write) (*Pending, error) {
	p, leads, err := t.enqueue(ctx, w, true)
	if leads {
		go t.commitQueue()
	}
	return p, err
}

// enqueue reports whether the write starts a group, which the caller must commit.
func (t *Topic) enqueue(ctx context.Context, w Write, detached bool) (p *Pending, leads bool, err error) {
	if w.Records.Len() == 0 {
		return nil, false, errors.New("an append needs at least one record")
	}
	if w.Mark.Skipped > w.Mark.Frame || w.Mark.Frame > record.MaxUint {
		return nil, false, errors.New("the sender's frame number is out of range")
	}
	t.awaitLoad()
	p = &Pending{write: w}
	t.mu.Lock()
	p.result = t.repeatOf(&w)
	class := t.class
	t.mu.Unlock()
	if p.result.Deduped && w.Follows == nil {
		return p, false, nil
	}
	if !p.result.Deduped {
		if err := t.engine.awaitRoom(ctx, class, w.WaitForRoom); err != nil {
			return nil, false, err
		}
	}
	t.queueMu.Lock()
	defer t.queueMu.Unlock()
	if leads = len(t.queue) == 0; detached || !leads {
		p.done = make(chan struct{})
	}
	t.queue = append(t.queue, p)
	return p, leads, nil
}

// commitQueue commits, as one group, all appends that have arrived by the time
// the commit before them is over.
func (t *Topic) commitQueue() {
	err := t.beginCommit()
	if err != nil {
		t.commitMu.Lock() // the group before must be over, for those that follow it
	}
	group, more := t.takeGroup()
	if more {
		go t.commitQueue()
	}
	if err == nil {
		err = t.commitGroup(group)
	}
	for _, p := range group {
		p.write, p.err = Write{}, cmp.Or(p.err, err)
	}
	t.commitMu.Unlock()
	for _, p := range group {
		if p.done != nil {
			close(p.done)
		}
	}
}

// groupBytes keeps a group within the buffers that the WAL uses again.
const groupBytes = 1 << 20

// takeGroup reports whether it has left writes in the queue, which then have no leader.
func (t *Topic) takeGroup() (group []*Pending, more bool) {
	t.queueMu.Lock()
	defer t.queueMu.Unlock()
	for i, size := 0, int64(0); i < len(t.queue); i++ {
		if size >= groupBytes {
			group, t.queue = t.queue[:i:i], t.queue[i:]
			return group, true
		}
		size += t.queue[i].write.Records.Size()
	}
	group, t.queue = t.queue, nil
	return group, false
}

func (t *Topic) commitGroup(group []*Pending) error {
	if err := t.settleForWrite(); err != nil {
		return err
	}
	start := time.Now()
	g := groupDraft{topic: t, template: record.Batch{Origin: t.engine.options.Member}, several: len(group) > 1}
	g.template.CatalogIndex, g.template.Stale = t.engine.options.Catalog()

	t.mu.Lock()
	if !t.continues {
		t.own, t.continues = record.NewID[record.StreamID](), true
	}
	g.draft, g.shared = t.newDraft(), t.hasForeignStream()
	g.template.Stream, g.template.OriginTime = t.own, t.engine.now()
	for _, p := range group {
		p.result, p.err = g.addWrite(&p.write)
	}
	class := t.class
	t.mu.Unlock()

	syncTime, err := t.commit(ownEntry, class, g.entries)
	writeTime := max(time.Since(start)-syncTime, 0)
	for _, p := range group {
		if p.result.Head = g.head; !p.result.Deduped {
			p.result.WriteTime, p.result.SyncTime = writeTime, syncTime
		}
	}
	return err
}

// groupDraft is the draft of this node's own writes. It is used under Topic.mu.
type groupDraft struct {
	draft
	topic    *Topic
	template record.Batch
	shared   bool // the log has other nodes' records too
	several  bool
	// named has the group's writes by key or mark. The topic learns of them only
	// when they are committed.
	named map[xxh3.Uint128]Appended
}

func (g *groupDraft) addWrite(w *Write) (Appended, error) {
	t := g.topic
	if w.Follows != nil && w.Follows.err != nil {
		return Appended{}, w.Follows.err
	}
	if first := t.repeatOf(w); first.Deduped {
		return first, nil
	}
	b := g.template
	b.Records, b.Key, b.Mark = w.Records, w.Key, w.Mark
	name, named := t.nameOf(&b)
	if first, ok := g.named[name]; named && ok {
		first.Deduped = true
		return first, nil
	}
	if err := t.engine.checkLimits(&t.spec, t.class, t.live, g.live, *w); err != nil {
		return Appended{}, err
	}
	if t.spec.Mirrored && (w.Ordered || t.runs.comesFromElsewhere(&b)) {
		b.Needs = t.directWrites(b.Stream)
	}
	// A position is the seq for as long as the log is this node's alone.
	if b.Position = record.Position(g.head + 1); g.shared {
		b.Position = g.vector.At(b.Stream) + 1
	}
	result := Appended{First: g.head + 1, End: record.Point{Stream: b.Stream, Position: b.End()}}
	if !g.add(b, record.Point{}) {
		return Appended{}, ErrBusy
	}
	if result.Last = g.head; named && g.several {
		if g.named == nil {
			g.named = map[xxh3.Uint128]Appended{}
		}
		g.named[name] = result
	}
	return result, nil
}
