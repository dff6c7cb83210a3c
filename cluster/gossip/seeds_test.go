package gossip

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/engine/record"
)

// A founder refreshes whenever it wakes, and news wakes it.
func TestARefreshThatFindsNothingNewIsNoNews(t *testing.T) {
	var news atomic.Int64
	start := func(member record.MemberID, changed func(), seeds ...string) *Pool {
		loopback := netip.MustParseAddr("127.0.0.1")
		p, err := Start(t.Context(), Options{
			Self: Node{Member: member}, Bind: netip.AddrPortFrom(loopback, 0), Advertise: loopback, Key: make([]byte, 32),
			Seeds: seeds, Logger: slog.New(slog.DiscardHandler), Changed: changed, Probe: time.Hour,
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = p.Close() })
		return p
	}
	p := start(2, func() { news.Add(1) }, start(1, func() {}).Self().Addr.String())
	const refreshes = 100
	for range refreshes {
		p.Refresh()
	}
	if err := p.Seeding().Unanswered; err != nil {
		t.Fatal(err)
	}
	if got := news.Load(); got == 0 || got >= refreshes {
		t.Errorf("finding one seed and %d refreshes made news %d times", refreshes, got)
	}
}
