package peer

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// A Link that has heard nothing for silenceLimit is taken for dead. Its other
	// end sends something at least every beatEvery.
	beatEvery    = time.Second
	silenceLimit = 4 * time.Second

	// maxMessage is above the largest batch that a node can be set to accept.
	maxMessage = 1<<31 - 1
	linkBuffer = 64 << 10
	beat       = 0 // the kind of message that only shows life
)

// Link carries messages over a connection, and notices when the other end has
// gone silent. A message is
//
//	kind u8 | length u32, little-endian | body
//
// Any goroutine may Send; one at a time may Receive, and one must, or silence
// goes unnoticed.
type Link struct {
	conn   net.Conn
	reader *bufio.Reader
	writer *bufio.Writer
	turn   chan struct{} // held while writing

	closed  chan struct{}
	closing sync.Once
	beating sync.WaitGroup
}

// NewLink takes over conn. The caller must Close the Link.
func NewLink(conn net.Conn) *Link {
	l := &Link{
		conn: conn, reader: bufio.NewReaderSize(patientReader{conn}, linkBuffer), writer: bufio.NewWriterSize(conn, linkBuffer),
		turn: make(chan struct{}, 1), closed: make(chan struct{}),
	}
	l.beating.Go(func() {
		ticker := time.NewTicker(beatEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				_ = l.Send(beat) // Receive will fail too
			case <-l.closed:
				return
			}
		}
	})
	return l
}

// patientReader times each read afresh, so a long message may take any time.
type patientReader struct{ conn net.Conn }

func (r patientReader) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	return r.conn.Read(p)
}

// Send writes one message, whose body is the parts joined. Kind must not be zero.
// It blocks while the other end does not read, until the Link is closed.
func (l *Link) Send(kind byte, parts ...[]byte) error {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-l.closed:
		return net.ErrClosed
	}
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	// The writer keeps its first error for Flush.
	_, _ = l.writer.Write(binary.LittleEndian.AppendUint32(append(l.writer.AvailableBuffer(), kind), uint32(size)))
	for _, part := range parts {
		_, _ = l.writer.Write(part)
	}
	return l.writer.Flush()
}

// Receive returns the next message. The body is the caller's to keep.
func (l *Link) Receive() (kind byte, body []byte, err error) {
	for kind == beat {
		var head [5]byte
		if _, err := io.ReadFull(l.reader, head[:]); err != nil {
			return 0, nil, err
		}
		size := binary.LittleEndian.Uint32(head[1:])
		if size > maxMessage {
			return 0, nil, fmt.Errorf("a peer announced a message of %d bytes", size)
		}
		kind, body = head[0], make([]byte, size)
		if _, err := io.ReadFull(l.reader, body); err != nil {
			return 0, nil, err
		}
	}
	return kind, body, nil
}

// Close ends the connection and all calls that are blocked on it.
func (l *Link) Close() {
	l.closing.Do(func() {
		close(l.closed)
		_ = l.conn.Close()
	})
	l.beating.Wait()
}

// Closed is closed once Close has been called.
func (l *Link) Closed() <-chan struct{} { return l.closed }
