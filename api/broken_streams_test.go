package api

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

func TestAMessageThatBreaksOffIsNotTakenForAWholeOne(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	const text, binary, closing = 1, 2, 0x88
	for path, opening := range map[string][]byte{
		qwp.Path: fragment(binary, ingestFrame("t", "1")),
		"/v0/ws": fragment(text, []byte(`{"op":"publish","topic":"t","records":[{"data":1}]}`)),
	} {
		conn, err := net.DialTCP("tcp", nil, n.socket.Listener.Addr().(*net.TCPAddr))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, err = fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: node\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n", path)
		must(t, err)
		replies := bufio.NewReader(conn)
		response, err := http.ReadResponse(replies, nil)
		must(t, err)
		must(t, response.Body.Close())
		_, err = conn.Write(opening)
		must(t, err)
		must(t, conn.CloseWrite())
		if said, err := io.ReadAll(replies); err != nil || !bytes.HasPrefix(said, []byte{closing}) {
			t.Errorf("%s answers %q, %v; want only a close frame", path, said, err)
		}
	}
	n.session(t).Do("GET /v0/topics", "").Counts("topics", 0)
}

// fragment is a short frame from a client that does not end its message.
func fragment(kind byte, payload []byte) []byte {
	return append([]byte{kind, 0x80 | byte(len(payload)), 0, 0, 0, 0}, payload...)
}

// losesRecords is a response whose client goes while a record is being flushed.
type losesRecords struct {
	*httptest.ResponseRecorder
	hangUp context.CancelFunc
}

func (r losesRecords) FlushError() error {
	if !strings.Contains(r.Body.String(), "event: record") {
		return nil
	}
	r.hangUp()
	return syscall.EPIPE
}

func TestAWatchSessionStaysBeforeAnEventThatCouldNotBeFlushed(t *testing.T) {
	t.Parallel()
	n := newNode(t).start(t)
	s := n.session(t)
	s.Do(appendToT, `{"records":[{"data":1}]}`).Is(201, "")
	path := s.Watch(`{"topics":{"@t":{"from_seq":0}}}`)
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	n.server.ServeHTTP(losesRecords{httptest.NewRecorder(), hangUp}, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
	s.Follow(path).Expect("record", `{"records":[{"data":1}]}`)
}
