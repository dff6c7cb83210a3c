package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// ingestPoll is how often a message that is held back looks for room.
const ingestPoll = 20 * time.Millisecond

// ingestTopic is a topic as one connection knows it.
type ingestTopic struct {
	log *engine.Topic

	// These belong to receive.
	converged bool
	last      *engine.Pending
	after     int64 // the message after the last that had records for it
	counted   bool
	holds     ingestAmount // an estimate; see checkRoom

	// leads says that the connection's latest answered write was stored here first.
	// Until then the sender's earlier records may be in another node's stream.
	leads atomic.Bool
	// landmark spares each repeat a search of its own; see awaitArchive.
	landmark atomic.Pointer[ingestLandmark]

	// These belong to answer: the highest seq, and all the records, that durable
	// acks have been promised for.
	promisedSeq record.Seq
	promised    record.Vector
}

// ingestAmount is what a topic's caps are held against.
type ingestAmount struct{ records, bytes int64 }

func ingestNeed(records record.Records) ingestAmount {
	return ingestAmount{int64(records.Len()), records.Size()}
}

func (r ingestAmount) plus(other ingestAmount) ingestAmount {
	return ingestAmount{r.records + other.records, r.bytes + other.bytes}
}

func (r ingestAmount) overflows(config *catalog.Config) bool {
	return config.Discard == catalog.DiscardReject &&
		(config.CapRecords > 0 && r.records > config.CapRecords || config.CapBytes > 0 && r.bytes > config.CapBytes)
}

// judge finds the reasons, beyond its own bytes, for which a message can never be
// accepted after the rows that are held back. It creates nothing.
func (in *ingest) judge(held, fresh *ingestMessage) *qwp.Error {
	for _, w := range fresh.writes {
		if err := in.mayName(w.name); err != nil {
			return qwp.StatusForbidden.Errorf("%v", err)
		}
	}
	if held.rows+fresh.rows > qwp.MaxRows || held.bytes+fresh.bytes > qwp.MaxExpandedBytes {
		return qwp.StatusUnacceptable.Errorf("at most %d rows, of %d bytes in all, can be held back", qwp.MaxRows, qwp.MaxExpandedBytes)
	}
	state := in.cluster.Catalog()
	for _, w := range fresh.writes {
		entry := state.Topic(w.name)
		if entry == nil {
			continue // the default config takes anything
		}
		if err := entry.Config.CheckAck(cmp.Or(in.durable, catalog.AckLocal)); err != nil {
			return qwp.StatusUnacceptable.Errorf("topic %q cannot give the durable acks that were asked for: %v", w.name, err)
		}
		need := ingestNeed(w.records)
		if earlier := held.byName[w.name]; earlier != nil {
			need = need.plus(ingestNeed(earlier.records))
		}
		if need.overflows(&entry.Config) {
			return qwp.StatusUnacceptable.Errorf("%d records of %d bytes would pass the cap of topic %q even if it were empty; send smaller frames",
				need.records, need.bytes, w.name)
		}
	}
	return nil
}

// commit submits a message's writes and passes it on to answer. It waits for a
// full topic, and for the catalog to catch up with a topic's deletion.
func (in *ingest) commit(m *ingestMessage) error {
	if err := in.makeWay(m); err != nil {
		m.free()
		return err
	}
	m.abandoned = true
	defer func() {
		in.receivers.Go(m.freeOnceCommitted)
		in.taken <- m
	}()
	ctx, cancel := context.WithTimeout(in.open, ingestPatience)
	defer cancel()
	for {
		err := in.submitRest(ctx, m)
		if m.abandoned = err != nil; !errors.Is(err, engine.ErrTopicFull) && !errors.Is(err, engine.ErrDropped) {
			return err
		}
		if !sleep.For(ctx, ingestPoll) {
			return err
		}
	}
}

// submitRest prepares every write before it submits any, so that a trouble with
// one topic seldom leaves another with records that the client will send again.
func (in *ingest) submitRest(ctx context.Context, m *ingestMessage) error {
	for _, step := range []func(*ingestWrite) error{
		func(w *ingestWrite) error { return in.prepare(ctx, w) },
		func(w *ingestWrite) error { return in.submit(ctx, w, m.number) },
	} {
		for _, w := range m.writes {
			if w.pending != nil {
				continue
			}
			if err := step(w); err != nil {
				return fmt.Errorf("%.40s: %w", w.name, err)
			}
		}
	}
	return nil
}

