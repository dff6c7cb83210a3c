package test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// The server's timeouts for a header and for a stalled body or reply are 10 s and
// 30 s. The test spends its time idle, so it costs the others nothing.
const watchIdleSeconds = 32

func TestAWatchThatAsksForGzipOutlastsTheTimeoutsAndDoesNotDelayAStop(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/t", "")
	var streams []*contract.EventStream
	for _, http2 := range []bool{false, true} {
		s := contract.NewSession(t, contract.Target{URL: n.URL, Client: &http.Client{Transport: contract.NewTransport(t, http2)}})
		// No heartbeat comes in time to push a record out of a buffer, or to renew a deadline.
		stream := s.Follow(s.Watch(`{"topics":{"t":{}},"heartbeat_ms":60000}`), "Accept-Encoding: gzip")
		stream.Expect("caught-up", "")
		streams = append(streams, stream)
	}
	socket := n.Session().Socket()
	socket.Send(`{"op":"subscribe","topic":"t","heartbeat_ms":60000}`).Expect("subscribed", "")
	socket.Expect("caught_up", "")

	n.Create("topics/clock", "")
	clock := n.Session().Follow(n.Session().Watch(`{"topics":{"clock":{}},"heartbeat_ms":1000}`))
	clock.Expect("caught-up", "")
	for range watchIdleSeconds {
		clock.ExpectComment()
	}

	n.Write("t", "", "late")
	const late = `{"records":[{"data":"late"}]}`
	socket.Expect("record", late)
	for _, stream := range streams {
		stream.Expect("record", late)
	}

	n.Stop()
	// A node that had to cut its connections could not have ended them like this.
	for _, stream := range streams {
		stream.Expect("error", `{"code":503}`)
		stream.ExpectEnd()
	}
	if _, _, err := socket.Conn.Read(t.Context()); websocket.CloseStatus(err) != websocket.StatusGoingAway {
		t.Errorf("the socket ended with %v", err)
	}
}

// watchDeafConn stops reading its socket once it is told to.
type watchDeafConn struct {
	net.Conn
	deaf *atomic.Bool
	end  <-chan struct{}
}

func (c watchDeafConn) Read(into []byte) (int, error) {
	if c.deaf.Load() {
		<-c.end
		return 0, io.EOF
	}
	return c.Conn.Read(into)
}

func TestWatchersWhoseWholeHTTP2ConnectionStallsAreClosed(t *testing.T) {
	t.Parallel()
	const watchers = 8 // whose windows together are more than the socket holds
	n, deaf := harness.StartNode(t), new(atomic.Bool)
	n.Create("topics/t", `{"durability":"ephemeral"}`)
	transport := &http.Transport{
		Protocols: new(http.Protocols),
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			t.Cleanup(func() { _ = conn.Close() })
			return watchDeafConn{conn, deaf, t.Context().Done()}, conn.(*net.TCPConn).SetReadBuffer(64 << 10)
		},
	}
	transport.Protocols.SetUnencryptedHTTP2(true)
	s := contract.NewSession(t, contract.Target{URL: n.URL, Client: &http.Client{Transport: transport}})
	for range watchers {
		s.Follow(s.Watch(`{"topics":{"t":{}}}`)).Expect("caught-up", "")
	}
	deaf.Store(true)
	large := strings.Repeat("x", 1<<20-2)
	n.Write("t", "", large, large, large, large, large, large)
	harness.Eventually(t, func() error {
		if open := n.Metric("topics_sse_connections"); open > 0 {
			return fmt.Errorf("%v streams are open", open)
		}
		return nil
	})
}
