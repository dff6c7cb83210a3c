package api

import (
	"bytes"
	"encoding/json"
	"net/http"
	"time"

	"github.com/topicmesh/topicmesh/api/reply"
)

// answer is what a handler returns. Sending it cannot fail but for a lost client.
type answer interface{ send(*call) }

// object is an answer whose fields are those of a struct or a map.
type object struct {
	status int
	fields []byte
	timing *writeTiming // set for writes
}

// writeTiming is how long a write waited for the WAL, and then for its sync.
type writeTiming struct{ write, sync time.Duration }

func objectOf(status int, value any) (object, error) {
	text, err := encode(value)
	if err != nil {
		return object{}, err
	}
	return object{status: status, fields: text[1 : len(text)-1]}, nil
}

func ok(value any) (answer, error) { return objectOf(http.StatusOK, value) }

func statusFor(created bool) int {
	if created {
		return http.StatusCreated
	}
	return http.StatusOK
}

// encode is json.Marshal, but leaves the > in routers' names readable.
func encode(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}

func (o object) send(c *call) {
	w := c.begin(o.status)
	w.Raw(o.fields)
	c.end(w, o.timing.writeTo)
}

func (t *writeTiming) writeTo(w *reply.Writer) {
	if t != nil {
		w.Field("wal_append_ms").Millis(t.write)
		w.Field("fsync_ms").Millis(t.sync)
	}
}

// begin opens the object that every reply is.
func (c *call) begin(status int) *reply.Writer {
	w := reply.Begin(c.response, c.request, status, c.server.options.Limits.StallTimeout)
	w.Open('{')
	return w
}

// end closes a success with its performance, to which more adds.
func (c *call) end(w *reply.Writer, more func(*reply.Writer)) {
	c.writePerformance(w, more)
	w.Close('}')
	w.End()
}

func (c *call) writePerformance(w *reply.Writer, more func(*reply.Writer)) {
	w.Field("performance").Open('{')
	w.Field("server_total_ms").Millis(time.Since(c.began))
	more(w)
	w.Close('}')
}

// orNull turns a zero into JSON's null.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
