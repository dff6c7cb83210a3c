// Package reply is a part of the topicmesh server. It writes JSON replies and event
// streams: in pieces, so that a large one needs little memory, and against a
// deadline, so that a client that stops reading is let go. A reply is packed when
// the client asks.
//
// It knows nothing of routes or of what the fields mean.
package reply

import (
	"bytes"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
)

const (
	// largeBytes is where packing starts to pay, and where a reply may no longer
	// fit a socket's buffer.
	largeBytes = 2 << 10
	pieceBytes = 128 << 10
)

var (
	writers = sync.Pool{New: func() any { return new(Writer) }}
	packers = sync.Pool{New: func() any {
		packer, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // fails only for a bad level
		return packer
	}}
)

// Writer builds one reply. Nothing is sent until a piece is full or End is
// called. Once a write has failed the rest is dropped: the client is gone.
type Writer struct {
	response http.ResponseWriter
	request  *http.Request
	status   int
	stall    time.Duration

	buf    []byte
	comma  bool      // the next member needs one
	sink   io.Writer // set once the header is out
	packer *gzip.Writer
	failed bool
}

// Begin starts a reply. Each piece must be taken within stall, unless that is 0.
func Begin(response http.ResponseWriter, request *http.Request, status int, stall time.Duration) *Writer {
	w := writers.Get().(*Writer)
	w.response, w.request, w.status, w.stall = response, request, status, stall
	return w
}

// Build returns the JSON that write makes, for what is not a reply by itself.
func Build(write func(*Writer)) []byte {
	w := writers.Get().(*Writer)
	write(w)
	text := bytes.Clone(w.buf)
	if cap(w.buf) <= 4*pieceBytes {
		*w = Writer{buf: w.buf[:0]}
		writers.Put(w)
	}
	return text
}

// End sends what remains. The Writer must not be used again.
func (w *Writer) End() {
	w.buf = append(w.buf, '\n')
	w.flush(true)
	if w.packer != nil {
		_ = w.packer.Close() // nobody is left to tell
		w.packer.Reset(nil)
		packers.Put(w.packer)
	}
	*w = Writer{buf: w.buf}
	writers.Put(w)
}

func (w *Writer) flush(last bool) {
	if w.response == nil {
		return // Build keeps it all
	}
	large := len(w.buf) >= largeBytes || !last
	if w.sink == nil {
		w.sendHeader(large, last)
	}
	w.send(w.buf, large)
	w.buf = w.buf[:0]
}

func (w *Writer) sendHeader(large, whole bool) {
	header := w.response.Header()
	header.Set("Content-Type", "application/json")
	w.sink = w.response
	if large {
		header.Add("Vary", "Accept-Encoding")
	}
	if large && Quality(w.request.Header["Accept-Encoding"], "gzip") > 0 {
		header.Set("Content-Encoding", "gzip")
		w.packer = packers.Get().(*gzip.Writer)
		w.packer.Reset(w.response)
		w.sink = w.packer
	} else if whole {
		header.Set("Content-Length", strconv.Itoa(len(w.buf)))
	}
	w.response.WriteHeader(w.status)
}

func (w *Writer) send(piece []byte, timed bool) {
	if w.failed {
		return
	}
	if timed {
		Deadline(w.response, w.stall)
	}
	_, err := w.sink.Write(piece)
	w.failed = err != nil
}

// Deadline gives the client stall, unless that is 0, to take what is written next.
func Deadline(response http.ResponseWriter, stall time.Duration) {
	if stall > 0 {
		_ = http.NewResponseController(response).SetWriteDeadline(time.Now().Add(stall)) // on a dead connection the write fails anyway
	}
}

// Quality returns the weight that the lines of an Accept header, or one of its
// kin, give to exactly this choice: 0 if they do not name it.
func Quality(lines []string, choice string) float64 {
	quality, _ := weigh(lines, choice)
	return quality
}

func weigh(lines []string, choice string) (quality float64, named bool) {
	for item := range strings.SplitSeq(strings.Join(lines, ","), ",") {
		name, parameters, _ := strings.Cut(item, ";")
		if !strings.EqualFold(strings.TrimSpace(name), choice) {
			continue
		}
		for parameter := range strings.SplitSeq(parameters, ";") {
			if weight, ok := strings.CutPrefix(strings.ToLower(strings.TrimSpace(parameter)), "q="); ok {
				quality, _ := strconv.ParseFloat(weight, 64) // 0 if it is no number
				return quality, true
			}
		}
		return 1, true
	}
	return 0, false
}
