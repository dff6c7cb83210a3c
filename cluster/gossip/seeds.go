package gossip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// seed is what became of one --join address.
type seed struct {
	addrs    []netip.AddrPort // other than this node's own
	tried    bool
	self     bool // it names this node and no other
	answered bool // ever
	err      error
}

// Seeding is how the search for the seeds stands.
type Seeding struct {
	// Tried is set once every seed has answered or failed.
	Tried bool
	// Unanswered is why no seed has answered so far. It is nil once one has,
	// and if none names another node.
	Unanswered error
	// Foreign is a node of another cluster that was found at a seed.
	Foreign *Node
}

// Seeding reports on the seeds.
func (p *Pool) Seeding() Seeding {
	p.mu.Lock()
	defer p.mu.Unlock()
	report := Seeding{Tried: true, Foreign: p.foreign}
	for i, s := range p.seeds {
		report.Tried = report.Tried && s.tried
		if !s.self {
			report.Unanswered = fmt.Errorf("%s has not answered", p.options.Seeds[i])
		}
		if s.err != nil {
			report.Unanswered = fmt.Errorf("%s has not answered: %w", p.options.Seeds[i], s.err)
		}
	}
	if slices.ContainsFunc(p.seeds, func(s seed) bool { return s.answered }) {
		report.Unanswered = nil
	}
	return report
}

// IsSeed reports whether a seed resolves to addr.
func (p *Pool) IsSeed(addr netip.AddrPort) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(p.seeds, func(s seed) bool { return slices.Contains(s.addrs, addr) })
}

// followSeed resolves a seed anew in each round, since a host name may move.
func (p *Pool) followSeed(i int) {
	for {
		p.trySeed(i)
		pause := 2 * p.options.Probe
		if p.Self().Cluster == "" {
			pause = p.options.Probe / 5
		}
		select {
		case <-time.After(pause):
		case <-p.ctx.Done():
			return
		}
	}
}

// Refresh tries every seed once more, and returns when all have answered or failed.
func (p *Pool) Refresh() {
	var tries sync.WaitGroup
	for i := range p.options.Seeds {
		tries.Go(func() { p.trySeed(i) })
	}
	tries.Wait()
}

func (p *Pool) trySeed(i int) {
	addrs, err := resolveSeed(p.ctx, p.options.Seeds[i], p.Self().Addr.Port())
	addrs = slices.DeleteFunc(addrs, p.isOwn)
	p.mu.Lock()
	p.seeds[i].addrs, p.seeds[i].self = addrs, err == nil && len(addrs) == 0
	p.mu.Unlock()

	answered := false
	for _, addr := range addrs {
		var knockErr error
		if !slices.ContainsFunc(p.Live(), func(n Node) bool { return n.Addr == addr }) {
			knockErr = p.Knock(addr)
		}
		answered = answered || knockErr == nil
		if cause := errors.Unwrap(knockErr); cause != nil {
			err = cause // without the list that memberlist wraps it in
		}
	}
	p.mu.Lock()
	s := &p.seeds[i]
	isNews := !s.tried || answered && !s.answered // or else it would wake whoever refreshes, without end
	s.tried, s.answered, s.err = true, s.answered || answered, err
	p.mu.Unlock()
	if isNews {
		p.options.Changed()
	}
}

func (p *Pool) isOwn(addr netip.AddrPort) bool {
	self, bound := p.Self().Addr, p.options.Bind.Addr()
	if addr.Port() != self.Port() {
		return false
	}
	ip := addr.Addr()
	return ip == self.Addr() || ip == bound ||
		bound.IsUnspecified() && (ip.IsLoopback() || slices.Contains(interfaceAddrs(), ip))
}
