package socket

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"
)

const stall = 30 * time.Second

// hijackable is a response over a pipe, which has no buffers and keeps a fake clock.
type hijackable struct {
	http.ResponseWriter
	conn net.Conn
}

func (h hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReader(h.conn), bufio.NewWriter(h.conn)), nil
}

// pingDuringASend opens a socket whose client sends a ping and takes nothing of a
// message. The channel tells when the socket has ended.
func pingDuringASend(t *testing.T) (client net.Conn, ended <-chan struct{}) {
	client, server := net.Pipe()
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	request.Header = http.Header{
		"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="},
	}
	conn, err := Accept(hijackable{httptest.NewRecorder(), server}, request, stall)
	if err != nil {
		t.Fatal(err)
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_, _, _ = conn.Next() // no message comes
		conn.Close()
	}()
	t.Cleanup(func() {
		_ = client.Close()
		<-closed
	})
	go func() { _ = conn.Send([]byte("{}")) }() // the client sees how it went
	synctest.Wait()
	if _, err := io.WriteString(client, "\x89\x82\x00\x00\x00\x00hi"); err != nil {
		t.Fatal(err)
	}
	return client, closed
}

func TestAPingDoesNotShortenASlowReadersTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ended := pingDuringASend(t)
		select {
		case <-ended:
			t.Fatal("the socket was closed before its time")
		case <-time.After(stall - time.Second):
		}
		const want = "\x81\x02{}" + "\x8a\x02hi"
		got := make([]byte, len(want))
		if _, err := io.ReadFull(client, got); err != nil || string(got) != want {
			t.Errorf("got %q, %v; want the message and then the pong", got, err)
		}
	})
}

func TestAPingDoesNotLengthenAStalledReadersTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ended := pingDuringASend(t)
		select {
		case <-ended:
		case <-time.After(stall + 2*farewell):
			t.Fatal("the socket is still open")
		}
		if _, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the client's read gave %v", err)
		}
	})
}
