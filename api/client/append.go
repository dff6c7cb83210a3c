package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

const defaultAckTimeout = 5 * time.Second

// AppendOptions are the choices of [Client.Append].
type AppendOptions struct {
	// IdempotencyKey makes a repeat of this append, within the topic's window, write
	// nothing. Give one of your own to be safe across restarts of the program too.
	// Default: a random one for each call.
	IdempotencyKey string
	// Unkeyed sends no key, which spares the nodes remembering it. The append is then
	// not repeated once it may have been written.
	Unkeyed bool
	// Node is the label of the records that have none. Default: none.
	Node string
	// MustExist fails with [ErrTopicNotFound] rather than create the topic.
	MustExist bool
	// Config is for a topic that this append creates, and needs the admin scope.
	// Default: the server's defaults.
	Config *TopicPatch
	// Ack is how safe the records must be before the call returns. Default: the topic's.
	Ack Ack
	// AckTimeout is how long one attempt waits for [AckQuorum] or [AckArchive].
	// Default: 5 s.
	AckTimeout time.Duration
	// WaitForRoom has a busy node hold the request, within [Config.Timeout], rather
	// than refuse it for the client to repeat.
	WaitForRoom bool
}

// Appended is the outcome of an append.
type Appended struct {
	// URL is that of the node whose seqs these are.
	URL string
	// FirstSeq to LastSeq are the records' seqs, without a gap.
	FirstSeq, LastSeq uint64
	HeadSeq           uint64
	// Created says that the append made the topic.
	Created bool
	// Deduped says that an earlier call or attempt with the same key wrote the records.
	Deduped bool
}

// Append writes records to a topic, all or none, and blocks until they are
// acknowledged. However often it is repeated, on whichever nodes, they show once.
// If it fails or is cancelled when they may have been written, the error is an
// [*UncertainError].
//
// Each record's Data and Meta are sent as they are, and are the caller's again when
// Append returns. One call takes up to 10,000 records, by the nodes' default.
func (c *Client) Append(ctx context.Context, topic string, records []Record, options AppendOptions) (Appended, error) {
	switch {
	case options.Unkeyed && options.IdempotencyKey != "":
		return Appended{}, errors.New("an append is Unkeyed or has an IdempotencyKey, not both")
	case !options.Unkeyed && options.IdempotencyKey == "":
		options.IdempotencyKey = rand.Text()
	}
	body, err := appendBody(records, &options)
	if err != nil {
		return Appended{}, err
	}
	r := &request{method: http.MethodPost, path: topicPath(topic) + "?return_seqs=false", body: body, once: options.Unkeyed}
	if options.AckTimeout != 0 || options.Ack != "" && options.Ack != AckLocal {
		r.wait = cmp.Or(max(options.AckTimeout, 0), defaultAckTimeout)
	}

	answer, err := c.do(ctx, r)
	if err == nil {
		var result Appended
		if result, err = scanAppended(answer); err == nil {
			return result, nil
		}
		r.uncertain = true
	}
	if r.uncertain {
		return Appended{}, &UncertainError{options.IdempotencyKey, err}
	}
	if errors.Is(err, ErrInvalidRequest) { // the node knows only an offset in the body
		for i := range records {
			if err := checkRecord(i, &records[i], json.Valid); err != nil {
				return Appended{}, err
			}
		}
	}
	return Appended{}, err
}

// isOneValue reports whether text, if it is JSON at all, is a single value. That keeps
// it from reaching into the rest of the body, and the node checks all else.
func isOneValue(text []byte) bool {
	text = bytes.Trim(text, " \t\r\n")
	return valueEnd(text, 0) == len(text)
}

func checkRecord(i int, r *Record, valid func([]byte) bool) error {
	if !valid(r.Data) {
		return fmt.Errorf("%w: the Data of record %d is not one JSON value; encode it, as with json.Marshal", ErrInvalidRequest, i)
	}
	if len(r.Meta) > 0 && !valid(r.Meta) {
		return fmt.Errorf("%w: the Meta of record %d is not one JSON object", ErrInvalidRequest, i)
	}
	return nil
}

func appendBody(records []Record, o *AppendOptions) ([]byte, error) {
	const envelope, framing = 192, len(`{"$node":"","$tag":"","data":,"meta":},`)
	size := envelope + len(o.IdempotencyKey) + len(o.Node)
	for i := range records {
		r := &records[i]
		if err := checkRecord(i, r, isOneValue); err != nil {
			return nil, err
		}
		size += framing + len(r.Data) + len(r.Meta) + len(r.Tag) + len(r.Node)
	}

	b := append(make([]byte, 0, size), '{')
	if o.WaitForRoom { // first, since a node that is short of memory reads only the start
		b = append(b, `"disable_backpressure":true,`...)
	}
	for _, field := range [...][2]string{{`"idempotency_key":`, o.IdempotencyKey}, {`"node":`, o.Node}, {`"ack":`, string(o.Ack)}} {
		if field[1] != "" {
			b = append(appendString(append(b, field[0]...), field[1]), ',')
		}
	}
	if o.MustExist {
		b = append(b, `"create":false,`...)
	}
	if o.AckTimeout != 0 {
		b = append(strconv.AppendInt(append(b, `"ack_timeout_ms":`...), millis(o.AckTimeout).count(), 10), ',')
	}
	if o.Config != nil {
		config, err := json.Marshal(o.Config.wire())
		if err != nil {
			return nil, err
		}
		b = append(append(append(b, `"config":`...), config...), ',')
	}
	b = append(b, `"records":[`...)
	for i := range records {
		if i > 0 {
			b = append(b, ',')
		}
		r := &records[i]
		b = Record{Data: r.Data, Meta: r.Meta, Tag: r.Tag, Node: r.Node}.AppendJSON(b)
	}
	return append(b, "]}"...), nil
}

func scanAppended(answer reply) (Appended, error) {
	s, result := scanner{b: answer.body}, Appended{URL: answer.url}
	for s.expect('{'); s.more('}'); {
		switch string(s.name()) {
		case "first_seq":
			result.FirstSeq = s.uint()
		case "last_seq":
			result.LastSeq = s.uint()
		case "head_seq":
			result.HeadSeq = s.uint()
		case "created":
			result.Created = string(s.raw()) == "true"
		case "deduped":
			result.Deduped = string(s.raw()) == "true"
		default:
			s.raw()
		}
	}
	if s.err != nil {
		return Appended{}, answer.malformed(s.err)
	}
	return result, nil
}
