package contract

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"
)

// Socket is a WebSocket to /v0/ws.
type Socket struct {
	// Reply is the answer to the upgrade. Unless its status is 101, Conn is nil.
	*Reply
	Conn *websocket.Conn
}

// OpenSocket asks for an upgrade, always over HTTP/1.1. The test's end closes it.
func (s *Session) OpenSocket(path string, headers ...string) *Socket {
	s.Helper()
	transport := new(http.Transport)
	if s.Client != nil {
		if given, ok := s.Client.Transport.(*http.Transport); ok && given.TLSClientConfig != nil {
			transport.TLSClientConfig = given.TLSClientConfig.Clone()
			transport.TLSClientConfig.NextProtos = nil
		}
	}
	s.Cleanup(transport.CloseIdleConnections)
	options := &websocket.DialOptions{HTTPClient: &http.Client{Transport: transport}, HTTPHeader: http.Header{}}
	if s.Secret != "" {
		options.HTTPHeader.Set("Authorization", "Bearer "+s.Secret)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		options.HTTPHeader.Set(name, value)
	}
	conn, response, err := websocket.Dial(s.Context(), s.URL+path, options) //nolint:bodyclose // the library does
	if response == nil {
		s.Fatalf("GET %s: %v", path, err)
	}
	socket := &Socket{&Reply{session: s, call: "GET " + path, Status: response.StatusCode, Header: response.Header}, conn}
	if err != nil {
		socket.Reply = s.replyOf(socket.call, response)
	} else {
		conn.SetReadLimit(-1)
		s.Cleanup(func() { _ = conn.CloseNow() })
	}
	socket.checkConventions()
	return socket
}

// Socket opens a WebSocket that must not be refused.
func (s *Session) Socket() *Socket {
	s.Helper()
	socket := s.OpenSocket("/v0/ws")
	socket.Is(http.StatusSwitchingProtocols, "")
	return socket
}

// Send sends one text message.
func (k *Socket) Send(message string) *Socket {
	k.session.Helper()
	if err := k.Conn.Write(k.session.Context(), websocket.MessageText, []byte(k.session.expand(message))); err != nil {
		k.failf("%v", err)
	}
	return k
}

// Next waits for a message.
func (k *Socket) Next() *Reply {
	k.session.Helper()
	ctx, cancel := context.WithTimeout(k.session.Context(), time.Minute)
	defer cancel()
	kind, text, err := k.Conn.Read(ctx)
	r := &Reply{session: k.session, call: k.call, Status: http.StatusOK, Text: string(text)}
	if err != nil || kind != websocket.MessageText || json.Unmarshal(text, &r.value) != nil {
		r.failf("want a message of JSON text: %v", err)
	}
	if r.Has(`{"code":"no_quorum"}`) {
		k.session.metElection(k.call)
	}
	return r
}

// Expect checks the next message's op, and its fields in the sense of Reply.Is.
func (k *Socket) Expect(op, want string) *Reply {
	k.session.Helper()
	return k.Next().Is(http.StatusOK, `{"op":"`+op+`"}`).Is(http.StatusOK, want)
}
