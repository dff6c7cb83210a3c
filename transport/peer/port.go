package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"
)

const (
	handshakeTimeout = 5 * time.Second
	// maxHandshakes bounds what callers without the secret can make a node hold.
	maxHandshakes = 128
	acceptPause   = 50 * time.Millisecond
)

// keepAlive ends a silent connection to a vanished machine within ten seconds.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 4 * time.Second, Interval: 2 * time.Second, Count: 3}

// Service serves one connection. Its context ends when the connection is closed
// on this side, and the connection is closed when it returns.
type Service func(ctx context.Context, conn *Conn)

// Options configure a Port.
type Options struct {
	Addr     string // to listen on; port 0 picks one
	Keys     *Keys
	Self     func() Identity
	Services map[string]Service
	// Admit is asked about each hello that names this member, no other cluster
	// and a known service. It returns nil to let the caller in.
	Admit  func(Hello) *Refusal
	Logger *slog.Logger
	// Connect opens the socket of a dial. Nil means plain TCP.
	Connect func(ctx context.Context, network, addr string) (net.Conn, error)
}

// Port is one node's end of all its peer connections, accepted and dialled.
type Port struct {
	options  Options
	listener net.Listener
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup

	mu    sync.Mutex
	conns map[*Conn]uint64 // to the member at the other end, or 0 until it is known
}

// Listen binds the port. Callers wait until Serve is called.
func Listen(options Options) (*Port, error) {
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(ctx, "tcp", options.Addr)
	if err != nil {
		cancel()
		return nil, err
	}
	if options.Connect == nil {
		options.Connect = (&net.Dialer{KeepAliveConfig: keepAlive}).DialContext
	}
	return &Port{options: options, listener: listener, ctx: ctx, cancel: cancel, conns: map[*Conn]uint64{}}, nil
}

// Addr is the address that was bound.
func (p *Port) Addr() *net.TCPAddr { return p.listener.Addr().(*net.TCPAddr) }

// Serve starts to accept connections, and returns at once.
func (p *Port) Serve() { p.workers.Go(p.acceptAll) }

func (p *Port) acceptAll() {
	handshakes := make(chan struct{}, maxHandshakes)
	for p.ctx.Err() == nil {
		socket, err := p.listener.Accept()
		if err != nil {
			select { // as when descriptors have run out
			case <-time.After(acceptPause):
			case <-p.ctx.Done():
			}
			continue
		}
		conn := p.track(socket, tls.Server(socket, p.options.Keys.tls), 0)
		handshakes <- struct{}{}
		p.workers.Go(func() {
			defer func() { _ = conn.Close() }()
			service, err := p.welcome(conn)
			<-handshakes
			if err != nil {
				p.options.Logger.Debug("refused a peer connection", "from", socket.RemoteAddr(), "error", err)
				return
			}
			service(conn.ctx, conn)
		})
	}
}

func (p *Port) welcome(conn *Conn) (Service, error) {
	if err := conn.SetDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return nil, err
	}
	var hello Hello
	if err := receiveGreeting(conn, &hello); err != nil {
		return nil, err
	}
	conn.Remote, conn.Version = hello.From, min(hello.Newest, newestVersion)
	p.assign(conn, hello.From.Member) // before Admit, so that a Disconnect cannot slip between the two

	self := p.options.Self()
	service := p.options.Services[hello.Service]
	refusal := hello.check(self)
	if refusal == nil && service == nil {
		refusal = Refuse(UnknownService, "the node has no service %.64q", hello.Service)
	}
	if refusal == nil {
		refusal = p.options.Admit(hello)
	}
	if err := sendGreeting(conn, answer{Version: conn.Version, From: self, Refusal: refusal}); err != nil {
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return service, conn.SetDeadline(time.Time{})
}

// Dial connects to a service of the member at addr. The context bounds only the
// dial. If the other end declines, the error wraps a *Refusal.
func (p *Port) Dial(ctx context.Context, addr string, member uint64, service string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	defer context.AfterFunc(p.ctx, cancel)()
	socket, err := p.options.Connect(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	conn := p.track(socket, tls.Client(socket, p.options.Keys.tls), member)
	inTime := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = p.introduce(conn, member, service)
	if !inTime() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("greet %s: %w", addr, err)
	}
	return conn, nil
}

func (p *Port) introduce(conn *Conn, member uint64, service string) error {
	hello := Hello{Oldest: oldestVersion, Newest: newestVersion, From: p.options.Self(), To: member, Service: service}
	if err := sendGreeting(conn, hello); err != nil {
		if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
			return errors.New("the node there has another cluster secret")
		}
		return err
	}
	var reply answer
	if err := receiveGreeting(conn, &reply); err != nil {
		return err
	}
	if reply.Refusal != nil {
		return reply.Refusal
	}
	conn.Remote, conn.Version = reply.From, reply.Version
	return nil
}

// track makes a Conn that Close and Disconnect can reach.
func (p *Port) track(socket, secured net.Conn, member uint64) *Conn {
	conn := &Conn{Conn: secured, port: p, socket: socket}
	conn.ctx, conn.cancel = context.WithCancel(p.ctx)
	p.mu.Lock()
	p.conns[conn] = member
	p.mu.Unlock()
	if p.ctx.Err() != nil {
		_ = conn.Close()
	}
	return conn
}

func (p *Port) assign(conn *Conn, member uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, open := p.conns[conn]; open {
		p.conns[conn] = member
	}
}

func (p *Port) forget(conn *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.conns, conn)
}

// Disconnect closes every connection to and from a member.
func (p *Port) Disconnect(member uint64) {
	p.closeWhere(func(remote uint64) bool { return remote == member })
}

func (p *Port) closeWhere(match func(member uint64) bool) {
	var doomed []*Conn
	p.mu.Lock()
	for conn, member := range p.conns {
		if match(member) {
			doomed = append(doomed, conn)
		}
	}
	p.mu.Unlock()
	for _, conn := range doomed {
		_ = conn.Close()
	}
}

// Close closes the port and every connection, and waits for the services to return.
func (p *Port) Close() error {
	p.cancel()
	err := p.listener.Close()
	p.closeWhere(func(uint64) bool { return true })
	p.workers.Wait()
	return err
}
