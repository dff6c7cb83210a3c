package api

import (
	"fmt"
	"net/http"
)

// code is one of the error codes of the contract, with its status.
type code struct {
	status int
	name   string
}

var (
	invalidRequest    = code{http.StatusBadRequest, "invalid_request"}
	batchTooLarge     = code{http.StatusBadRequest, "batch_too_large"}
	recordTooLarge    = code{http.StatusBadRequest, "record_too_large"}
	unauthorized      = code{http.StatusUnauthorized, "unauthorized"}
	forbidden         = code{http.StatusForbidden, "forbidden"}
	topicNotFound     = code{http.StatusNotFound, "topic_not_found"}
	routerNotFound    = code{http.StatusNotFound, "router_not_found"}
	notFound          = code{http.StatusNotFound, "not_found"}
	methodNotAllowed  = code{http.StatusMethodNotAllowed, "method_not_allowed"}
	notAcceptable     = code{http.StatusNotAcceptable, "not_acceptable"}
	routerCycle       = code{http.StatusConflict, "router_cycle"}
	topicIncompatible = code{http.StatusConflict, "topic_exists_incompatible"}
	topicNotEmpty     = code{http.StatusConflict, "topic_not_empty"}
	nodeNotDrained    = code{http.StatusConflict, "node_not_drained"}
	notAQueue         = code{http.StatusConflict, "not_a_queue"}
	streamReplaced    = code{http.StatusConflict, "stream_replaced"} // only ever a stream's last event
	payloadTooLarge   = code{http.StatusRequestEntityTooLarge, "payload_too_large"}
	unsupportedMedia  = code{http.StatusUnsupportedMediaType, "unsupported_media_type"}
	topicFull         = code{http.StatusUnprocessableEntity, "topic_full"}
	throttled         = code{http.StatusTooManyRequests, "throttled"}
	internal          = code{http.StatusInternalServerError, "internal"}
	notReady          = code{http.StatusServiceUnavailable, "not_ready"}
	shuttingDown      = code{http.StatusServiceUnavailable, "shutting_down"}
	noQuorum          = code{http.StatusServiceUnavailable, "no_quorum"}
	storageFailed     = code{http.StatusServiceUnavailable, "storage_failed"}
	ackTimeout        = code{http.StatusGatewayTimeout, "ack_timeout"}
	diskFull          = code{http.StatusInsufficientStorage, "disk_full"}
)

var errShuttingDown = shuttingDown.errorf("the node is shutting down; use another, or retry once it is back")

// failure is an error as a client sees it.
type failure struct {
	code    code
	message string
	detail  map[string]any
}

func (c code) errorf(format string, args ...any) *failure {
	return &failure{code: c, message: fmt.Sprintf(format, args...)}
}

func (c code) of(err error) *failure { return &failure{code: c, message: err.Error()} }

func (f *failure) Error() string { return f.message }

func (f *failure) with(name string, value any) *failure {
	if f.detail == nil {
		f.detail = map[string]any{}
	}
	f.detail[name] = value
	return f
}

func (f *failure) limit(name string, most int64) *failure {
	return f.with("limit", name).with("max", most)
}

func (f *failure) send(c *call) {
	switch f.code.status {
	case http.StatusUnauthorized:
		c.response.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		c.response.Header().Set("Retry-After", "1")
	}
	text, _ := encode(struct { // strings and numbers always encode
		Code    string         `json:"code"`
		Message string         `json:"message"`
		Detail  map[string]any `json:"detail,omitempty"`
	}{f.code.name, f.message, f.detail})
	w := c.begin(f.code.status)
	w.Field("error").Raw(text)
	w.Close('}')
	w.End()
}
