// Package body is a part of the topicmesh server. It reads request bodies into
// memory: within a size limit, within a budget that all requests share, and
// within a time that a stalled client cannot stretch.
//
// Memory is taken as bytes arrive, never on the word of a Content-Length. The
// package knows nothing of JSON's grammar or of status codes.
package body

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
)

const (
	// Ceiling is the most that any body may hold, whatever the settings.
	Ceiling = 1 << 30

	// openingBytes of a body are read even when the budget is spent, to learn
	// whether its sender would rather wait. Its connection costs more than that.
	openingBytes = 4 << 10

	firstBuffer = 64 << 10
	growth      = 4

	// slowestRate, in bytes a second, ends a body that trickles in just often
	// enough not to count as stalled.
	slowestRate = 8 << 10
)

// The ways in which a body is refused, besides the two types below.
var (
	ErrMediaType = errors.New("a request body needs the header Content-Type: application/json")
	ErrNoRoom    = errors.New("too many request bodies are in memory; retry, or begin an append's body with \"disable_backpressure\":true to wait")
	ErrClosing   = errors.New("the server is shutting down")
)

// TooLargeError reports a body over its limit.
type TooLargeError struct{ Max int64 }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("the body is larger than %d bytes", e.Max)
}

// UnreadableError reports a body that stalled, broke off or cannot be unpacked.
type UnreadableError struct {
	Cause  string
	Offset int64
}

func (e *UnreadableError) Error() string { return fmt.Sprintf("%s (at offset %d)", e.Cause, e.Offset) }

// Reader reads the bodies of one server.
type Reader struct {
	budget budget
	stall  time.Duration
}

// NewReader returns a Reader that keeps all bodies within about memory bytes,
// and gives up on one that makes no progress for stall. Zero lifts either.
// Requests stop waiting for room once closing is closed.
func NewReader(memory int64, stall time.Duration, closing <-chan struct{}) *Reader {
	return &Reader{budget{size: memory, overdraft: make(chan struct{}, 1), closing: closing}, stall}
}

// Held is the memory that bodies hold now.
func (r *Reader) Held() int64 { return r.budget.used.Load() }

// Body is one request's body and its share of the budget.
type Body struct {
	writer  http.ResponseWriter
	request *http.Request // nil for a message
	conn    Connection    // nil for a request

	ctx      context.Context
	source   io.Reader
	declared int64 // negative if unknown
	stall    time.Duration
	share    share

	limit   int64
	waits   func(opening []byte) bool
	gzipped bool
	buffer  *buffer
	ended   bool // the client has sent all of it
}

// Open prepares to read the request's body. Every Body must be closed, read or
// not, before the reply is written.
func (r *Reader) Open(w http.ResponseWriter, request *http.Request) Body {
	return Body{
		writer: w, request: request, stall: r.stall, share: share{budget: &r.budget},
		ctx: request.Context(), source: request.Body, declared: request.ContentLength,
		ended: request.ContentLength == 0,
	}
}

// Read returns the whole body, unpacked, which is the caller's to change until
// Drop or Close. When the budget is spent, waits (if not nil) is shown how the
// body opens, and says whether to wait for room or to fail with ErrNoRoom.
func (b *Body) Read(limit int64, waits func(opening []byte) bool) ([]byte, error) {
	if b.ended {
		return nil, nil
	}
	b.limit, b.waits = limit, waits
	if !isJSON(b.request.Header.Get("Content-Type")) {
		// No body needs no type, but without a length only reading can tell.
		if b.limit = 0; b.declared < 0 && b.receive() == nil {
			return nil, nil
		}
		return nil, ErrMediaType
	}
	switch encoding := strings.ToLower(strings.Join(b.request.Header["Content-Encoding"], ", ")); encoding {
	case "", "identity":
	case "gzip", "x-gzip":
		b.gzipped = true
	default:
		return nil, &UnreadableError{Cause: fmt.Sprintf("Content-Encoding %.40q is not supported; send gzip or none", encoding)}
	}
	if b.declared > limit {
		return nil, &TooLargeError{limit}
	}
	err := b.receive()
	if err == nil && b.gzipped {
		err = b.unpack()
	}
	if err != nil {
		return nil, err
	}
	return b.buffer.bytes, nil
}

