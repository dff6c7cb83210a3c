package sender

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
)

func TestSendRefusesABadRecordAtOnceAndGoesOn(t *testing.T) {
	t.Parallel()
	h := startHost(t, acceptAll)
	p := newProducer(t, h, "sf_max_total_bytes=64K")
	text := func(n int) []byte { return []byte(`"` + strings.Repeat("x", n-2) + `"`) }
	for want, c := range map[string]struct {
		topic string
		Record
	}{
		"starts with a letter": {"a b", Record{Data: []byte("1")}},
		"data is empty":        {"t", Record{}},
		"not JSON":             {"t", Record{Data: []byte("{'a':1}")}},
		"more than 1048576":    {"t", Record{Data: text(1<<20 + 1)}},
		"can never fit":        {"t", Record{Data: text(64 << 10)}},
		"must be a JSON obj":   {"t", Record{Data: []byte("1"), Meta: []byte("1")}},
		"tag is longer":        {"t", Record{Data: []byte("1"), Tag: string(text(257))}},
		"node is not UTF-8":    {"t", Record{Data: []byte("1"), Node: "\xff"}},
	} {
		if err := as[*RecordError](t, p.Send(t.Context(), c.topic, c.Record)); !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	data := text(60 << 10) // more than a segment
	must(t, p.Send(t.Context(), "t", Record{Data: data}))
	want := string(data)
	clear(data)
	must(t, p.Close(bounded(t)))
	h.has(t, want)
	if err := p.Send(t.Context(), "t", Record{Data: []byte("1")}); !errors.Is(err, ErrClosed) || !errors.Is(p.Flush(t.Context()), ErrClosed) {
		t.Error(err)
	}
}

func TestEachTriggerFlushesByItself(t *testing.T) {
	t.Parallel()
	h := startHost(t, acceptAll)
	for conf, want := range map[string]int64{
		"auto_flush_rows=4;auto_flush_interval=off":                        2,
		"auto_flush_rows=off;auto_flush_interval=off;auto_flush_bytes=300": 1,
		"auto_flush=off":                         10,
		"auto_flush=off;sf_max_segment_bytes=1K": 2, // a frame is full
		"auto_flush_interval=1":                  0,
	} {
		p := newProducer(t, h, conf)
		for range 10 {
			must(t, p.Send(t.Context(), "t", Record{Data: []byte(strings.Repeat("1", 100))}))
		}
		eventually(t, fmt.Sprintf("%s leaves %d buffered", conf, want), func() bool {
			s := p.Stats()
			return s.BufferedRecords == want && s.AckedRecords == 10-want
		})
	}
}

func TestConcurrentCallsKeepEachGoroutinesOrderThroughASmallSpool(t *testing.T) {
	t.Parallel()
	const writers, each = 6, 2000
	for _, conf := range []string{"", "sf_durability=memory;sf_dir=" + t.TempDir()} {
		h := startHost(t, func(v *visit) {
			for v.number < 40 && v.next() {
				v.accept()
			}
			_ = v.Close(websocket.StatusGoingAway, "")
		})
		p := newProducer(t, h, "sf_max_total_bytes=16K;auto_flush_rows=50;"+conf)
		var group sync.WaitGroup
		for w := range writers {
			group.Go(func() {
				for n := range each {
					err := p.Send(t.Context(), fmt.Sprint("t", w%3), Record{Data: fmt.Append(nil, n*writers+w)})
					if n%300 == w {
						err = errors.Join(err, p.Flush(t.Context()))
					}
					if err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		group.Wait()
		must(t, p.drain())
		var next [writers]int
		for text := range strings.FieldsSeq(h.stored()) {
			n, _ := strconv.Atoi(text)
			if next[n%writers]++; next[n%writers] != n/writers+1 {
				t.Fatalf("writer %d's record %d is out of turn", n%writers, n/writers)
			}
		}
		if s := p.Stats(); s.AckedRecords != writers*each || len(strings.Fields(h.stored())) != writers*each {
			t.Errorf("%+v", s)
		}
	}
}

// untilFull sends numbers until one is refused, and returns those that were not.
func (p *producer) untilFull(ctx context.Context) (taken string, err error) {
	var all []string
	for err == nil {
		all = append(all, strconv.Itoa(len(all)))
		err = p.Send(ctx, "t", Record{Data: []byte(all[len(all)-1])})
	}
	return strings.Join(all[:len(all)-1], " "), err
}

func TestAFullSpoolSaysThatAServerWhichAnswersIsSlow(t *testing.T) {
	t.Parallel()
	began, resume := time.Now(), make(chan struct{})
	h := startHost(t, func(v *visit) {
		select {
		case <-resume:
			acceptAll(v)
		default:
			_ = v.Close(websocket.StatusTryAgainLater, "the topic is full")
		}
	})
	p := newProducer(t, h, "sf_max_total_bytes=4K;sf_append_deadline_millis=20")
	taken, _ := p.untilFull(t.Context())
	eventually(t, "the error has the host's reason", func() bool {
		full := as[*SpoolFullError](t, p.Flush(t.Context()))
		return !full.Away && full.Since.After(began) && strings.Contains(full.Error(), "is slow") && strings.Contains(full.Error(), "the topic is full")
	})
	close(resume)
	eventually(t, "all is sent with no further call", func() bool { return h.stored() == taken })
}

func TestABlockedCallEndsWithItsContextOrWithClose(t *testing.T) {
	t.Parallel()
	p := newProducer(t, startHost(t, ignoreAll), "sf_max_total_bytes=4K;sf_append_deadline_millis=9999999;close_flush_timeout_millis=0")
	type outcome struct {
		taken string
		err   error
	}
	blocked := make(chan outcome)
	go func() {
		taken, err := p.untilFull(t.Context())
		blocked <- outcome{taken, err}
	}()
	eventually(t, "Send blocks", func() bool { return p.Stats().Stalls > 0 })
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if err := p.Flush(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
	_ = as[*RecordError](t, p.Send(t.Context(), "bad name", Record{Data: []byte("1")}))

	closed := p.Close(t.Context())
	left, got := as[*UnackedError](t, closed), <-blocked
	if !errors.Is(got.err, ErrClosed) || left.Kept != 0 || left.Lost != int64(len(strings.Fields(got.taken))) ||
		!strings.Contains(left.Error(), "are lost") || !errors.Is(p.Close(t.Context()), closed) {
		t.Errorf("Send gave %v, and Close %v", got.err, left)
	}
}

func TestASlotHasOneOwner(t *testing.T) {
	t.Parallel()
	h, dir := startHost(t, acceptAll), t.TempDir()
	owner := newProducer(t, h, "sf_dir="+dir)
	newProducer(t, h, "sender_id=other;sf_dir="+dir)
	_, err := tryProducer(t, "ws::addr="+h.addr+";sf_dir="+dir)
	if locked := as[*LockedError](t, err); !strings.Contains(locked.Error(), fmt.Sprint("process ", os.Getpid())) {
		t.Error(locked)
	}
	must(t, owner.Close(bounded(t)))
	newProducer(t, h, "sf_dir="+dir)
}

// A sync opens a segment by its name, so it shows by failing once that is gone.
func TestEachDurabilitySyncsWhenItSays(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody remove an open file")
	}
	for durability, want := range map[string]struct{ atFlush, inTime, atClose bool }{
		"memory":                             {},
		"periodic":                           {atClose: true},
		"periodic;sf_sync_interval_millis=1": {inTime: true, atClose: true},
		"flush":                              {atFlush: true, atClose: true},
	} {
		dir := t.TempDir()
		p := newProducer(t, startHost(t, ignoreAll), "sf_dir="+dir+";sf_durability="+durability).frames("1")
		must(t, os.RemoveAll(dir))
		must(t, p.Send(t.Context(), "t", Record{Data: []byte("2")}))
		if err := p.Flush(t.Context()); errors.As(err, new(*DiskError)) != want.atFlush {
			t.Errorf("with %s, Flush gave %v", durability, err)
		}
		if want.inTime {
			_ = awaitReport[*DiskError](p)
		}
		if err := p.abandon(); errors.As(err, new(*DiskError)) != want.atClose {
			t.Errorf("with %s, Close gave %v", durability, err)
		}
	}
}

var order = Record{Data: []byte(`{"id":123456,"sku":"A-7","price":12.5,"note":"` + strings.Repeat("x", 52) + `"}`), Tag: "a tag of more than thirty-two bytes"}

func TestSendAllocatesNothingForARecord(t *testing.T) {
	p := newProducer(t, startHost(t, acceptAll), "auto_flush=off")
	ctx := t.Context()
	if n := testing.AllocsPerRun(5000, func() { _ = p.Send(ctx, "orders", order) }); n > 0 {
		t.Errorf("Send allocates %v times", n)
	}
}

// BenchmarkSend leaves the node out: its host acknowledges frames unread.
func BenchmarkSend(b *testing.B) {
	for name, conf := range map[string]string{"memory": "", "disk": "sf_max_total_bytes=128M;sf_dir=" + b.TempDir()} {
		b.Run(name, func(b *testing.B) {
			h := startHost(b, acknowledgeUnread)
			s, err := FromConfig(b.Context(), "ws::addr="+h.addr+";"+conf)
			must(b, err)
			b.ReportAllocs()
			for b.Loop() {
				if err := s.Send(b.Context(), "orders", order); err != nil {
					b.Fatal(err)
				}
			}
			must(b, s.Close(b.Context()))
		})
	}
}
