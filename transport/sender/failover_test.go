package sender

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

func TestAFailingHostIsLeftForTheNextWithNoPause(t *testing.T) {
	t.Parallel()
	closesWith := func(code websocket.StatusCode) func(*visit) {
		return func(v *visit) {
			v.next()
			_ = v.Close(code, "go away")
		}
	}
	for name, c := range map[string]struct {
		play     func(*visit)
		reported bool
	}{
		"it dies":                 {func(v *visit) { v.next() }, false},
		"it goes silent":          {func(v *visit) { <-v.ctx.Done() }, false},
		"it only answers pings":   {ignoreAll, false},
		"it is stopping":          {closesWith(websocket.StatusGoingAway), false},
		"it is busy":              {closesWith(websocket.StatusTryAgainLater), false},
		"it objects":              {closesWith(websocket.StatusPolicyViolation), true},
		"it acks what it has not": {func(v *visit) { v.next(); v.number = 7; v.accept(); ignoreAll(v) }, false},
		"it has a bug":            {func(v *visit) { v.next(); v.say(qwp.Reply{Status: qwp.StatusInternal}); acceptAll(v) }, true},
		"it talks nonsense": {func(v *visit) {
			v.next()
			_ = v.Write(v.ctx, websocket.MessageBinary, []byte{0})
			ignoreAll(v)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bad, good := startHost(t, c.play), startHost(t, acceptAll)
			p, err := tryProducer(t, "ws::addr="+bad.addr+","+good.addr+";reconnect_initial_backoff_millis=9999999;",
				func(c *config) { c.silence = 2 * time.Second })
			must(t, err)
			must(t, p.frames("1", "2", "3").drain())
			good.has(t, "1 2 3")
			if s := p.Stats(); s.Reconnects != 1 || s.ReplayedFrames == 0 || s.AckedFSN != 3 || s.AckedRecords != 3 || s.SpooledBytes != 0 || !s.Connected {
				t.Errorf("%+v", s)
			}
			if heard := p.heard(); (heard != nil) != c.reported {
				t.Errorf("the handler got %v", heard)
			}
		})
	}
}

func TestAnIdleConnectionIsKeptAndASilentOneIsNot(t *testing.T) {
	t.Parallel()
	short := func(c *config) { c.silence = 2 * time.Second }
	idle, silent := startHost(t, acceptAll), startHost(t, func(v *visit) { <-v.ctx.Done() })
	newProducer(t, idle, "", short)
	newProducer(t, silent, "", short)
	eventually(t, "the silent host has been left twice", func() bool { return silent.visited() > 2 })
	if idle.visited() != 1 {
		t.Errorf("the idle host had %d connections", idle.visited())
	}
}

func TestLostAcksAndRestartsReplayUnderTheSameNames(t *testing.T) {
	t.Parallel()
	var acking atomic.Bool
	h, conf := startHost(t, func(v *visit) {
		for v.next() {
			if v.store(); acking.Load() {
				v.accept()
			}
		}
	}), "sf_dir="+t.TempDir()+";"
	for i, want := range []string{"0 0", "0 0 1 1"} {
		p := newProducer(t, h, conf).frames(fmt.Sprint(i), fmt.Sprint(i))
		eventually(t, "the first run is stored", func() bool { return h.stored() == "0 0" })
		if left := as[*UnackedError](t, p.abandon()); left.Kept != int64(len(want)+1)/2 || left.Lost != 0 {
			t.Fatal(left)
		}
	}
	acking.Store(true)
	p := newProducer(t, h, conf).frames("2")
	must(t, p.Close(bounded(t)))
	h.has(t, "0 0 1 1 2")
	if s := p.Stats(); s.PublishedFSN != 5 || s.AckedFSN != 5 || s.Reconnects != 0 {
		t.Errorf("%+v", s)
	}
}

func TestBackoffDoublesWithJitterOnlyAfterARound(t *testing.T) {
	c, err := parseConfig("ws::addr=a,b,c")
	must(t, err)
	r, rests := rota{config: c}, map[time.Duration]bool{}
	for _, most := range []int64{100, 200, 400, 800, 1600, 3200, 5000, 5000, 5000, 5000} {
		for _, host := range []string{"a:4000", "b:4000", "c:4000"} {
			if at := r.host(); at != host || r.failed(io.EOF) != (host == "c:4000") {
				t.Fatalf("at %s, want %s", at, host)
			}
		}
		rest := r.rest()
		if rests[rest] = true; rest.Milliseconds() < most/2 || rest.Milliseconds() > most {
			t.Errorf("the rest is %v where the most is %d ms", rest, most)
		}
	}
	if r.succeeded(); len(rests) < 8 || r.rest() > 100*time.Millisecond {
		t.Errorf("the rests were %v, and the backoff is now %v", rests, r.backoff)
	}
}