func (in *ingest) prepare(ctx context.Context, w *ingestWrite) error {
	entry, err := in.ensureTopic(ctx, w)
	if err != nil {
		return err
	}
	t := in.intake.topics[w.name]
	if t != nil && t.log.ID() != entry.ID {
		// Its seqs start over, and the client's account of them must too.
		return in.trouble(engine.ErrDropped)
	}
	if t == nil {
		log := in.engine.Topic(entry.ID)
		if log == nil {
			return engine.ErrDropped
		}
		t = &ingestTopic{log: log}
		in.intake.topics[w.name] = t
	}
	w.to, w.ack = t, entry.Config.Ack
	switch {
	case w.ack == catalog.AckArchive && in.archive == nil:
		return notReady.errorf(`the topic has ack "archive", and this node has no archive`) // another may
	case (w.ack == catalog.AckQuorum || in.durable == catalog.AckQuorum) && !in.mesh.HasMajority(ctx):
		return routers.ErrNoMajority
	case !t.converged:
		if err := in.converge(ctx, entry); err != nil {
			return err
		}
		t.converged = true
	}
	return in.checkRoom(w, &entry.Config)
}

// converge takes the sender's earlier frames from the peers, before any new one.
func (in *ingest) converge(ctx context.Context, entry *catalog.Topic) error {
	need := in.follows
	if in.durable == catalog.AckQuorum {
		need = routers.Witnesses{Majority: true}
	}
	err := in.mesh.Converge(ctx, entry.ID, need)
	switch {
	case err == nil && entry.Config.Mirror == catalog.MirrorAll:
		in.follows = routers.Witnesses{} // from now on the earlier frames are this node's
	case !errors.Is(err, routers.ErrUnwitnessed):
	case in.durable == catalog.AckQuorum:
		return routers.ErrNoMajority
	default:
		return websocket.CloseError{Code: qwp.CloseBehind, Reason: err.Error()}
	}
	return err
}

func (in *ingest) ensureTopic(ctx context.Context, w *ingestWrite) (*catalog.Topic, error) {
	if entry := in.cluster.Catalog().Topic(w.name); entry != nil {
		return entry, nil
	}
	if err := in.engine.Admit(routers.SpecOf(&catalog.Topic{Name: w.name, Config: catalog.DefaultConfig()}), w.records); err != nil {
		return nil, err
	}
	entry, _, err := in.cluster.EnsureTopic(ctx, w.name, catalog.ConfigPatch{})
	return entry, err
}

// checkRoom keeps the pipeline from running into a cap. It counts the topic as
// holding what it did at the last look plus this connection's writes since, and
// looks again only when that would be too much.
func (in *ingest) checkRoom(w *ingestWrite, config *catalog.Config) error {
	t, need := w.to, ingestNeed(w.records)
	if w.tight = false; config.Discard != catalog.DiscardReject || t.counted && !t.holds.plus(need).overflows(config) {
		return nil
	}
	if t.last != nil {
		if _, err := t.last.Wait(); err != nil {
			return in.trouble(err)
		}
	}
	stats, err := t.log.Stats()
	if err != nil {
		return err
	}
	t.holds, t.counted = ingestAmount{stats.Count, stats.Bytes}, true
	// A marked write may be a repeat, which needs no room. Only the engine can tell.
	if w.tight = t.holds.plus(need).overflows(config); w.tight && !in.first.IsSet() {
		return engine.ErrTopicFull
	}
	return nil
}

func (in *ingest) submit(ctx context.Context, w *ingestWrite, number int64) error {
	t := w.to
	write := engine.Write{Records: w.records, Ordered: !t.leads.Load(), Follows: t.last, WaitForRoom: true}
	if in.first.IsSet() {
		write.Mark = record.SenderMark{
			Run: in.first.Run, Frame: in.first.Frame + uint64(number),
			Skipped: uint64(max(number-max(t.after, in.intake.unrefused), 0)),
		}
	}
	pending, err := t.log.Submit(ctx, write)
	if err == nil && w.tight {
		_, err = pending.Wait()
	}
	if err != nil {
		return err
	}
	t.last, t.after, t.holds = pending, number+1, t.holds.plus(ingestNeed(w.records))
	w.pending, w.records = pending, record.Records{}
	return nil
}
