package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestANodeRolledBackToAnOldCopyGetsAllBackAndIsHeard(t *testing.T) {
	t.Parallel()
	for _, start := range []string{"cut off", "connected"} {
		t.Run(start, func(t *testing.T) {
			t.Parallel()
			c := harness.StartSplitCluster(t, 3)
			n, oldCopy := c.Nodes[0], filepath.Join(t.TempDir(), "old")
			route(n, "ledger", "audit")
			awaitCatalog(t, c.Nodes)
			holds := fence(c.Nodes, "ledger")
			n.Stop()
			harness.Must(t, os.CopyFS(oldCopy, os.DirFS(n.Dir)))
			n.Start()
			n.Write("ledger", "", "since the copy 1", "since the copy 2")
			holds = fence(c.Nodes, "ledger", append(holds, "since the copy 1", "since the copy 2")...)
			reader := cursorReader(t, c.Nodes[1], "ledger", 100)

			n.Stop()
			n.Wipe()
			harness.Must(t, os.Rename(oldCopy, n.Dir))
			if start == "cut off" {
				c.Isolate(n)
			}
			n.Start()
			n.Write("ledger", "", "since the rollback")
			c.Heal()
			holds = fence(c.Nodes, "ledger", append(holds, "since the rollback")...)
			expectRead(t, n, "ledger", reader, holds...)
			for _, each := range c.Nodes {
				each.AwaitData("audit", holds...)
			}
		})
	}
}

func TestAWipedNodeReplacesItselfAndItsNewRecordsAreCarried(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	origin, before := c.Leader(), c.Nodes[0].View()
	route(origin, "ledger", "audit")
	awaitCatalog(t, c.Nodes)
	holds := numbered("old", 50)
	origin.Write("ledger", "", holds...)
	holds = fence(c.Nodes, "ledger", holds...)
	reader := cursorReader(t, origin, "ledger", 30)

	origin.Kill()
	origin.Wipe()
	origin.Start()
	origin.Write("ledger", "", "new")
	holds = fence(c.Nodes, "ledger", append(holds, "new")...)
	for _, n := range c.Nodes {
		again := *reader
		expectRead(t, n, "ledger", &again, holds...)
		n.AwaitData("audit", holds...)
	}
	c.AwaitWhole()
	after := origin.View()
	self := after.Nodes[slices.IndexFunc(after.Nodes, func(m harness.Member) bool { return m.Name == origin.Name })]
	if after.ClusterID != before.ClusterID || slices.ContainsFunc(before.Nodes, func(m harness.Member) bool { return m.ID == self.ID }) {
		t.Errorf("the cluster was %+v and is %+v", before, after)
	}
}

func TestQuorumAcksSurviveTheLossOfTheNodeThatGaveThem(t *testing.T) {
	t.Parallel()
	c, random := harness.StartCluster(t, 3), harness.Random(t)
	c.Nodes[0].Create("topics/ledger", `{"ack":"quorum"}`)
	load := harness.NewLoad(t, "ledger", random)
	for _, victim := range c.Nodes {
		awaitCatalog(t, c.Nodes)
		load.Start(victim.Client, 8)
		load.AwaitAcks(30 + random.IntN(100))
		victim.Kill()
		victim.Wipe()
		load.Stop()
		load.ForgetSeqs(victim.Client)
		load.AwaitEverywhere(clientsOf(c.Without(victim))...)
		victim.Start()
		c.AwaitWhole()
		load.AwaitEverywhere(c.Clients()...)
	}
}

// With the third node cut off from the first, the second is the only other to have
// the record, and has to pass it on for an origin that is gone.
func TestAQuorumAckOnABareMajoritySurvivesToo(t *testing.T) {
	t.Parallel()
	c := harness.StartSplitCluster(t, 3)
	origin, witness, absent := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	origin.Create("topics/ledger", "")
	awaitCatalog(t, c.Nodes)
	c.Isolate(absent)
	origin.Do("POST /v0/topics/ledger", `{"ack":"quorum","ack_timeout_ms":60000,"records":[{"data":"paid"}]}`).Is(200, "")
	origin.Kill()
	origin.Wipe()
	witness.Kill()
	c.Heal()
	witness.Start()
	absent.AwaitData("ledger", "paid")
	origin.Start()
	origin.AwaitData("ledger", "paid")
}