func isJSON(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), "application/json")
}

func (b *Body) receive() error {
	most := b.limit
	if b.declared >= 0 {
		most = b.declared
	}
	first := min(most+1, firstBuffer) // one more, to see the end or an excess
	if charge := capacityFor(first); b.share.take(charge) {
		b.buffer = newBuffer(first, charge)
	} else {
		b.buffer = newBuffer(min(first, openingBytes), 0)
	}

	due := time.Now().Add(b.stall)
	for {
		have := b.buffer.bytes
		if len(have) == cap(have) {
			asked := time.Now()
			if err := b.grow(most); err != nil {
				return err
			}
			have, due = b.buffer.bytes, due.Add(time.Since(asked))
		}
		if b.stall > 0 {
			b.setDeadline(time.Now().Add(min(b.stall, time.Until(due))))
		}
		n, err := b.source.Read(have[len(have):cap(have)])
		b.buffer.bytes, due = have[:len(have)+n], due.Add(time.Duration(n)*time.Second/slowestRate)
		if b.ended = errors.Is(err, io.EOF); b.ended {
			b.setDeadline(time.Time{})
		}
		switch received := int64(len(have) + n); {
		case received > most:
			return &TooLargeError{b.limit}
		case b.ended:
			return nil
		case err != nil:
			return b.brokeOff(received, err)
		}
	}
}

func (b *Body) brokeOff(received int64, err error) error {
	if b.overHTTP1() {
		b.writer.Header().Set("Connection", "close") // what follows on it is not a request
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return &UnreadableError{"the body stalled or came too slowly", received}
	}
	return &UnreadableError{fmt.Sprintf("the body broke off, or its Content-Length is wrong: %v", err), received}
}

func (b *Body) overHTTP1() bool { return b.request != nil && b.request.ProtoMajor == 1 }

// setDeadline ignores failure: on a dead connection the read fails anyway.
func (b *Body) setDeadline(at time.Time) {
	if b.conn != nil {
		_ = b.conn.SetReadDeadline(at)
	} else {
		_ = http.NewResponseController(b.writer).SetReadDeadline(at)
	}
}

func (b *Body) grow(most int64) error {
	size := growth * int64(cap(b.buffer.bytes))
	if size >= most {
		size = most + 1
	}
	larger, err := b.allocate(size)
	if err != nil {
		return err
	}
	larger.bytes = append(larger.bytes, b.buffer.bytes...)
	b.Drop()
	b.buffer = larger
	return nil
}

func (b *Body) allocate(size int64) (*buffer, error) {
	charge := capacityFor(size)
	if !b.share.take(charge) {
		opening := b.buffer.bytes[:min(len(b.buffer.bytes), openingBytes)]
		if b.gzipped {
			opening = unpackOpening(b.buffer.bytes)
		}
		if err := b.Reserve(b.ctx, charge, b.waits != nil && b.waits(opening)); err != nil {
			return nil, err
		}
	}
	return newBuffer(size, charge), nil
}

// Reserve charges the budget, until Close, for n bytes that the caller is about
// to make from the body.
func (b *Body) Reserve(ctx context.Context, n int64, wait bool) error {
	switch {
	case b.share.take(n):
		return nil
	case wait:
		return b.share.await(ctx, n)
	default:
		return ErrNoRoom
	}
}

func (b *Body) free(spent *buffer) {
	b.share.give(spent.charge)
	spent.recycle()
}

// Drop gives back the bytes that Read returned.
func (b *Body) Drop() {
	if b.buffer != nil {
		b.free(b.buffer)
		b.buffer = nil
	}
}

// Close gives back all that the request holds. It may be called again.
func (b *Body) Close() {
	b.Drop()
	b.share.close()
	if !b.ended && b.overHTTP1() {
		// net/http reads on through an unread body before it sends the reply,
		// to save the connection. A silent client must not hold the reply up.
		b.setDeadline(time.Now().Add(250 * time.Millisecond))
	}
}
