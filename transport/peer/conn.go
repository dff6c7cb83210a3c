package peer

import (
	"context"
	"net"
)

// Conn is a connection to one service, past its handshake.
type Conn struct {
	net.Conn
	Remote  Identity
	Version int // of the peer protocol, as the two ends agreed

	port   *Port
	socket net.Conn
	ctx    context.Context // ends when the connection is closed
	cancel context.CancelFunc
}

// Close closes the socket at once. It sends no TLS alert, because that would
// wait for a peer that has stopped reading.
func (c *Conn) Close() error {
	c.port.forget(c)
	c.cancel()
	return c.socket.Close()
}

// Listener offers one service's connections to code that wants a net.Listener.
type Listener struct {
	addr   net.Addr
	conns  chan *Conn
	ctx    context.Context
	cancel context.CancelFunc
}

// NewListener returns a Listener that reports addr as its address.
func NewListener(addr net.Addr) *Listener {
	ctx, cancel := context.WithCancel(context.Background())
	return &Listener{addr: addr, conns: make(chan *Conn), ctx: ctx, cancel: cancel}
}

// Serve is the Service that feeds the Listener.
func (l *Listener) Serve(ctx context.Context, conn *Conn) {
	select {
	case l.conns <- conn:
		<-ctx.Done()
	case <-ctx.Done():
	case <-l.ctx.Done():
	}
}

// Accept returns the next *Conn.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Close ends Accept, and leaves accepted connections open.
func (l *Listener) Close() error {
	l.cancel()
	return nil
}

// Addr returns the address that NewListener was given.
func (l *Listener) Addr() net.Addr { return l.addr }