// afterReboot makes a node's next process see another boot id than the last, which
// is how it tells lost power from a kill.
func afterReboot(t *testing.T, n *harness.Node) {
	id := filepath.Join(t.TempDir(), "boot_id")
	harness.Must(t, os.WriteFile(id, []byte("00000000-0000-4000-8000-000000000001\n"), 0o600))
	n.Launcher = []string{"unshare", "--mount", "--map-root-user", "sh", "-c", `mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"`, id}
	if _, err := harness.Tool(append(n.Launcher, "true")...); err != nil {
		harness.Lacking(t, "the right to make a mount namespace", err)
	}
}

func TestAfterAPowerLossPeersGiveTheLostTailBack(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n, peers := c.Nodes[0], c.Nodes[1:]
	n.Create("topics/synced", `{"durability":"fsync"}`)
	var synced []string
	var reader *harness.Log
	d, offset := killBeforeCheckpoint(t, n, "disk", func(d *damaged) {
		synced = append(synced, d.topic)
		n.Write("synced", "", d.topic)
		peers[0].AwaitData(d.topic, d.written...)
		reader = cursorReader(t, n, d.topic, 30)
	})
	for _, peer := range peers {
		peer.Kill()
	}
	harness.Must(t, os.Truncate(d.file, int64(offset))) // as if the rest had not been synced
	afterReboot(t, n)

	n.Start()
	awaitHolding(t, n, "synced", synced...)
	kept := len(d.written) / 2
	if next := n.Write(d.topic, "", "after").First; next <= uint64(len(d.written)) {
		t.Fatalf("seq %d was given out again", next)
	}
	log := n.ReadAll(d.topic, harness.Query{})
	if len(log.Records) != kept+1 || len(log.Tombstones) != 1 || log.Tombstones[0].Reason != "restart" || log.Tombstones[0].From != uint64(kept+1) {
		t.Fatalf("there are %d records and the tombstones %+v, want %d, a gap, and one more", len(log.Records), log.Tombstones, kept)
	}

	for _, peer := range peers {
		peer.Start()
	}
	holds := append(d.written, "after")
	awaitHolding(t, n, d.topic, holds...)
	for _, peer := range peers {
		peer.AwaitData(d.topic, holds...)
		peer.AwaitData("synced", synced...)
	}
	expectRead(t, peers[1], d.topic, reader, holds...)
}

func TestRetentionThatPassesAnAbsentPeerGivesItsReadersATombstone(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	origin, away := c.Nodes[0], c.Nodes[2]
	origin.Create("topics/capped", `{"cap_records":10}`)
	origin.Write("capped", "", "seen")
	bySeq := away.AwaitData("capped", "seen").Query
	byCursor := cursorReader(t, away, "capped", 10).Query
	away.Stop()
	written := numbered("meanwhile", 100)
	for batch := range slices.Chunk(written, 5) {
		origin.Write("capped", "", batch...)
	}
	away.Start()

	awaitHolding(t, away, "capped", written[90:]...)
	for _, query := range []harness.Query{bySeq, byCursor} {
		log := away.ReadAll("capped", query)
		if len(log.Tombstones) != 1 || log.Tombstones[0].Reason != "source_trim" || !slices.Equal(log.Data(), written[90:]) {
			t.Errorf("%+v gives the tombstones %+v and %q", query, log.Tombstones, log.Data())
		}
	}
	away.Do("POST /v0/topics/capped/diff", fmt.Sprintf(`{"from_seq":%d}`, bySeq.From)).Is(200, `{"tombstone":{"missed_estimate":90}}`)
}
