package reply

import (
	"bytes"
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

// farewell is how long a stream that must end gives its client for the last bytes.
const farewell = time.Second

const (
	eventStream = "text/event-stream"
	// gatherBytes of small events are gathered into one write.
	gatherBytes = 16 << 10
)

// AcceptsEvents reports whether a request's Accept header, if it has one, allows
// Server-Sent Events. The most specific range that it names decides.
func AcceptsEvents(request *http.Request) bool {
	accept := request.Header["Accept"]
	for _, choice := range []string{eventStream, "text/*", "*/*"} {
		if quality, named := weigh(accept, choice); named {
			return quality > 0
		}
	}
	return strings.TrimSpace(strings.Join(accept, "")) == ""
}

// Events writes Server-Sent Events, from one goroutine at a time. They are never
// packed, since a packer would hold them back. After a failure nothing more is
// written, and every Flush returns it.
type Events struct {
	response http.ResponseWriter
	control  *http.ResponseController
	stall    time.Duration
	buf      []byte
	err      error
	unhook   func() bool

	mu     sync.Mutex
	ending bool // the deadline is final
}

// BeginEvents sends the header and the opening of a stream. The client must take
// each piece within stall, unless that is 0, and within farewell once ctx has
// ended. End must be called before the handler returns.
func BeginEvents(ctx context.Context, response http.ResponseWriter, stall time.Duration) *Events {
	header := response.Header()
	header.Set("Content-Type", eventStream)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Accel-Buffering", "no")
	response.WriteHeader(http.StatusOK)

	e := &Events{response: response, control: http.NewResponseController(response), stall: stall, buf: []byte("retry: 2000\n\n")}
	e.unhook = context.AfterFunc(ctx, func() { e.setDeadline(time.Now().Add(farewell), true) })
	_ = e.Flush() // the next one tells
	return e
}

// Add queues one event, whose data is the parts joined. They must make up JSON, in
// which a line break is only white space: it is sent as a space, so that no data
// can end the event. An empty id is left out.
func (e *Events) Add(name, id string, data ...[]byte) {
	e.buf = append(append(e.buf, "event: "...), name...)
	if id != "" {
		e.buf = append(append(e.buf, "\nid: "...), id...)
	}
	e.buf = append(e.buf, "\ndata: "...)
	for _, part := range data {
		part = oneLine(part)
		if len(e.buf)+len(part) < gatherBytes {
			e.buf = append(e.buf, part...)
			continue
		}
		e.write(e.buf)
		e.write(part)
		e.buf = e.buf[:0]
	}
	e.buf = append(e.buf, "\n\n"...)
}

func oneLine(text []byte) []byte {
	for _, lineBreak := range []byte("\r\n") {
		if bytes.IndexByte(text, lineBreak) >= 0 {
			text = bytes.ReplaceAll(text, []byte{lineBreak}, []byte{' '})
		}
	}
	return text
}

// Heartbeat sends a comment with the time, which keeps proxies from hanging up.
func (e *Events) Heartbeat() error {
	e.buf = append(strconv.AppendInt(append(e.buf, ": hb "...), time.Now().UnixMilli(), 10), "\n\n"...)
	return e.Flush()
}

// Err is the failure so far, if any.
func (e *Events) Err() error { return e.err }

// Flush sends what has been added.
func (e *Events) Flush() error {
	e.write(e.buf)
	if e.buf = e.buf[:0]; e.err == nil {
		e.err = e.control.Flush()
	}
	// HTTP/2 resets a stream at its deadline even when nothing is being written.
	e.setDeadline(time.Time{}, false)
	return e.err
}

// End sends what remains.
func (e *Events) End() {
	e.unhook()
	e.setDeadline(time.Now().Add(farewell), true)
	_ = e.Flush() // nobody is left to tell
}

func (e *Events) write(text []byte) {
	for len(text) > 0 && e.err == nil {
		if e.stall > 0 {
			e.setDeadline(time.Now().Add(e.stall), false)
		}
		n := min(len(text), pieceBytes)
		_, e.err = e.response.Write(text[:n])
		text = text[n:]
	}
}

func (e *Events) setDeadline(at time.Time, final bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.ending {
		_ = e.control.SetWriteDeadline(at) // on a dead connection the write fails anyway
		e.ending = final
	}
}
