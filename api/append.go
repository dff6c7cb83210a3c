package api

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
	"github.com/topicmesh/topicmesh/routers"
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

	ack          string // empty: the topic's default
	ackTimeoutMs uint64
}

func appendRecords(c *call) (answer, error) {
	withSeqs, err := c.flag("return_seqs", true)
	if err != nil {
		return nil, err
	}
	text, err := c.body.Read(c.server.options.Limits.BodyBytes, parse.AsksToWait)
	if err != nil {
		return nil, err
	}
	request, err := c.parseAppend(text, c.request.Header.Get("Idempotency-Key"))
	if err != nil {
		return nil, err
	}
	return c.append(&request, withSeqs)
}

// append commits a request to the topic that c names, and waits for its ack.
func (c *call) append(request *appendRequest, withSeqs bool) (*appended, error) {
	ctx := c.ctx
	if request.write.WaitForRoom {
		var cancel context.CancelFunc
		ctx, cancel = c.server.untilDrain(ctx)
		defer cancel()
	}
	result := &appended{withSeqs: withSeqs}
	for attempt := 1; ; attempt++ {
		t, created, err := c.topicFor(request)
		var level string
		if result.created = created; err == nil {
			level = cmp.Or(request.ack, t.Config.Ack)
			err = c.admitAck(level, &t.Config)
		}
		if err == nil {
			result.Appended, err = t.log.Append(ctx, request.write)
		}
		if err == nil {
			return result, c.awaitAck(level, request.ackTimeoutMs, t, &result.Appended)
		}
		if !errors.Is(err, engine.ErrDropped) || !request.create || attempt == appendAttempts {
			return nil, err
		}
		time.Sleep(appendPause)
	}
}

// parseAppend turns the body that c has read into a request, and drops that body.
func (c *call) parseAppend(text []byte, defaultKey string) (request appendRequest, err error) {
	limits := &c.server.options.Limits
	defer c.body.Drop()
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
	key := cmp.Or(parsed.Key, defaultKey)
	if err := checkKey(key); err != nil {
		return request, err
	}
	if parsed.Ack != "" {
		if err := c.checkAck(parsed.Ack); err != nil {
			return request, err
		}
	}
	if err := c.body.Reserve(c.ctx, parsed.Footprint(), parsed.DisableBackpressure); err != nil {
		return request, err
	}
	request.create, request.ack, request.ackTimeoutMs = parsed.Create, parsed.Ack, parsed.AckTimeoutMs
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

// topicFor returns the topic to append to. It creates a missing one only for an
// append that it would take, so that a refused append leaves nothing.
func (c *call) topicFor(request *appendRequest) (t topic, created bool, err error) {
	if t.Topic = c.entry(); t.Topic == nil {
		if !request.create {
			return t, false, engine.ErrDropped
		}
		config := catalog.DefaultConfig().With(request.config)
		if err := c.engine.Admit(routers.SpecOf(&catalog.Topic{Name: c.name, Config: config}), request.write.Records); err != nil {
			return t, false, err
		}
		if err := c.admitAck(cmp.Or(request.ack, config.Ack), &config); err != nil {
			return t, false, err
		}
		if t.Topic, created, err = c.cluster.EnsureTopic(c.ctx, c.name, request.config); err != nil {
			return t, false, err
		}
	}
	if t.log = c.engine.Topic(t.ID); t.log == nil {
		return t, false, engine.ErrDropped
	}
	return t, created, nil
}

type appended struct {
	engine.Appended
	created, withSeqs bool
}

func (a *appended) send(c *call) {
	w := c.begin(statusFor(a.created))
	a.writeFields(w, c)
	c.end(w, a.writeTiming)
}

func (a *appended) writeTiming(w *reply.Writer) { (&writeTiming{a.WriteTime, a.SyncTime}).writeTo(w) }

func (a *appended) writeFields(w *reply.Writer, c *call) {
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
}
