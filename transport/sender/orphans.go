package sender

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/topicmesh/topicmesh/transport/sender/internal/spool"
	"github.com/topicmesh/topicmesh/transport/sleep"
)

type orphanCounts struct{ draining, drained, failed atomic.Int64 }

// adoptOrphans drains the slots beside the Sender's own, until it is closed.
func (s *Sender) adoptOrphans() {
	var drainers sync.WaitGroup
	defer drainers.Wait()
	places := make(chan struct{}, s.config.drainers)
	for {
		entries, err := os.ReadDir(s.config.dir)
		s.reportDisk(err)
		for _, entry := range entries {
			slot := filepath.Join(s.config.dir, entry.Name())
			if slot == s.slot || !spool.Wanting(slot) {
				continue
			}
			select {
			case places <- struct{}{}:
			case <-s.running.Done():
				return
			}
			// A slot that is held through an outage would keep its owner from starting.
			for !s.connected.Load() {
				if !sleep.For(s.running, tendInterval) {
					return
				}
			}
			drainers.Go(func() {
				s.adopt(slot)
				<-places
			})
		}
		if !sleep.For(s.running, s.config.scanInterval) {
			return
		}
	}
}

// adopt drains one slot, unless it has an owner. What it leaves for a reason that
// may pass, a later scan finds again.
func (s *Sender) adopt(slot string) {
	l, err := openLine(s.config, s.hosts, s.reporter, slot, 0)
	_, locked := errors.AsType[*LockedError](err)
	_, newer := errors.AsType[*spool.VersionError](err)
	switch {
	case locked:
		return
	case newer || errors.Is(err, spool.ErrNotSegment):
		s.markFailed(slot, errors.Unwrap(err))
		return
	case err != nil:
		s.reportDisk(err)
		return
	}
	s.orphans.draining.Add(1)
	hadFrames := l.spool.State().Frames > 0
	emptied := drain(s.running, l)
	l.tidy()
	damage := l.damage.Load()
	if emptied && damage != nil {
		s.markFailed(slot, damage) // before the lock is free, or it could outlast a new owner's start
	}
	s.reportDisk(l.close())
	s.orphans.draining.Add(-1)
	if emptied && damage == nil && hadFrames {
		s.orphans.drained.Add(1)
	}
}

// drain reports whether it has emptied a spool that nobody adds to.
func drain(ctx context.Context, l *line) bool {
	end := l.spool.End()
	ctx, stop := context.WithCancel(ctx)
	var worker sync.WaitGroup
	defer worker.Wait()
	defer stop()
	for started := false; ; started = true {
		changed := l.spool.Changed()
		if l.spool.Passed(end) {
			return true
		}
		if !started {
			f := newForwarder(l)
			f.impatient = true
			worker.Go(func() {
				_ = f.run(ctx, nil) // the Sender's own connection meets the same, and reports it
				stop()
			})
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return l.spool.Passed(end)
		}
	}
}

func (s *Sender) markFailed(slot string, reason error) {
	if err := spool.MarkFailed(slot, reason.Error()); err != nil {
		s.reportDisk(&DiskError{slot, err})
		return
	}
	s.report(&OrphanError{slot, reason})
	s.orphans.failed.Add(1)
}
