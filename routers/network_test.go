package routers

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/topicmesh/topicmesh/transport/sleep"
)

// network is connections in memory that take time, and that stall when they are cut.
type network struct {
	ctx     context.Context
	workers sync.WaitGroup

	mu      sync.Mutex
	cut     map[route]bool
	changed chan struct{} // closed, and replaced, when cut changes
	carried map[route]int // bytes
	dialled int
	// pace, if set, is how long each kilobyte takes.
	pace time.Duration
}

// route is from one node to another, by name. Cutting it stops the connections
// that the first has dialled, in both directions.
type route struct{ from, to string }

const latency = time.Millisecond

func newNetwork(ctx context.Context) *network {
	return &network{ctx: ctx, cut: map[route]bool{}, changed: make(chan struct{}), carried: map[route]int{}}
}

func (n *network) change(edit func(cut map[route]bool)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(n.cut)
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *network) sever(a, b string) {
	n.change(func(cut map[route]bool) { cut[route{a, b}], cut[route{b, a}] = true, true })
}

func (n *network) heal() { n.change(func(cut map[route]bool) { clear(cut) }) }

func (n *network) state(r route) (cut bool, changed <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.cut[r], n.changed
}

func (n *network) awaitOpen(ctx context.Context, r route) bool {
	for cut, changed := n.state(r); cut; cut, changed = n.state(r) {
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

var errNoAnswer = errors.New("no answer")

// connect returns the dialler's end and the other.
func (n *network) connect(ctx context.Context, r route) (near, far net.Conn, err error) {
	if !n.awaitOpen(ctx, r) {
		return nil, nil, errNoAnswer
	}
	near, nearWire := net.Pipe()
	far, farWire := net.Pipe()
	n.mu.Lock()
	n.dialled++
	n.mu.Unlock()
	n.workers.Go(func() { n.carry(nearWire, farWire, r, r) })
	n.workers.Go(func() { n.carry(farWire, nearWire, r, route{r.to, r.from}) })
	return near, far, nil
}

func (n *network) carry(from, to net.Conn, dialled, direction route) {
	defer func() { _, _ = from.Close(), to.Close() }()
	buffer := make([]byte, 16<<10)
	for {
		size, err := from.Read(buffer)
		n.mu.Lock()
		n.carried[direction] += size
		delay := latency + n.pace*time.Duration(size>>10)
		n.mu.Unlock()
		if !sleep.For(n.ctx, delay) || !n.awaitOpen(n.ctx, dialled) || err != nil {
			return
		}
		if _, err := to.Write(buffer[:size]); err != nil {
			return
		}
	}
}

// traffic returns the bytes carried since the last call.
func (n *network) traffic() (total int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, size := range n.carried {
		total += size
	}
	clear(n.carried)
	return total
}
