package homes

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/topicmesh/topicmesh/cluster"
	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// wavering is a cluster in which the test says when the home stands.
type wavering struct {
	*cluster.Cluster
	fallen atomic.Bool
}

func (c *wavering) Standing() (*catalog.State, bool) {
	state, stands := c.Cluster.Standing()
	return state, stands && !c.fallen.Load()
}

func TestAClaimThatWaitsHasItsWholePatienceForEachLossOfTheHome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, view := newNode(t, "solo"), &wavering{}
		n.view = func(c *cluster.Cluster) Cluster { view.Cluster = c; return view }
		q := n.launch().ready().put("q", `{"type":"queue"}`)
		ended := make(chan error, 1)
		go func() {
			_, err := n.Claim(t.Context(), q, Claim{Worker: "w", Max: 1, WaitMs: time.Hour.Milliseconds()})
			ended <- err
		}()
		for loss := range 2 {
			view.fallen.Store(true)
			time.Sleep(majorityPatience - retryPause)
			view.fallen.Store(false)
			if time.Sleep(homePatience); len(ended) > 0 {
				t.Fatalf("at loss %d the claim gave %v", loss+1, <-ended)
			}
		}
		view.fallen.Store(true)
		began := time.Now()
		if err := <-ended; !errors.Is(err, ErrNoMajority) || time.Since(began) > lookEvery+majorityPatience+2*retryPause {
			t.Errorf("with the home lost for good the claim gave %v after %v", err, time.Since(began))
		}
	})
}