func TestTheFirstConnectionFollowsInitialConnectRetry(t *testing.T) {
	t.Parallel()
	h := startHost(t, acceptAll).set(answers(503))
	conf := "ws::addr=" + h.addr + ";sf_dir=" + t.TempDir() + ";" + quickly
	_, err := tryProducer(t, conf)
	if _ = as[*OutageError](t, err); h.visited() != 1 || !strings.Contains(err.Error(), h.addr+" answered 503") {
		t.Fatalf("%d tries gave %v", h.visited(), err)
	}
	_, err = tryProducer(t, conf+"initial_connect_retry=on;reconnect_max_duration_millis=20")
	_ = as[*OutageError](t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err = FromConfig(ctx, conf+"initial_connect_retry=on"); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatal(err)
	}
	var tries atomic.Int64
	h.set(func(w http.ResponseWriter) bool { return tries.Add(1) > 3 || answers(503)(w) })
	p, err := tryProducer(t, conf+"initial_connect_retry=on")
	if must(t, err); !p.Stats().Connected {
		t.Error("it returned before it was connected")
	}
}

func TestALongOutageIsReportedAndOutlasted(t *testing.T) {
	t.Parallel()
	h := startHost(t, acceptAll).set(answers(503))
	p := newProducer(t, h, "initial_connect_retry=async;reconnect_max_duration_millis=30").frames("1")
	if outage := awaitReport[*OutageError](p); time.Since(outage.Since) < 30*time.Millisecond {
		t.Error(outage)
	}
	h.set(nil)
	must(t, p.drain())
	h.has(t, "1")
}

func TestARefusedTokenIsFinalAndTheSpoolIsKept(t *testing.T) {
	t.Parallel()
	for _, status := range []int{401, 403} {
		h, conf := startHost(t, acceptAll).set(answers(503)), "initial_connect_retry=async;sf_dir="+t.TempDir()+";"
		p := newProducer(t, h, conf).frames("1")
		h.set(answers(status))
		if refused := as[*AuthError](t, p.drain()); refused.Status != status || refused != awaitReport[*AuthError](p) {
			t.Fatal(refused)
		}
		_ = as[*AuthError](t, p.Send(t.Context(), "t", Record{Data: []byte("2")}))
		closed := p.Close(bounded(t))
		if _ = as[*AuthError](t, closed); as[*UnackedError](t, closed).Kept != 1 {
			t.Fatal(closed)
		}
		_, err := tryProducer(t, "ws::addr="+h.addr+";initial_connect_retry=on")
		_ = as[*AuthError](t, err)
		must(t, newProducer(t, h.set(nil), conf).drain())
		h.has(t, "1")
	}
}

func TestAHostWithoutDurableAcksGetsNothing(t *testing.T) {
	t.Parallel()
	without := startHost(t, acceptAll).set(lacks(qwp.HeaderDurableAck))
	_, err := tryProducer(t, "ws::addr="+without.addr+";request_durable_ack=on;initial_connect_retry=on")
	_ = as[*DurableAckError](t, err)
	async := newProducer(t, without, "request_durable_ack=quorum;initial_connect_retry=async")
	_ = awaitReport[*DurableAckError](async)
	_ = as[*DurableAckError](t, async.Send(t.Context(), "t", Record{Data: []byte("1")}))

	var confirming atomic.Bool
	with := startHost(t, func(v *visit) {
		for v.next() && confirming.Load() {
			v.accept()
			v.confirm("t", 1)
		}
	})
	p := newProducer(t, without, "addr="+with.addr+";request_durable_ack=on").frames("1")
	_ = awaitReport[*DurableAckError](p)
	confirming.Store(true)
	must(t, p.drain())
	without.has(t, "")
}

func TestAHostThatCannotDeduplicateIsReported(t *testing.T) {
	t.Parallel()
	p := newProducer(t, startHost(t, acceptAll).set(lacks(qwp.HeaderDedup)), "")
	if must(t, p.frames("1").drain()); len(p.heard()) != 1 || !strings.Contains(p.heard()[0].Error(), "twice") {
		t.Error(p.heard())
	}
}

func TestTLSTrustsOnlyWhatItIsToldTo(t *testing.T) {
	t.Parallel()
	h := newHost(t, acceptAll)
	h.Config.ErrorLog = log.New(io.Discard, "", 0)
	h.EnableHTTP2 = true
	h.StartTLS()
	roots := filepath.Join(t.TempDir(), "roots.pem")
	conf := "wss::addr=" + h.addr + ";"
	_, err := tryProducer(t, conf+"tls_roots="+roots)
	_ = as[*ConfigError](t, err)
	if _, err := tryProducer(t, conf); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Fatal(err)
	}
	must(t, os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: h.Certificate().Raw}), 0o600))
	large := `"` + strings.Repeat("x", 3*fragmentBytes) + `"`
	for _, more := range []string{"tls_roots=" + roots, "tls_verify=unsafe_off"} {
		p, err := tryProducer(t, conf+more)
		must(t, err)
		must(t, p.frames(large).drain())
	}
	h.has(t, large+" "+large)
}
