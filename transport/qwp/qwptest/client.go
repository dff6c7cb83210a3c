package qwptest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// patience is how long anything may take. It only decides how soon a test fails.
const patience = 90 * time.Second

// Client is one connection to a node. It ends the test on any failure.
type Client struct {
	*websocket.Conn             // nil if the upgrade was refused
	Status          int         // of the reply to the upgrade
	Header          http.Header // likewise

	t testing.TB
}

// Dial asks for the upgrade, with headers written as "Name: value".
func Dial(t testing.TB, url string, headers ...string) *Client {
	t.Helper()
	options := &websocket.DialOptions{HTTPHeader: http.Header{}}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		options.HTTPHeader.Set(name, value)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	conn, response, err := websocket.Dial(ctx, url, options) //nolint:bodyclose // Dial does
	if response == nil {
		t.Fatal(err)
	}
	if conn != nil {
		t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return &Client{conn, response.StatusCode, response.Header, t}
}

// Marked returns the headers of a sender's connection that starts at fsn.
func Marked(fsn int, more ...string) []string {
	return append(more, "X-Topics-Sender: 000102030405060708090a0b0c0d0e0f", fmt.Sprint("X-Topics-First-Fsn: ", fsn))
}

// Send sends messages.
func (c *Client) Send(messages ...[]byte) *Client {
	c.t.Helper()
	for _, message := range messages {
		if err := c.Write(c.t.Context(), websocket.MessageBinary, message); err != nil {
			c.t.Fatal(err)
		}
	}
	return c
}

// Next waits for a reply or a close frame, and spells it as one of
//
//	ok 3 orders=17 audit=2
//	durable orders=17
//	status 9 for 3: text
//	close 1013: reason
func (c *Client) Next() string {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	_, b, err := c.Read(ctx)
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return fmt.Sprintf("close %d: %s", closed.Code, closed.Reason)
	} else if err != nil {
		c.t.Fatal(err)
	}
	var text string
	switch b[0] {
	case 0:
		text, b = fmt.Sprint("ok ", binary.LittleEndian.Uint64(b[1:])), b[9:]
	case 2:
		text, b = "durable", b[1:]
	default:
		return fmt.Sprintf("status %d for %d: %s", b[0], binary.LittleEndian.Uint64(b[1:]), b[11:11+binary.LittleEndian.Uint16(b[9:])])
	}
	for count, b := binary.LittleEndian.Uint16(b), b[2:]; count > 0; count-- {
		end := 2 + binary.LittleEndian.Uint16(b)
		text, b = fmt.Sprintf("%s %s=%d", text, b[2:end], binary.LittleEndian.Uint64(b[end:])), b[end+8:]
	}
	return text
}

// Expect checks the next replies. One that is wanted with a final star need only
// begin so.
func (c *Client) Expect(replies ...string) *Client {
	c.t.Helper()
	for _, want := range replies {
		start, loose := strings.CutSuffix(want, "*")
		if got := c.Next(); got != want && (!loose || !strings.HasPrefix(got, start)) {
			c.t.Fatalf("got %q, want %q", got, want)
		}
	}
	return c
}
