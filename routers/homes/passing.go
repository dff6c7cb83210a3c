package homes

import (
	"context"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/transport/peer"
)

const dialLimit = 2 * time.Second

// route is the way to one other home. All calls to it share one link, which the
// first of them dials.
type route struct {
	turn chan struct{} // held to use link, so that one caller dials for all
	link *callerLink
}

type callerLink struct {
	*peer.Link

	mu      sync.Mutex
	calls   uint64
	pending map[uint64]chan<- outcome
}

type outcome struct {
	Result
	err error
}

// pass makes a call at another node.
func (h *Homes) pass(ctx context.Context, home record.MemberID, r *request) (Result, error) {
	l, err := h.linkTo(ctx, home)
	if err != nil {
		return Result{}, err
	}
	answer := make(chan outcome, 1)
	l.mu.Lock()
	l.calls++
	number := l.calls
	l.pending[number] = answer
	l.mu.Unlock()
	defer l.answer(number, outcome{})

	if l.Send(kindCall, r.append(record.AppendUint(nil, number))) != nil {
		l.Close()
	}
	select {
	case o := <-answer:
		return o.Result, o.err
	case <-l.Closed():
		if len(answer) > 0 {
			o := <-answer
			return o.Result, o.err
		}
		return Result{}, errElsewhere
	case <-ctx.Done():
		_ = l.Send(kindCancel, record.AppendUint(nil, number)) // a link that fails cancels all
		return Result{}, ctx.Err()
	}
}

func (h *Homes) linkTo(ctx context.Context, home record.MemberID) (*callerLink, error) {
	h.mu.Lock()
	r := h.routes[home]
	if r == nil {
		r = &route{turn: make(chan struct{}, 1)}
		h.routes[home] = r
	}
	h.mu.Unlock()

	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if r.link != nil {
		select {
		case <-r.link.Closed():
		default:
			return r.link, nil
		}
	}
	// Those who waited for their turn behind a dial that failed need not each try.
	if !h.cluster.Reaches(home) {
		return nil, errElsewhere
	}
	ctx, cancel := context.WithTimeout(ctx, dialLimit)
	defer cancel()
	conn, err := h.cluster.Dial(ctx, home, service)
	if err != nil {
		h.log.Debug("no link to a queue's home", "home", h.cluster.Catalog().MemberName(home), "error", err)
		return nil, errElsewhere
	}
	l := &callerLink{Link: peer.NewLink(conn), pending: map[uint64]chan<- outcome{}}
	if r.link = l; !h.spawn(func() { l.receive(h.ctx) }) {
		l.Close()
	}
	return l, nil
}

func (l *callerLink) receive(ctx context.Context) {
	defer l.Close()
	defer context.AfterFunc(ctx, l.Close)()
	for {
		kind, body, err := l.Receive()
		if err != nil {
			return
		}
		var o outcome
		d := record.NewDecoder(body)
		number := d.Uint()
		switch kind {
		case kindResult:
			o.Result = decodeResult(d)
		case kindRefusal:
			o.err = decodeRefusal(d)
		default:
			continue
		}
		if d.Finish() != nil {
			return
		}
		l.answer(number, o)
	}
}

func (l *callerLink) answer(number uint64, o outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if answer := l.pending[number]; answer != nil {
		answer <- o
		delete(l.pending, number)
	}
}
