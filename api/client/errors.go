package client

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Code is the kind of a node's refusal. Test for one with [errors.Is].
type Code string

// The codes of the API.
const (
	ErrInvalidRequest    Code = "invalid_request"
	ErrBatchTooLarge     Code = "batch_too_large"
	ErrRecordTooLarge    Code = "record_too_large"
	ErrUnauthorized      Code = "unauthorized"
	ErrForbidden         Code = "forbidden"
	ErrTopicNotFound     Code = "topic_not_found"
	ErrRouterNotFound    Code = "router_not_found"
	ErrNotFound          Code = "not_found"
	ErrRouterCycle       Code = "router_cycle"
	ErrTopicIncompatible Code = "topic_exists_incompatible"
	ErrTopicNotEmpty     Code = "topic_not_empty"
	ErrNotAQueue         Code = "not_a_queue"
	ErrNodeNotDrained    Code = "node_not_drained"
	ErrPayloadTooLarge   Code = "payload_too_large"
	ErrTopicFull         Code = "topic_full"
	ErrThrottled         Code = "throttled"
	ErrInternal          Code = "internal"
	ErrNotReady          Code = "not_ready"
	ErrShuttingDown      Code = "shutting_down"
	ErrNoQuorum          Code = "no_quorum"
	ErrStorageFailed     Code = "storage_failed"
	ErrAckTimeout        Code = "ack_timeout"
	ErrDiskFull          Code = "disk_full"
)

// Error returns the code as the API spells it.
func (c Code) Error() string { return string(c) }

// Error is an answer that refuses a call.
type Error struct {
	// URL is that of the node.
	URL string
	// Status is the HTTP status, or 0 for a refusal within a watch.
	Status int
	// Code is empty if something other than a node answered, such as a proxy.
	Code Code
	// Message is for people, and may change.
	Message string
	// Detail depends on the code, and may be nil.
	Detail map[string]any
	// RetryAfter is how long the node asks to be left alone, or 0.
	RetryAfter time.Duration
}

// Error returns the message and the code.
func (e *Error) Error() string {
	if e.Code == "" {
		return e.Message
	}
	return fmt.Sprintf("%s (%s)", e.Message, string(e.Code))
}

// Is reports whether target is the error's [Code].
func (e *Error) Is(target error) bool { return target == error(e.Code) }

// refusal is an error as a reply's body or a watch's message has it.
type refusal struct {
	Code    Code           `json:"code"`
	Message string         `json:"message"`
	Detail  map[string]any `json:"detail"`
}

func errorOf(base string, response *http.Response, body []byte) *Error {
	var reply struct{ Error refusal }
	if json.Unmarshal(body, &reply) != nil || reply.Error.Code == "" || response.Header.Get(nodeHeader) == "" {
		reply.Error = refusal{Message: fmt.Sprintf("%s answered %q, and not as a topicmesh node does", base, response.Status)}
		if to := response.Header.Get("Location"); to != "" {
			reply.Error.Message += "; it redirects to " + to
		}
		if strings.Contains(string(body), "HTTP request to an HTTPS server") {
			reply.Error.Message = base + " expects TLS; begin its URL with https://"
		}
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16) // 0 unless it is a number
	return &Error{base, response.StatusCode, reply.Error.Code, reply.Error.Message, reply.Error.Detail, time.Duration(seconds) * time.Second}
}

// UnreachableError says that a node gave no answer, or broke off.
type UnreachableError struct {
	URL string
	Err error
}

// Error returns the URL and the cause.
func (e *UnreachableError) Error() string {
	cause := e.Err
	if op, ok := errors.AsType[*net.OpError](cause); ok {
		cause = op.Err // without the address again
	}
	return fmt.Sprintf("no answer from %s: %v", e.URL, cause)
}

// Unwrap returns the cause.
func (e *UnreachableError) Unwrap() error { return e.Err }

// UncertainError is the failure of an append that may have been written all the
// same. An append that fails with any other error has written nothing.
type UncertainError struct {
	// IdempotencyKey is the append's. Repeat the append with it, within the topic's
	// window, to have the records once. It is empty for an unkeyed append.
	IdempotencyKey string
	Err            error
}

// Error says that the outcome is unknown, and why.
func (e *UncertainError) Error() string {
	return "the records may or may not have been written: " + e.Err.Error()
}

// Unwrap returns the cause.
func (e *UncertainError) Unwrap() error { return e.Err }

// failures is each node's latest error, when all have failed.
type failures []error

func (f failures) Unwrap() []error { return f }

func (f failures) Error() string {
	texts := make([]string, len(f))
	for i, err := range f {
		if e, ok := errors.AsType[*Error](err); ok && e.Code != "" {
			texts[i] = e.URL + ": "
		}
		texts[i] += err.Error()
	}
	return strings.Join(texts, "; ")
}

// Retryable reports whether the same call may succeed later with nothing changed by
// the caller. The client has already tried for [Config.RetryFor].
func Retryable(err error) bool {
	if all, ok := errors.AsType[failures](err); ok {
		for _, one := range all {
			if Retryable(one) {
				return true
			}
		}
		return false
	}
	return remedyFor(err) >= moveOn || errors.Is(err, ErrTopicFull) || errors.Is(err, ErrDiskFull)
}

// remedy is what can be done about a failed attempt.
type remedy int

const (
	giveUp    remedy = iota // every node would say the same
	tryOthers               // another node may do, but this one will not soon
	moveOn                  // another node may do, and so may this one later
	stay                    // this node will do after a pause
)

func remedyFor(err error) remedy {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.remedy()
	}
	if _, ok := errors.AsType[*UnreachableError](err); !ok {
		return giveUp
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return tryOthers
	}
	return moveOn
}

func (e *Error) remedy() remedy {
	switch e.Code {
	case ErrThrottled:
		switch e.Detail["limit"] {
		case "max_topics", "max_routers":
			return giveUp
		case "max_total_bytes":
			return tryOthers
		}
		return stay
	case ErrAckTimeout:
		return stay
	case ErrDiskFull:
		return tryOthers
	case ErrTopicNotFound:
		if e.Detail["stale"] == true { // the node may not have heard of it yet
			return tryOthers
		}
	case ErrInternal, ErrNotReady, ErrShuttingDown, ErrNoQuorum, ErrStorageFailed:
		return moveOn
	}
	switch {
	case e.Status >= http.StatusInternalServerError || e.Status == http.StatusTooManyRequests:
		return moveOn
	case e.Code == "":
		return tryOthers
	}
	return giveUp
}

// mayHaveWritten reports whether an append that failed so can have taken effect.
func mayHaveWritten(err error) bool {
	if e, ok := errors.AsType[*Error](err); ok {
		switch e.Code {
		case ErrDiskFull, ErrNotReady, ErrNoQuorum:
			return false
		case "":
			return e.Status/100 == 2 || e.Status/100 == 5
		}
		return e.Status >= http.StatusInternalServerError
	}
	op, ok := errors.AsType[*net.OpError](err)
	return (!ok || op.Op != "dial") && remedyFor(err) != tryOthers
}
