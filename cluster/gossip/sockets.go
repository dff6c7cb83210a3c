package gossip

import (
	"context"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// sockets is memberlist's transport, with exchanges that end when the Pool closes.
type sockets struct {
	*memberlist.NetTransport
	ctx context.Context
}

func bind(ctx context.Context, addr netip.AddrPort, logger *log.Logger) (*sockets, error) {
	config := &memberlist.NetTransportConfig{BindAddrs: []string{addr.Addr().String()}, BindPort: int(addr.Port()), Logger: logger}
	for try := 1; ; try++ {
		transport, err := memberlist.NewNetTransport(config)
		if err == nil {
			return &sockets{transport, ctx}, nil
		}
		if addr.Port() != 0 || try == bindTries {
			return nil, err
		}
	}
}

func (s *sockets) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: timeout}).DialContext(s.ctx, "tcp", to.Addr)
	if err != nil {
		return nil, err
	}
	return exchange{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}, nil
}

type exchange struct {
	net.Conn
	unwatch func() bool
}

func (e exchange) Close() error {
	e.unwatch()
	return e.Conn.Close()
}
