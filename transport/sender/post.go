package sender

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

// slowestUpload, in bytes a second, gives a large post more time than a small one.
const slowestUpload = 256 << 10

// poster is the courier of the http scheme. It posts frames as appends, and after a
// failure does nothing until it is next urged or nudged.
type poster struct {
	*line
	client *http.Client
	rota   rota
	wake   chan struct{}

	mu      sync.Mutex
	attempt context.Context // ends with the next failure
	fail    context.CancelCauseFunc
	waiters int
	cause   error // the latest failure since a post succeeded
}

func newPoster(l *line) *poster {
	p := &poster{line: l, rota: rota{config: l.config}, wake: make(chan struct{}, 1)}
	p.client, _ = l.hosts.client()
	p.attempt, p.fail = context.WithCancelCause(context.Background())
	return p
}

func (p *poster) nudge() { sleep.Wake(p.wake) }

func (p *poster) urge() (context.Context, func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiters++
	p.nudge()
	return p.attempt, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.waiters--
	}
}

func (p *poster) hindrance() *SpoolFullError {
	p.mu.Lock()
	defer p.mu.Unlock()
	return &SpoolFullError{Err: p.cause}
}

func (p *poster) run(ctx context.Context) {
	defer p.client.CloseIdleConnections()
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
			return
		}
		if err := p.postAll(ctx); err != nil && ctx.Err() == nil && !p.tellWaiters(err) {
			p.report(err)
		}
	}
}

// tellWaiters reports whether there were any.
func (p *poster) tellWaiters(err error) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.wake: // this failure is their answer
	default:
	}
	p.fail(err)
	p.attempt, p.fail = context.WithCancelCause(context.Background())
	return p.waiters > 0
}

func (p *poster) postAll(ctx context.Context) error {
	for buffer := []byte(nil); ; {
		frame, found, err := p.spool.Read(p.spool.Head(), &buffer)
		if err != nil || !found {
			return err
		}
		if err := p.deliver(ctx, frame); err != nil {
			return err
		}
		p.spool.Trim(frame)
	}
}

// deliver returns nil once a frame is appended or rejected.
func (p *poster) deliver(ctx context.Context, frame spool.Frame) error {
	var topic string
	body := append(make([]byte, 0, len(frame.Message)+16*int(frame.Records)), `{"records":[`...)
	if err := eachRow(frame.Message, func(name string, r qwp.Row) {
		topic, body = name, append(r.AppendFields(append(body, '{')), '}', ',')
	}); err != nil {
		return p.reject(frame, err)
	}
	body = append(body[:len(body)-1], "]}"...)

	p.rota.succeeded()
	for deadline := time.Now().Add(p.config.retryTimeout); ; p.replays.Add(1) {
		code, err := p.post(ctx, topic, fmt.Sprintf("%x-%d", frame.Run, frame.FSN), body)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		p.mu.Lock()
		p.cause = err
		p.mu.Unlock()
		_, refused := errors.AsType[*AuthError](err)
		switch {
		case err == nil:
			p.ackedRecords.Add(frame.Records)
			return nil
		case rejections[code]:
			return p.reject(frame, err)
		case refused:
			return err
		}
		if p.reconnects.Add(1); !p.rota.failed(err) {
			continue
		}
		if !time.Now().Before(deadline) || !sleep.For(ctx, min(p.rota.rest(), time.Until(deadline))) {
			return p.rota.outage()
		}
	}
}

// rejections are the codes that are about the records themselves. A key's prefixes
// give "forbidden", and a frame that it stops must not hold up other topics.
var rejections = map[string]bool{
	"invalid_request": true, "batch_too_large": true, "record_too_large": true, "payload_too_large": true, "forbidden": true,
}

func (p *poster) post(ctx context.Context, topic, key string, body []byte) (code string, err error) {
	host := p.rota.host()
	ctx, cancel := context.WithTimeout(ctx, p.config.silence+time.Duration(len(body))*time.Second/slowestUpload)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.hosts.url(host, "/v0/topics/"+topic+"?return_seqs=false"), bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header = p.hosts.header()
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", key)
	response, err := p.client.Do(request)
	if p.connected.Store(err == nil); err != nil {
		return "", unreachable(host, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusCreated {
		return refusal(host, response)
	}
	_, _ = io.Copy(io.Discard, io.LimitReader(response.Body, 64<<10)) // so that the connection can be used again
	return "", nil
}
