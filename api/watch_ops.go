package api

import (
	"bytes"
	"cmp"
	"encoding/json"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/parse"
	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// longestEnvelopeField bounds a request_id, and is far above any op or topic.
const longestEnvelopeField = 1 << 10

// exchange is one request on a WebSocket, as a call of its own. Its name is the
// request's topic.
type exchange struct {
	call
	socket *conversation

	op        string
	requestID []byte // any JSON value, or nil
	withSeqs  bool
}

// readEnvelope reads the fields that any request may carry, and leaves text as JSON
// that means the same.
func (x *exchange) readEnvelope(text []byte) error {
	var fault error
	x.withSeqs = true
	err := parse.Fields(text, func(name, value []byte) error {
		var into any
		switch string(name) {
		case "op":
			into = &x.op
		case "topic":
			into = &x.name
		case "return_seqs":
			into = &x.withSeqs
		case "request_id":
		default:
			return nil
		}
		switch {
		case len(value) > longestEnvelopeField:
			fault = invalidRequest.errorf("%s is longer than %d bytes", name, longestEnvelopeField).with("field", string(name))
		case into == nil:
			x.requestID = bytes.Clone(value)
		default:
			if err := json.Unmarshal(value, into); err != nil {
				fault = badValue(string(name), value, err)
			}
		}
		return nil // the request_id may come later
	})
	return cmp.Or(err, fault)
}

func (x *exchange) perform(text []byte) error {
	switch x.op {
	case "subscribe":
		return x.subscribe(text)
	case "unsubscribe":
		return x.unsubscribe()
	case "publish":
		return x.publish(text)
	case "ping":
		x.answer("pong", func(*reply.Writer) {})
		return nil
	}
	return invalidRequest.errorf(`op is "subscribe", "unsubscribe", "publish" or "ping", not %.40q`, x.op).with("field", "op")
}

// answer sends the reply, once the request's memory has been given back.
func (x *exchange) answer(op string, fields func(*reply.Writer)) {
	x.body.Close()
	// A failure has closed the socket, which its reader notices.
	_ = x.socket.conn.Send(reply.Build(func(w *reply.Writer) {
		w.Open('{')
		w.Field("op").String(op)
		if x.requestID != nil {
			w.Field("request_id").Raw(x.requestID)
		}
		fields(w)
		w.Close('}')
	}))
}

func (x *exchange) refuse(err error) {
	f := x.explain(err)
	detail, _ := encode(f.detail) // strings and numbers always encode
	x.answer("error", func(w *reply.Writer) {
		w.Field("code").String(f.code.name)
		w.Field("message").String(f.message)
		if catalog.CheckTopicName(x.name) == nil {
			w.Field("topic").String(x.name)
		}
		if f.detail != nil {
			w.Field("detail").Raw(detail)
		}
	})
}

// subscribe takes all of a request's topics, or none.
func (x *exchange) subscribe(text []byte) error {
	if len(text) > settingsBytes {
		return payloadTooLarge.errorf("a subscribe is at most %d bytes", settingsBytes).limit("max_body_bytes", settingsBytes)
	}
	request, err := watchForm.decode(text)
	if err != nil {
		return err
	}
	view, err := request.view()
	if err != nil {
		return err
	}
	list, err := x.subscribed(text, request.Topics)
	if err != nil {
		return err
	}
	topics, extents, err := x.locate(list, &view, false)
	if err != nil {
		return err
	}

	v := x.socket
	v.mu.Lock()
	defer v.mu.Unlock()
	total := v.watcher.Len()
	for _, t := range topics {
		if !v.watcher.Has(t.Name) {
			total++
		}
	}
	if total > maxWatchTopics {
		return invalidRequest.errorf("a socket follows at most %d topics; unsubscribe from some, or open another", maxWatchTopics).with("field", "topics")
	}
	for i := range topics {
		v.watcher.Subscribe(&topics[i], topics[i].Start, &view)
	}
	if request.HeartbeatMs != nil {
		v.conn.SetHeartbeat(request.heartbeat())
	}
	located, _ := encode(extents) // numbers always encode
	x.answer("subscribed", func(w *reply.Writer) { w.Field("topics").Raw(located) })
	return nil
}

// subscribed returns the one topic that a subscribe names, or those in its map.
func (x *exchange) subscribed(text []byte, topics json.RawMessage) ([]wanted, error) {
	switch several := len(topics) > 0 && string(topics) != "null"; {
	case several == (x.name != ""):
		return nil, invalidRequest.errorf("a subscribe needs either topic or topics").with("field", "topic")
	case several:
		return x.wantedTopics(topics)
	}
	one, err := x.wantedTopic(x.name, text)
	return []wanted{one}, err
}

func (x *exchange) unsubscribe() error {
	if err := catalog.CheckTopicName(x.name); err != nil {
		return err
	}
	v := x.socket
	v.mu.Lock()
	defer v.mu.Unlock()
	v.watcher.Unsubscribe(x.name)
	x.answer("unsubscribed", func(w *reply.Writer) { w.Field("topic").String(x.name) })
	return nil
}

func (x *exchange) publish(text []byte) error {
	if err := cmp.Or(x.mayUse(auth.Write, "a publish"), catalog.CheckTopicName(x.name), x.mayName(x.name)); err != nil {
		return err
	}
	request, err := x.parseAppend(text, "")
	if err != nil {
		return err
	}
	result, err := x.append(&request, x.withSeqs)
	if err != nil {
		return err
	}
	x.answer("ack", func(w *reply.Writer) {
		result.writeFields(w, &x.call)
		x.writePerformance(w, result.writeTiming)
	})
	return nil
}
