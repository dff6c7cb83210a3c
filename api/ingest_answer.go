package api

import (
	"context"
	"errors"
	"time"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/transport/qwp"
)

// answer replies to the messages that were taken. Since an ok covers all before
// it, the first that fails is the end of the replies.
func (in *ingest) answer() {
	defer in.owed.close()
	var err error
	for m := range in.taken {
		if err == nil && !m.abandoned {
			if err = ingestSafely(func() error { return in.answerOne(m) }); err != nil {
				in.fail(m, err)
			}
		}
		in.window.Release(m.weight)
	}
}

func (in *ingest) fail(m *ingestMessage, err error) {
	if errors.Is(err, errIngestGone) {
		in.stop(err)
		return
	}
	f := in.trouble(err)
	if f.code == internal {
		_ = in.reply(&qwp.Reply{Status: qwp.StatusInternal, Message: m.number, Text: f.message}) // the close code says the same
	}
	in.stop(ingestSetback{f})
}

// ingestSetback is a failed commit. Unlike a trouble that receive meets, it has not
// yet held the client back.
type ingestSetback struct{ error }

func (s ingestSetback) Unwrap() error { return s.error }

func (in *ingest) answerOne(m *ingestMessage) error {
	if m.refusal != nil {
		return in.reply(&qwp.Reply{Status: m.refusal.Status, Message: m.number, Text: m.refusal.Text})
	}
	if in.first.IsSet() { // the replay costs nothing, and another node may do better
		defer time.AfterFunc(ingestPatience, func() { in.stop(errIngestSlow) }).Stop()
	}
	results := make([]engine.Appended, len(m.writes))
	for i, w := range m.writes {
		var err error
		if results[i], err = w.pending.Wait(); err != nil {
			return err
		}
		w.to.leads.Store(!results[i].Deduped)
	}

	reply := qwp.Reply{Message: m.number}
	frame := in.first.Frame + uint64(m.number)
	var debts []ingestDebt
	for i, w := range m.writes {
		err := in.awaitLevel(in.waiting, w.ack, w.to, results[i], frame)
		seq := results[i].Last
		if err == nil && in.durable != "" {
			if seq, err = in.promise(w.to, results[i], frame); err == nil {
				debts = append(debts, ingestDebt{w.name, w.to, results[i], frame, seq})
			}
		}
		if errors.Is(err, engine.ErrNotDurable) {
			reply.Status, reply.Text = qwp.StatusUnacceptable, w.name+": "+err.Error()
		} else if err != nil {
			return err
		}
		if len(reply.Topics) < qwp.MaxReplyTopics { // only rows that were held back can name more
			reply.Topics = append(reply.Topics, qwp.TopicSeq{Topic: w.name, Seq: int64(seq)})
		}
	}
	if err := in.reply(&reply); err != nil {
		return err
	}
	return in.owed.add(in.waiting, debts)
}

func (in *ingest) awaitLevel(ctx context.Context, level string, t *ingestTopic, write engine.Appended, frame uint64) error {
	switch level {
	case catalog.AckQuorum:
		return in.mesh.AwaitQuorum(ctx, t.log.ID(), write.End)
	case catalog.AckArchive:
		return in.awaitArchive(ctx, t, write, frame)
	}
	return nil
}
