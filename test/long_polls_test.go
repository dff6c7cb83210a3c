package test

import (
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAReadThatAsksToWaitForADayEndsAfterHalfAMinute(t *testing.T) {
	if testing.Short() {
		t.Skip("half a minute is not short")
	}
	t.Parallel()
	n := harness.StartNode(t)
	n.Create("topics/quiet", "")
	n.Do("POST /v0/topics/quiet/diff", `{"wait_ms":86400000}`).Is(200, `{"records":[],"caught_up":true}`)
}
