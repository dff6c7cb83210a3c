package socket

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
)

// Hijack takes a response's connection over, in the form that the WebSocket library
// must be given.
func Hijack(w http.ResponseWriter) (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, nil, err
	}
	return hijacked{conn}, buffers, nil
}

type hijacked struct{ net.Conn }

// Read never gives io.EOF, which the library would pass on as the end of a message
// that has only partly come.
func (c hijacked) Read(into []byte) (int, error) {
	n, err := c.Conn.Read(into)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// Close sends no TLS alert, which would wait for a client that has stopped reading.
func (c hijacked) Close() error {
	if secured, ok := c.Conn.(interface{ NetConn() net.Conn }); ok {
		return secured.NetConn().Close()
	}
	return c.Conn.Close()
}
