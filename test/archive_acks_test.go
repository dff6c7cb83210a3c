package test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

func archiveAwaitFailure(t *testing.T, n *harness.Node) {
	t.Helper()
	harness.Eventually(t, func() error {
		if n.Metric("topics_archive_healthy") == 1 {
			return errors.New("the archive counts as healthy")
		}
		return nil
	})
}

func TestAStoreThatIsDownHoldsUpOnlyThoseWhoAskedForIt(t *testing.T) {
	t.Parallel()
	s3 := storetest.StartS3(t)
	n := harness.NewNode(t, "--archive-url", s3.URL)
	n.Env = storetest.S3Env
	n.Start()
	n.Create("topics/payments", `{}`)
	n.Create("topics/marks", `{}`)
	n.Create("topics/cache", `{"durability":"memory"}`)
	n.Do("POST /v0/topics/cache", `{"records":[{"data":1}],"ack":"archive"}`).Is(http.StatusBadRequest, "")
	archiveWrite(n, "payments", "a", "deleted")

	s3.Down.Store(true)
	n.Write("payments", "", "b")
	archiveAwaitFailure(t, n)
	const awaited = `{"records":[{"data":"c"}],"idempotency_key":"k","ack":"archive","ack_timeout_ms":`
	reply := n.Do("POST /v0/topics/payments", awaited+`200}`)
	reply.Is(http.StatusGatewayTimeout, `{"error":{"code":"ack_timeout","detail":{"seqs":[4]}}}`)
	if text := string(reply.Text); !strings.Contains(text, "s3://backups/some/prefix") || strings.Contains(text, "test-secret") {
		t.Errorf("the reply is %s", text)
	}
	n.Do("POST /v0/topics/payments/delete", `{"match":"deleted"}`).Is(http.StatusOK, `{"deleted":1}`)
	if records, millis := n.Metric("topics_archive_lag_records"), n.Metric("topics_archive_lag_ms"); records != 2 || millis < 200 {
		t.Errorf("the lag is %v records and %v ms", records, millis)
	}

	// The node starts and serves without the store, and forgets nothing that it owes.
	n.Kill()
	n.Start()
	n.Write("payments", "", "d")
	n.Stop()
	n.Start()
	s3.Down.Store(false)
	n.Do("POST /v0/topics/payments", awaited+`60000}`).Is(http.StatusOK, `{"deduped":true,"seqs":[4]}`)
	archiveCatchUp(t, n)
	archiveDestroy(n)
	archiveRestore(t, n, s3.URL).Exits(0)
	n.Start()
	n.AwaitData("payments", "a", "b", "c", "d")
}

func TestASecondClusterIsToldThatALocationIsTaken(t *testing.T) {
	t.Parallel()
	url := "file://" + t.TempDir()
	owner := harness.StartNode(t, "--archive-url", url)
	owner.Create("topics/payments", `{}`)
	archiveWrite(owner, "payments", "the owner's")

	other := harness.StartNode(t, "--archive-url", url)
	archiveAwaitFailure(t, other)
	reply := other.Do("POST /v0/topics/payments", `{"records":[{"data":"the other's"}],"ack":"archive","ack_timeout_ms":200}`)
	if reply.Is(http.StatusGatewayTimeout, ""); !strings.Contains(string(reply.Text), "belongs to another cluster") {
		t.Errorf("the reply is %s", reply.Text)
	}
	other.Stop()
	other.Wipe()
	other.Flags = nil
	archiveRestore(t, other, url).Exits(0)
	other.Start()
	other.AwaitData("payments", "the owner's")
}
