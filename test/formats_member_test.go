package test

import (
	"bytes"
	"fmt"
	"net/http"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// The sample "member" is the directory of a node that was killed in a cluster. It has what
// only mirroring leaves: a peer's frames in the WAL, hidden twins, and a sender's needs.

func writeMemberSample(t *testing.T, to string, notes *sampleNotes) {
	c := harness.NewCluster(t, 2, "--wal-shards", "1")
	n, peer := c.Nodes[0], c.Nodes[1]
	afterReboot(t, n)
	c.Start()
	n.Create("topics/twins", `{"durability":"fsync","idempotency_window_ms":`+sampleCentury+`}`)
	n.Create("topics/frames", `{"durability":"fsync"}`)
	harness.AwaitOneCatalog(t, c.Clients()...)
	var before []byte
	// The first pair is saved by the stop that comes with the second.
	for i, key := range []string{"saved", "logged"} {
		write := func(on *harness.Node) {
			appendSample(on, "twins", `"idempotency_key":"`+key+`",`, sampleData(key+" on "+on.Name)...)
		}
		n.Stop()
		write(peer)
		notes.TwinCursor = peer.Do("POST /v0/topics/twins/diff", "").String("cursor")
		peer.Stop()
		n.Start()
		before = sampleSnapshot(t, n)
		write(n)
		peer.Start()
		for _, each := range c.Nodes {
			each.AwaitReply("GET /v0/topics/twins", fmt.Sprintf(`{"head_seq":%d}`, 2*(i+1)))
		}
	}
	appendSample(peer, "twins", `"ack":"quorum",`, sampleData("only on n2")...)
	slots := t.TempDir()
	for _, host := range c.Nodes {
		s := senderOpen(t, senderConf("request_durable_ack=quorum;sf_dir="+slots, host))
		sendSample(t, s, "frames", sampleData("through "+host.Name)...)
		harness.Must(t, s.Close(t.Context()))
	}
	n.Kill()
	if !bytes.Equal(sampleSnapshot(t, n), before) {
		t.Fatal("a checkpoint has taken the WAL's tail; run this again")
	}
	packSample(t, n.Dir, to, "LOCK", "records/ballast")
}

func checkMemberSample(t *testing.T, dir string) {
	n := harness.NewNode(t)
	n.Name, n.Dir = "n1", unpackSample(t, dir, "member")
	n.Offline("check").Exits(0)
	n.Offline("cluster", "recover").Exits(0) // or it would call its peer's old address
	n.Start()
	holdsSample(n, "twins", sampleData("saved on n1", "logged on n1", "only on n2")...)
	holdsSample(n, "frames", sampleData("through n1", "through n2")...)
	n.Do("POST /v0/topics/twins/diff", fmt.Sprintf(`{"cursor":%q}`, readSampleNotes(t, dir).TwinCursor)).
		Is(http.StatusOK, "{"+sampleRecords(sampleData("only on n2")...)+"}")
}

func TestMembersDirectoriesOfEveryReleaseAreRead(t *testing.T) { eachSample(t, checkMemberSample) }
