package api

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
)

// rawPost opens a connection and sends the start of a request, whatever length
// it claims.
func (n *node) rawPost(t *testing.T, path string, claimed int, sent string) *net.TCPConn {
	conn, err := net.DialTCP("tcp", nil, n.socket.Listener.Addr().(*net.TCPAddr))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: node\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", path, claimed, sent)
	must(t, err)
	return conn
}

func expectRaw(t *testing.T, conn net.Conn, status int, words string) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	text, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != status || !strings.Contains(string(text), words) {
		t.Fatalf("got %d %s, want %d and %q", response.StatusCode, text, status, words)
	}
}

func TestARefusalDoesNotWaitForTheBody(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 0
	n.start(t)
	expectRaw(t, n.rawPost(t, "/v0/topics/t", 64<<20+1, ""), 413, "payload_too_large")
	expectRaw(t, n.rawPost(t, "/v0/topics/-t", 100, "{"), 400, "name")
}

func TestAWrongContentLengthAppendsNothing(t *testing.T) {
	n := newNode(t).start(t)
	body := contract.Batch(1)
	expectRaw(t, n.rawPost(t, "/v0/topics/t", len(body)-1, body), 400, "ends early")
	conn := n.rawPost(t, "/v0/topics/t", len(body)+1, body)
	must(t, conn.CloseWrite())
	expectRaw(t, conn, 400, "broke off")
	n.session(t).Do("GET /v0/topics", "").Is(200, `{"topics":[]}`)
}

func TestAClaimedLengthTakesNoRoomFromOthers(t *testing.T) {
	n := newNode(t)
	n.api.Limits.BufferBytes = 4 << 20
	s := n.start(t).session(t)
	for range 8 {
		n.rawPost(t, "/v0/topics/t", 64<<20, `{"records":[`)
	}
	s.Until("all eight are being read", func() bool { return n.server.bodies.Held() >= 8*64<<10 })
	s.Do(appendToT, `{"records":[{"data":`+contract.Filler(900_000)+`}]}`).Is(201, "")
}

func TestAStalledBodyIsTimedOutButALongPollIsNot(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 500 * time.Millisecond
	n.start(t)
	overEachProtocol(t, func(t *testing.T, p protocol) {
		s := contract.NewSession(t, n.target(t, p))
		s.Do("PUT /v0/topics/@t", "").Is(201, "")
		poll := s.Poll("@t", `{"wait_ms":30000}`)

		silent, _ := io.Pipe()
		s.Send(appendToT, struct {
			io.Reader
			io.Closer
		}{io.MultiReader(strings.NewReader(`{"records":`), silent), silent}).Invalid("stalled").Detail(`{"offset":11}`)

		s.Do(appendToT, contract.Batch(1)).Is(200, "")
		poll().Is(200, `{"records":[{"data":1}]}`)
	})
}

func TestATricklingBodyIsTimedOut(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 300 * time.Millisecond
	conn := n.start(t).rawPost(t, "/v0/topics/t", 1<<20, "{")
	n.session(t).Until("the node hangs up", func() bool {
		_, err := conn.Write([]byte(" "))
		return err != nil
	})
}

func TestAReaderThatStopsReadingIsLetGo(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 500 * time.Millisecond
	s := n.start(t).session(t)
	s.Do("PUT /v0/topics/t", "").Is(201, "")
	n.flood(t, "t", 1, 24<<20)
	n.rawPost(t, "/v0/topics/t/diff", 0, "")
	s.Until("the read has ended", func() bool { return strings.Contains(s.Do("GET /metrics", "").Text, "/diff") })
}

func TestAClientThatReadsNoneOfItsSmallRepliesIsLetGo(t *testing.T) {
	n := newNode(t)
	n.api.Limits.StallTimeout = 300 * time.Millisecond
	conn := n.start(t).rawPost(t, "/nowhere", 0, "")
	must(t, conn.SetReadBuffer(4<<10))
	requests := []byte(strings.Repeat("GET /"+strings.Repeat("%00", 300)+" HTTP/1.1\r\nHost: node\r\n\r\n", 64))
	var err error
	for err == nil {
		_, err = conn.Write(requests)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the node still holds the connection")
	}
}

func TestLargeBodiesShareOneBudget(t *testing.T) {
	n := newNode(t)
	n.api.Limits.BufferBytes = 4 << 20
	s := n.start(t).session(t)
	record := `{"data":` + contract.Filler(700_000) + `}`
	records := `"records":[` + record + `,` + record + `]}`
	const patient = `{"disable_backpressure":true,`

	hog := n.rawPost(t, "/v0/topics/hog", 3<<20, strings.Repeat(" ", 2<<20))
	s.Until("the hog holds its share", func() bool { return n.server.bodies.Held() == 3<<20+1 })
	s.Send(appendToT, contract.Gzip(`{`+records), "Content-Encoding: gzip").Fails(429, "throttled", "disable_backpressure")
	s.Do(appendToT, `{`+records).Fails(429, "throttled")
	s.Do(appendToT, `{"node":`+contract.Filler(130)+`,`+contract.Batch(10_000)[1:]).Fails(429, "throttled")
	s.Do("GET /v0/topics", "").Is(200, `{"topics":[]}`)
	s.Do(appendToT, contract.Batch(100)).Is(201, "")

	var replies []func() *contract.Reply
	for range 8 {
		replies = append(replies, s.Start(appendToT, patient+records))
	}
	s.Send(appendToT, contract.Gzip(patient+records), "Content-Encoding: gzip").Is(200, `{"count":2}`)
	for _, reply := range replies {
		reply().Is(200, `{"count":2}`)
	}

	must(t, hog.Close())
	s.Until("all memory is back", func() bool { return n.server.bodies.Held() == 0 })
	s.Do(appendToT, `{`+records).Is(200, "")
}

func TestALongPollKeepsItsShareOfTheBudgetOnlyForALargeBody(t *testing.T) {
	n := newNode(t).start(t)
	s := n.session(t)
	for size, held := range map[int]int64{100: 0, 500_000: 512 << 10} {
		topic := fmt.Sprint("@t", size)
		s.Do("PUT /v0/topics/"+topic, "").Is(201, "")
		reply := s.Poll(topic, `{"wait_ms":30000,"node":`+contract.Filler(size)+`}`)
		if got := n.server.bodies.Held(); got != held {
			t.Errorf("a poll of %d bytes holds %d", size, got)
		}
		s.Do("POST /v0/topics/"+topic, contract.Batch(1)).Is(200, "")
		reply().Is(200, "")
	}
}

func TestDrainingEndsAWaitForRoom(t *testing.T) {
	n := newNode(t)
	n.api.Limits.BufferBytes = 64 << 10
	s := n.start(t).session(t)
	opening := `{"disable_backpressure":true,"records":[` + strings.Repeat(" ", 8<<10)
	n.rawPost(t, "/v0/topics/t", 1<<20, opening)
	s.Until("the budget is spent", func() bool { return n.server.bodies.Held() == 64<<10 })
	n.rawPost(t, "/v0/topics/t", 1<<20, opening)
	s.Until("the budget is overdrawn", func() bool { return n.server.bodies.Held() > 64<<10 })

	waiting := n.rawPost(t, "/v0/topics/t", 1<<20, opening)
	s.Do("GET /v0/health", "").Is(200, "")
	n.server.Drain()
	expectRaw(t, waiting, 503, "shutting_down")
}
