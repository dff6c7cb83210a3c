package harness

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
)

// Relay returns an address by which a sender can reach a node from outside its network
// namespace. Opened, if not nil, is given each connection's first request before the node is.
func Relay(t testing.TB, to *Client, opened func(*http.Request)) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	var relays sync.WaitGroup
	t.Cleanup(relays.Wait)
	context.AfterFunc(t.Context(), func() { _ = listener.Close() })
	dial, target := to.HTTP.Transport.(*http.Transport).DialContext, strings.TrimPrefix(to.URL, "http://")
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relays.Go(func() {
				defer client.Close()
				if node, err := dial(t.Context(), "tcp", target); err == nil {
					relay(t.Context(), client, node, opened)
				}
			})
		}
	})
	return listener.Addr().String()
}

func relay(ctx context.Context, client, node net.Conn, opened func(*http.Request)) {
	hangUp := func() { _, _ = client.Close(), node.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var start bytes.Buffer
	if request, err := http.ReadRequest(bufio.NewReader(io.TeeReader(client, &start))); err == nil && opened != nil {
		opened(request)
	}
	var replies sync.WaitGroup
	replies.Go(func() {
		_, _ = io.Copy(client, node)
		hangUp()
	})
	_, _ = io.Copy(node, io.MultiReader(&start, client))
	hangUp()
	replies.Wait()
}
