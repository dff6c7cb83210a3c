package sender

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

func TestFramesStayUntilTheirOwnTopicsDurableAck(t *testing.T) {
	t.Parallel()
	visits := make(chan *visit, 1)
	h := startHost(t, func(v *visit) {
		for v.number < 2 && v.next() {
			v.accept()
		}
		visits <- &visit{Conn: v.Conn, ctx: v.ctx}
		ignoreAll(v)
	})
	p := newProducer(t, h, "request_durable_ack=on").frames("1")
	must(t, p.Send(t.Context(), "u", Record{Data: []byte("2")}))
	must(t, p.Flush(t.Context()))
	p.frames("3")
	v := <-visits
	v.confirm("t", 3)
	eventually(t, "the first frame is trimmed", func() bool { return p.Stats().AckedFSN > 0 })
	v.confirm("u", 1)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := p.Drain(ctx); err == nil || p.Stats().SpooledFrames != 2 {
		t.Fatalf("%v, with %+v", err, p.Stats())
	}
	v.confirm("u", 2)
	must(t, p.drain())
}

func TestAnOkCoversEarlierMessages(t *testing.T) {
	t.Parallel()
	h := startHost(t, func(v *visit) {
		for v.next() {
			if v.store(); (v.number+1)%qwp.MaxInFlight == 0 {
				v.accept()
			}
		}
	})
	p := newProducer(t, h, "")
	for range 2 * qwp.MaxInFlight {
		p.frames("0")
	}
	must(t, p.drain())
	h.has(t, strings.TrimSpace(strings.Repeat("0 ", 2*qwp.MaxInFlight)))
}

func TestTheKeepalivePingsWhileDurableAcksAreOwed(t *testing.T) {
	t.Parallel()
	// This host confirms only when pinged, and the usual pings are too rare for it.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(qwp.HeaderVersion, "1")
		w.Header().Set(qwp.HeaderDurableAck, qwp.Enabled)
		v := &visit{host: &host{seen: map[string]bool{}}, ctx: t.Context(), first: 1, number: -1}
		v.Conn, _ = websocket.Accept(w, r, &websocket.AcceptOptions{OnPingReceived: func(context.Context, []byte) bool {
			v.confirm("t", 1)
			return true
		}})
		acceptAll(v)
	}))
	defer server.Close()
	p := newProducer(t, &host{addr: server.Listener.Addr().String()}, "request_durable_ack=on;durable_ack_keepalive_interval_millis=5",
		func(c *config) { c.silence = 100 * patience })
	must(t, p.frames("1").drain())
}

func refuses(status qwp.Status, data string) func(*visit) {
	return func(v *visit) {
		for v.next() {
			if len(v.data) > 0 && v.data[0] == data {
				v.say(qwp.Reply{Status: status, Text: "not that one"})
			} else {
				v.accept()
			}
		}
	}
}

func TestARejectedFrameIsReportedAndSavedAndLaterOnesGoOn(t *testing.T) {
	t.Parallel()
	for _, status := range []qwp.Status{qwp.StatusMalformed, qwp.StatusForbidden, qwp.StatusUnacceptable, qwp.StatusInternal} {
		dir, h := t.TempDir(), startHost(t, refuses(status, `{"a":2}`))
		p := newProducer(t, h, "auto_flush=off;sf_dir="+dir).frames("1")
		must(t, p.Send(t.Context(), "t", Record{Data: []byte("{\"a\":\n2}"), Tag: "k\n", Node: "n", Meta: []byte(`{"m":1}`)}))
		rejected := as[*RejectedError](t, p.frames("3", "4").drain())
		must(t, p.drain())
		h.has(t, "1 4")

		want := []Record{{Data: []byte(`{"a":2}`), Tag: "k\n", Node: "n", Meta: []byte(`{"m":1}`)}, {Data: []byte("3")}}
		if rejected != awaitReport[*RejectedError](p) || rejected.Topic != "t" || !reflect.DeepEqual(rejected.Records, want) {
			t.Errorf("%+v", rejected)
		}
		lines, _ := os.ReadFile(rejected.Saved)
		note, _ := os.ReadFile(strings.TrimSuffix(rejected.Saved, "jsonl") + "txt")
		if string(lines) != `{"topic":"t","$node":"n","$tag":"k\n","data":{"a":2},"meta":{"m":1}}`+"\n"+`{"topic":"t","data":3}`+"\n" ||
			!strings.Contains(string(note), "not that one") {
			t.Errorf("it saved %s with the note %s", lines, note)
		}
		if slots, _ := Slots(dir); slots[0].RejectedFrames != 1 || p.Stats().RejectedFrames != 1 || p.Stats().AckedRecords != 2 {
			t.Errorf("%+v, %+v", slots, p.Stats())
		}
	}
}

func TestARejectedFrameStaysInTheSpoolUntilItCanBeSaved(t *testing.T) {
	t.Parallel()
	dir, h := t.TempDir(), startHost(t, refuses(qwp.StatusUnacceptable, "1"))
	p := newProducer(t, h, "sf_dir="+dir)
	must(t, os.WriteFile(dir+"/default/rejected", nil, 0o600))
	if _ = awaitReport[*DiskError](p.frames("1", "2")); p.Stats().SpooledFrames != 2 {
		t.Fatalf("%+v", p.Stats())
	}
	must(t, os.Remove(dir+"/default/rejected"))
	if rejected := as[*RejectedError](t, p.drain()); rejected.Saved == "" {
		t.Error(rejected)
	}
}

func TestAFrameThatIsTooBigForAProxyIsTheOnlyOneSetAside(t *testing.T) {
	t.Parallel()
	h := startHost(t, func(v *visit) {
		v.SetReadLimit(100)
		acceptAll(v)
	})
	large := `"` + strings.Repeat("x", 100) + `"`
	p := newProducer(t, h, "").frames("1", "2", large, "3")
	if rejected := as[*RejectedError](t, p.Close(bounded(t))); string(rejected.Records[0].Data) != large || rejected.Saved != "" {
		t.Error(rejected)
	}
	h.has(t, "1 2 3")
}

func TestARejectedFrameBehindAnUnconfirmedOneIsNotSentAgain(t *testing.T) {
	t.Parallel()
	var visits atomic.Int64
	h := startHost(t, func(v *visit) {
		if visits.Add(1) == 1 {
			v.next()
			v.accept()
			v.next()
			v.say(qwp.Reply{Status: qwp.StatusUnacceptable})
			v.next()
			_ = v.Close(websocket.StatusGoingAway, "")
		}
		for v.next() {
			v.accept()
			v.confirm("t", v.first+v.number)
		}
	})
	p := newProducer(t, h, "request_durable_ack=quorum").frames("1", "2", "3")
	_ = as[*RejectedError](t, p.drain())
	if h.has(t, "1 3"); len(p.heard()) != 1 || p.Stats().AckedRecords != 2 {
		t.Errorf("%v, %+v", p.heard(), p.Stats())
	}
}
