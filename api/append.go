package api

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
)

const (
	maxKeyCharacters = 256

	// An append that meets a delete of its topic makes the topic anew. The engine
	// drops a topic a moment before the catalog does, hence the pause.
	appendAttempts = 100
	appendPause    = 5 * time.Millisecond
)

// appendRequest is an append that has passed every check but the topic's own.
type appendRequest struct {
	write  engine.Write
	create bool
	config catalog.ConfigPatch
}

func appendRecords(c *call) (answer, error) {
	withSeqs, err := c.flag("return_seqs", true)
	if err != nil {
		return nil, err
	}
	request, err := c.readAppend()
	if err != nil {
		return nil, err
	}
	ctx := c.ctx
	if request.write.WaitForRoom {
		var cancel context.CancelFunc
		ctx, cancel = c.server.untilDrain(ctx)
		defer cancel()
	}
	for attempt := 1; ; attempt++ {
		result := &appended{withSeqs: withSeqs}
		var log *engine.Topic
		if log, result.created, err = c.logFor(&request); err == nil {
			result.Appended, err = log.Append(ctx, request.write)
		}
		if !errors.Is(err, engine.ErrDropped) || !request.create || attempt == appendAttempts {
			return result, err
		}
		time.Sleep(appendPause)
	}
}

func (c *call) readAppend() (request appendRequest, err error) {
	limits := &c.server.options.Limits
	defer c.body.Drop()
	text, err := c.body.Read(limits.BodyBytes, parse.AsksToWait)
	if err != nil {
		return request, err
	}
	parsed, err := parse.ReadAppend(text, parse.Limits{
		BatchRecords: limits.BatchRecords, RecordBytes: limits.RecordBytes,
		MetaBytes: limits.MetaBytes, TagBytes: limits.TagBytes, NodeBytes: limits.NodeBytes,
	})
	if err != nil {
		return request, err
	}
	defer parsed.Release()

	if parsed.Config != nil {
		if request.config, err = c.carriedConfig(parsed.Config); err != nil {
			return request, err
		}
	}
	key := cmp.Or(parsed.Key, c.request.Header.Get("Idempotency-Key"))
	if err := cmp.Or(checkKey(key), checkAck(cmp.Or(parsed.Ack, catalog.AckLocal))); err != nil {
		return request, err
	}
	if err := c.body.Reserve(c.ctx, parsed.Footprint(), parsed.DisableBackpressure); err != nil {
		return request, err
	}
	request.create = parsed.Create
	request.write = engine.Write{Records: parsed.Records(), Key: key, WaitForRoom: parsed.DisableBackpressure}
	return request, nil
}

// carriedConfig checks an append's config even where the topic exists, so that a
// typo shows on the first try and not on the day that the topic is missing.
func (c *call) carriedConfig(text []byte) (patch catalog.ConfigPatch, err error) {
	if err := c.mayUse(auth.Admin, "an append that carries config"); err != nil {
		return patch, err
	}
	if len(text) > settingsBytes {
		return patch, invalidRequest.errorf("config is longer than %d bytes", settingsBytes).with("field", "config")
	}
	if patch, err = configForm.decode(text); err != nil {
		return patch, err
	}
	return patch, c.checkConfig(patch)
}

func checkKey(key string) error {
	switch {
	case !utf8.ValidString(key):
		return invalidRequest.errorf("the idempotency key is not UTF-8").with("field", "idempotency_key")
	case utf8.RuneCountInString(key) > maxKeyCharacters:
		return invalidRequest.errorf("the idempotency key is longer than %d characters", maxKeyCharacters).with("field", "idempotency_key")
	}
	return nil
}

// logFor returns the log to append to. It creates a missing topic only for
// records that the topic would take, so that a refused append leaves nothing.
func (c *call) logFor(request *appendRequest) (log *engine.Topic, created bool, err error) {
	entry := c.entry()
	if entry == nil {
		if !request.create {
			return nil, false, engine.ErrDropped
		}
		config := catalog.DefaultConfig().With(request.config)
		spec := engine.Spec{
			Name: c.name, Class: config.Durability, KeyWindow: time.Duration(config.IdempotencyWindowMs) * time.Millisecond,
			CapRecords: config.CapRecords, CapBytes: config.CapBytes, Reject: config.Discard == catalog.DiscardReject,
		}
		if err := c.engine.Admit(spec, request.write.Records); err != nil {
			return nil, false, err
		}
		if entry, created, err = c.cluster.EnsureTopic(c.ctx, c.name, request.config); err != nil {
			return nil, false, err
		}
	}
	if log = c.engine.Topic(entry.ID); log == nil {
		return nil, false, engine.ErrDropped
	}
	return log, created, nil
}

type appended struct {
	engine.Appended
	created, withSeqs bool
}

func (a *appended) send(c *call) {
	w := c.begin(statusFor(a.created))
	w.Field("topic").String(c.name)
	w.Field("first_seq").Uint(uint64(a.First))
	w.Field("last_seq").Uint(uint64(a.Last))
	if a.withSeqs {
		w.Field("seqs").Open('[')
		for seq := a.First; seq <= a.Last; seq++ {
			w.Uint(uint64(seq))
		}
		w.Close(']')
	}
	w.Field("head_seq").Uint(uint64(a.Head))
	w.Field("count").Uint(uint64(a.Last - a.First + 1))
	w.Field("created").Bool(a.created)
	w.Field("deduped").Bool(a.Deduped)
	timing := writeTiming{a.WriteTime, a.SyncTime}
	c.end(w, timing.writeTo)
}
