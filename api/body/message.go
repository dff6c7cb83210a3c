package body

import (
	"context"
	"errors"
	"io"
	"time"
)

// Connection is what a message arrives on.
type Connection interface {
	SetReadDeadline(time.Time) error
}

// OpenMessage prepares to read one message of a WebSocket as a body, under the same
// budget and deadlines. The Body must be closed, and ctx ends its wait for room.
func (r *Reader) OpenMessage(ctx context.Context, message io.Reader, conn Connection) Body {
	return Body{ctx: ctx, source: message, declared: -1, conn: conn, stall: r.stall, share: share{budget: &r.budget}}
}

// ReadMessage is Read for a message. With an error it returns what had arrived.
func (b *Body) ReadMessage(limit int64, waits func(opening []byte) bool) ([]byte, error) {
	b.limit, b.waits = limit, waits
	err := b.receive()
	return b.buffer.bytes, err
}

// Skip reads and drops what is left of a message, so that the next can be read.
func (b *Body) Skip() error {
	defer b.setDeadline(time.Time{})
	for !b.ended {
		if b.stall > 0 {
			b.setDeadline(time.Now().Add(b.stall))
		}
		_, err := io.CopyN(io.Discard, b.source, firstBuffer)
		if b.ended = errors.Is(err, io.EOF); err != nil && !b.ended {
			return err
		}
	}
	return nil
}
