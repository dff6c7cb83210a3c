package api

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAnAckIsAwaitedForFiveSecondsUnlessTheCallSaysOtherwise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &call{ctx: t.Context(), server: &Server{draining: t.Context()}}
		for asked, want := range map[uint64]time.Duration{0: 5 * time.Second, 250: 250 * time.Millisecond} {
			began := time.Now()
			ctx, release := c.ackContext(asked)
			<-ctx.Done()
			if release(); time.Since(began) != want {
				t.Errorf("with ack_timeout_ms %d it waited %v, want %v", asked, time.Since(began), want)
			}
		}
	})
}
