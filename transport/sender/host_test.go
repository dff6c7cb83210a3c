package sender

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

// The tests of this package are about hosts that misbehave in ways that a node
// cannot be made to. Those against real nodes are in the module's folder test.

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func as[T error](t *testing.T, err error) T {
	t.Helper()
	typed, ok := errors.AsType[T](err)
	if !ok {
		t.Fatalf("got %v, want a %T", err, typed)
	}
	return typed
}

// patience is how long anything may take. It only decides how soon a test fails.
const patience = 60 * time.Second

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); <-time.After(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still not so after %v: %s", patience, what)
		}
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

// host is a QWP server whose part the test plays.
type host struct {
	*httptest.Server
	addr string

	mu      sync.Mutex
	upgrade func(http.ResponseWriter) bool // may change the headers, or answer in place of the upgrade
	play    func(*visit)
	seen    map[string]bool
	data    []string // of the frames that were stored, each once
	visits  int
}

// visit is one connection to a host.
type visit struct {
	*websocket.Conn
	host    *host
	ctx     context.Context
	run     string
	first   int64
	follows qwp.Follows
	number  int64 // of the latest message
	topic   string
	data    []string
}

func newHost(t testing.TB, play func(*visit)) *host {
	h := &host{play: play, seen: map[string]bool{}}
	var visits sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	h.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		visits.Add(1)
		defer visits.Done()
		h.serve(ctx, w, r)
	}))
	h.addr = h.Listener.Addr().String()
	t.Cleanup(func() {
		stop()
		h.Close()
		visits.Wait()
	})
	return h
}

func startHost(t testing.TB, play func(*visit)) *host {
	h := newHost(t, play)
	h.Start()
	return h
}

func (h *host) serve(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	h.mu.Lock()
	h.visits++
	upgrade, play := h.upgrade, h.play
	h.mu.Unlock()
	w.Header().Set(qwp.HeaderVersion, "1")
	w.Header().Set(qwp.HeaderDedup, qwp.Enabled)
	w.Header().Set(qwp.HeaderDurableAck, qwp.Enabled)
	if upgrade != nil && !upgrade(w) {
		return
	}
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // it may be closed already
	conn.SetReadLimit(qwp.MaxMessageBytes)
	first, _ := strconv.ParseInt(r.Header.Get(qwp.HeaderFirstFSN), 10, 64)
	follows := qwp.ParseFollows(r.Header.Get(qwp.HeaderFollows))
	play(&visit{Conn: conn, host: h, ctx: ctx, run: r.Header.Get(qwp.HeaderSender), first: first, follows: follows, number: -1})
}

func (h *host) set(upgrade func(http.ResponseWriter) bool) *host {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.upgrade = upgrade
	return h
}

func answers(status int) func(http.ResponseWriter) bool {
	return func(w http.ResponseWriter) bool {
		w.WriteHeader(status)
		return false
	}
}

func lacks(header string) func(http.ResponseWriter) bool {
	return func(w http.ResponseWriter) bool {
		w.Header().Del(header)
		return true
	}
}

func (h *host) visited() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.visits
}

func (h *host) stored() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return strings.Join(h.data, " ")
}

func (h *host) has(t *testing.T, want string) {
	t.Helper()
	if got := h.stored(); got != want {
		t.Fatalf("the host has %.300q, want %.300q", got, want)
	}
}

// next reads a message.
func (v *visit) next() bool {
	_, message, err := v.Read(v.ctx)
	v.number, v.data = v.number+1, nil
	return err == nil && eachRow(message, func(topic string, r qwp.Row) { v.topic, v.data = topic, append(v.data, string(r.Data)) }) == nil
}

func (v *visit) say(r qwp.Reply) {
	r.Message = v.number
	_ = v.Write(v.ctx, websocket.MessageBinary, r.Append(nil)) // the next read fails too
}

func (v *visit) store() {
	v.host.mu.Lock()
	defer v.host.mu.Unlock()
	if id := fmt.Sprint(v.run, v.first+v.number); !v.host.seen[id] {
		v.host.seen[id], v.host.data = true, append(v.host.data, v.data...)
	}
}

// accept stores the message, and gives its FSN for a seq.
func (v *visit) accept() {
	if v.store(); v.data == nil {
		v.say(qwp.Reply{})
		return
	}
	v.say(qwp.Reply{Topics: []qwp.TopicSeq{{Topic: v.topic, Seq: v.first + v.number}}})
}

func (v *visit) confirm(topic string, seq int64) {
	v.say(qwp.Reply{Status: qwp.StatusDurable, Topics: []qwp.TopicSeq{{Topic: topic, Seq: seq}}})
}

func acceptAll(v *visit) {
	for v.next() {
		v.accept()
	}
}

func ignoreAll(v *visit) {
	for v.next() {
	}
}

// producer is a Sender, and what its handler has been told.
type producer struct {
	*Sender
	t *testing.T

	told   sync.Mutex
	errors []error
}

const quickly = "reconnect_initial_backoff_millis=1;reconnect_max_backoff_millis=10;"

func tryProducer(t *testing.T, conf string, options ...Option) (p *producer, err error) {
	p = &producer{t: t}
	p.Sender, err = FromConfig(bounded(t), conf, append(options, WithErrorHandler(func(err error) {
		p.told.Lock()
		defer p.told.Unlock()
		p.errors = append(p.errors, err)
	}))...)
	if err == nil {
		t.Cleanup(func() { _ = p.abandon() })
	}
	return p, err
}

func newProducer(t *testing.T, h *host, more string, options ...Option) *producer {
	t.Helper()
	p, err := tryProducer(t, "ws::addr="+h.addr+";"+quickly+more, options...)
	must(t, err)
	return p
}

// abandon closes without a wait.
func (p *producer) abandon() error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return p.Close(ctx)
}

// frames sends one frame to the topic t for each piece of data.
func (p *producer) frames(data ...string) *producer {
	p.t.Helper()
	for _, text := range data {
		must(p.t, p.Send(p.t.Context(), "t", Record{Data: []byte(text)}))
		must(p.t, p.Flush(p.t.Context()))
	}
	return p
}

func (p *producer) drain() error { return p.Drain(bounded(p.t)) }

func (p *producer) heard() []error {
	p.told.Lock()
	defer p.told.Unlock()
	return slices.Clone(p.errors)
}

func awaitReport[T error](p *producer) (found T) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("the handler has a %T", found), func() bool { return errors.As(errors.Join(p.heard()...), &found) })
	return found
}

func acknowledgeUnread(v *visit) {
	for {
		_, message, err := v.Reader(v.ctx)
		if err != nil {
			return
		}
		_, _ = io.Copy(io.Discard, message) // the next read fails too
		v.number++
		v.say(qwp.Reply{})
	}
}
