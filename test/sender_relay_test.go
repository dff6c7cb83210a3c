package test

import (
	"io"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

// senderRelay passes connections on to a node, and lets a test watch and spoil them.
type senderRelay struct {
	addr     string
	first    atomic.Pointer[time.Time] // when it was first connected to
	accepted atomic.Int64
	// hold is locked for writing to keep all but the first connection waiting.
	hold sync.RWMutex
	// lose is how many more connections are cut in place of their first reply.
	lose atomic.Int64
}

func newSenderRelay(t *testing.T, to *harness.Node) *senderRelay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r, target := &senderRelay{addr: listener.Addr().String()}, net.JoinHostPort(to.Host, strconv.Itoa(to.Port))
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.first.CompareAndSwap(nil, new(time.Now()))
			go r.pass(client, target, r.accepted.Add(1) > 1)
		}
	}()
	return r
}

// pass ends when either side does, which the test's cleanup sees to.
func (r *senderRelay) pass(client net.Conn, target string, holdable bool) {
	defer client.Close()
	if holdable {
		r.hold.RLock()
		r.hold.RUnlock() //nolint:staticcheck // only the wait is wanted
	}
	node, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(node, client)
		_ = node.Close()
	}()
	if r.lose.Add(-1) >= 0 {
		_, _ = node.Read(make([]byte, 1))
		return
	}
	_, _ = io.Copy(client, node)
}
