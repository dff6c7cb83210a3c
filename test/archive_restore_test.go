package test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/objstore/storetest"
)

// archiveCluster returns three nodes that archive to an S3 server of the test's.
func archiveCluster(t *testing.T) (*harness.Cluster, *storetest.S3) {
	s3 := storetest.StartS3(t)
	c := harness.NewCluster(t, 3, "--archive-url", s3.URL)
	for _, n := range c.Nodes {
		n.Env = storetest.S3Env
	}
	c.Start()
	return c, s3
}

// archiveWrite appends records, each tagged with its data, and waits for the archive.
func archiveWrite(n *harness.Node, topic string, data ...string) {
	var records []string
	for _, text := range data {
		records = append(records, fmt.Sprintf(`{"data":%q,"tag":%[1]q}`, text))
	}
	n.Do("POST /v0/topics/"+topic, `{"ack":"archive","ack_timeout_ms":60000,"records":[`+strings.Join(records, ",")+`]}`).Is(http.StatusOK, "")
}

func archiveCatchUp(t *testing.T, nodes ...*harness.Node) {
	t.Helper()
	for _, n := range nodes {
		// A change of the catalog takes a moment to show as lag; a confirmed write carries it.
		archiveWrite(n, "marks", "mark")
		harness.Eventually(t, func() error {
			if lag := n.Metric("topics_archive_lag_records") + n.Metric("topics_archive_lag_ms"); lag > 0 {
				return fmt.Errorf("%s is behind with the archive", n.Name)
			}
			return nil
		})
	}
}

func archiveRestore(t *testing.T, n *harness.Node, url string, flags ...string) *harness.Process {
	t.Helper()
	args := append([]string{"restore", "--archive-url", url, "--data-dir", n.Dir}, flags...)
	p := harness.Command{Args: args, Env: storetest.S3Env}.Start(t)
	p.Wait()
	return p
}

func archiveDestroy(nodes ...*harness.Node) {
	for _, n := range nodes {
		n.Kill()
	}
	for _, n := range nodes {
		n.Wipe()
	}
}

func TestRestoreBringsBackAClusterWhoseDisksAreAllGone(t *testing.T) {
	t.Parallel()
	c, s3 := archiveCluster(t)
	first := c.Nodes[0]
	first.Create("topics/marks", `{}`)
	first.Create("topics/payments", `{"durability":"fsync","ack":"archive"}`)
	first.Create("topics/local", `{"mirror":"none"}`)
	first.Create("topics/trimmed", `{"cap_records":2}`)
	first.Create("topics/again", `{}`)
	first.Create("topics/jobs", `{"type":"queue"}`)
	first.Create("topics/cache", `{"durability":"memory"}`)
	route(first, "payments", "audit")
	route(first, "payments", "cache")
	route(first, "trimmed", "history")
	first.Create("routers/brief", `{"source":"payments","dest":"early"}`)
	awaitCatalog(t, c.Nodes)

	var all, kept []string
	for _, n := range c.Nodes {
		mine := numbered("kept on "+n.Name, 20)
		archiveWrite(n, "payments", append(mine, "refunded on "+n.Name)...)
		archiveWrite(n, "local", "on "+n.Name)
		all, kept = append(append(all, mine...), "refunded on "+n.Name), append(kept, mine...)
	}
	const keyed = `{"records":[{"data":"keyed"}],"idempotency_key":"k","ack_timeout_ms":60000}`
	for _, n := range c.Nodes {
		n.Do("POST /v0/topics/payments", keyed).Is(http.StatusOK, "")
	}
	all, kept = append(all, "keyed"), append(kept, "keyed")
	archiveWrite(first, "trimmed", numbered("t", 10)...)
	archiveWrite(first, "again", "of the old topic")
	archiveWrite(first, "jobs", "done", "waiting")
	for _, n := range c.Nodes {
		n.AwaitData("payments", all...)
		n.AwaitData("early", all...)
	}
	reader := cursorReader(t, first, "audit", 10)
	first.Change("DELETE /v0/routers/brief", "").Is(http.StatusOK, "")
	first.Change("DELETE /v0/topics/again", "").Is(http.StatusOK, "")
	first.Create("topics/again", `{}`)
	archiveWrite(first, "again", "of the new topic")
	c.Nodes[1].Do("POST /v0/topics/payments/delete", `{"match":["tag","Glob","refunded*"]}`).Is(http.StatusOK, `{"deleted":3}`)
	first.Do("POST /v0/topics/jobs/delete", `{"match":"done"}`).Is(http.StatusOK, `{"deleted":1}`)
	archiveCatchUp(t, c.Nodes...)
	archiveWrite(c.Nodes[2], "payments", "at the last moment")
	early := slices.Clone(all)
	all, kept = append(all, "at the last moment"), append(kept, "at the last moment")
	oldID := first.View().ClusterID
	archiveDestroy(c.Nodes...)

	next := harness.NewCluster(t, 0)
	founder := next.Add("--archive-url", s3.URL)
	founder.Env = storetest.S3Env
	archiveRestore(t, founder, s3.URL).Exits(0)
	founder.Start()
	if founder.View().ClusterID == oldID {
		t.Error("the restored node has the old cluster's id")
	}
	founder.AwaitData("payments", kept...)
	founder.AwaitData("audit", all...)
	founder.AwaitData("early", early...)
	founder.AwaitData("history", numbered("t", 10)...)
	founder.AwaitData("local", "on n1", "on n2", "on n3")
	founder.AwaitData("again", "of the new topic")
	expectRead(t, founder, "audit", reader, all...)
	if log := founder.ReadAll("trimmed", harness.Query{}); !slices.Equal(log.Data(), numbered("t", 10)[8:]) || len(log.Tombstones) != 1 {
		t.Errorf("the capped topic has %v and %v", log.Data(), log.Tombstones)
	}
	// Copies in a memory topic are not archived, and are made again.
	if cached := founder.AwaitRecords("cache", harness.Query{}, len(kept)).Data(); slices.ContainsFunc(kept, func(data string) bool { return !slices.Contains(cached, data) }) {
		t.Errorf("the memory topic has %v", cached)
	}
	founder.Do("GET /v0/routers/brief", "").Is(http.StatusNotFound, "")
	founder.Do("POST /v0/topics/payments", keyed).Is(http.StatusOK, `{"deduped":true}`)
	founder.Do("POST /v0/topics/jobs/claim", `{"node":"w","max":10,"wait_ms":30000}`).Is(http.StatusOK, `{"count":1,"claimed":[{"data":"waiting"}]}`)

	// The new cluster grows, and carries on in the same location.
	joiner := next.Add("--archive-url", s3.URL)
	joiner.Env = storetest.S3Env
	joiner.Start()
	archiveWrite(joiner, "payments", "in the new cluster")
	joiner.AwaitData("payments", append(kept, "in the new cluster")...)
	founder.Do("POST /v0/topics/local/delete", `{"match":"on n2"}`).Is(http.StatusOK, `{"deleted":1}`)
	archiveCatchUp(t, founder)
	archiveDestroy(next.Nodes...)
	last := harness.NewNode(t)
	archiveRestore(t, last, s3.URL).Exits(0)
	last.Start()
	last.AwaitData("payments", append(kept, "in the new cluster")...)
	last.AwaitData("audit", append(all, "in the new cluster")...)
	last.AwaitData("local", "on n1", "on n3")
}

func TestARejoiningNodeHandsOverWhatOnlyItHad(t *testing.T) {
	t.Parallel()
	for _, flags := range [][]string{{}, {"--allow-missing"}} {
		t.Run(fmt.Sprint(flags), func(t *testing.T) {
			t.Parallel()
			url := "file://" + t.TempDir()
			c := harness.StartCluster(t, 3, "--archive-url", url)
			lost, survivors := c.Nodes[2], c.Nodes[:2]
			lost.Create("topics/local", `{"mirror":"none"}`)
			route(lost, "payments", "audit")
			awaitCatalog(t, c.Nodes)
			for _, n := range c.Nodes {
				archiveWrite(n, "payments", "shared by "+n.Name)
				archiveWrite(n, "local", "on "+n.Name)
			}
			shared := []string{"shared by n1", "shared by n2", "shared by n3"}
			for _, n := range c.Nodes {
				n.AwaitData("audit", shared...)
				n.AwaitData("payments", shared...)
			}
			for _, n := range survivors {
				n.Stop()
			}
			archiveWrite(lost, "payments", "only on n3")
			archiveDestroy(lost)
			for _, n := range survivors {
				n.Start()
			}
			c.Leader()
			survivors[0].Do("POST /v0/topics/payments/delete", `{"match":"shared by n3"}`).Is(http.StatusOK, `{"deleted":1}`)

			archiveRestore(t, lost, url, append(flags, "--rejoin", "--name", lost.Name)...).Exits(0)
			survivors[1].Write("payments", "", "meanwhile")
			lost.Start()
			archiveWrite(lost, "payments", "afterwards")
			for _, n := range c.Nodes {
				n.AwaitData("payments", "shared by n1", "shared by n2", "only on n3", "meanwhile", "afterwards")
				n.AwaitData("audit", append(shared, "only on n3", "meanwhile", "afterwards")...)
				n.AwaitData("local", "on "+n.Name)
			}
			c.AwaitWhole()
		})
	}
}

func TestRestoreNamesABadObjectAndLeavesNoHalfNode(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	url := "file://" + folder
	old := harness.StartNode(t, "--archive-url", url)
	old.Create("topics/payments", `{}`)
	archiveWrite(old, "payments", "a")
	archiveWrite(old, "payments", "b")
	packs, err := filepath.Glob(filepath.Join(folder, "packs", "*"))
	harness.Must(t, err)
	archiveWrite(old, "payments", "c")
	old.Stop()
	archiveRestore(t, old, url).Exits(1, "holds a node already")
	old.Offline("check").Exits(0)

	n, bad := harness.NewNode(t), packs[len(packs)-1]
	flipBit(t, bad, func(content []byte) int { return len(content) - 2 })
	archiveRestore(t, n, url).Exits(1, bad+" is damaged", "--allow-missing")
	harness.Must(t, os.Remove(bad))
	archiveRestore(t, n, url).Exits(1, bad+" is missing")
	n.Offline("check").Exits(1, "not a node's data directory")

	// This is how a restore that was killed leaves a directory.
	harness.Must(t, os.MkdirAll(filepath.Join(n.Dir, "records", "half"), 0o750))
	harness.Must(t, os.WriteFile(filepath.Join(n.Dir, "restoring"), nil, 0o600))
	n.Launch().Exits(1, "did not finish")
	n.Offline("repair").Exits(1, "did not finish")

	if report := archiveRestore(t, n, url, "--allow-missing", "--json").Exits(0).Stdout(); !strings.Contains(report, filepath.Base(bad)) || !strings.Contains(report, `"records": 2`) {
		t.Errorf("the report is %s", report)
	}
	n.Offline("check").Exits(0)
	n.Start()
	if log := n.ReadAll("payments", harness.Query{}); !slices.Equal(log.Data(), []string{"a", "c"}) || len(log.Tombstones) != 1 {
		t.Errorf("the topic has %v and %v", log.Data(), log.Tombstones)
	}
}

func TestArchiveSettingsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	n.Offline("restore").Exits(2, "--archive-url")
	n.Offline("serve", "--archive-url", "/mnt/backup").Exits(2, "--archive-url", "file://")
	archiveRestore(t, n, "file://"+t.TempDir()).Exits(1, "there is no archive")
}

func TestARouterThatWasHeldGoesOnAfterARestoreAndTellsWhatItMissed(t *testing.T) {
	t.Parallel()
	url := "file://" + t.TempDir()
	n := harness.StartNode(t, "--archive-url", url)
	n.Create("topics/marks", `{}`)
	n.Create("topics/source", `{"cap_records":3,"ack":"archive"}`)
	n.Create("topics/dest", `{"cap_records":2,"discard":"reject"}`)
	route(n, "source", "dest")
	written := numbered("r", 10)
	archiveWrite(n, "source", written...)
	harness.Eventually(t, func() error {
		if log := n.ReadAll("dest", harness.Query{}); len(log.Records) != 2 || len(log.Tombstones) != 1 {
			return fmt.Errorf("the dest has %v and %v", log.Data(), log.Tombstones)
		}
		return nil
	})
	// With a delete, the archive learns how far the cap has gone.
	n.Do("POST /v0/topics/source/delete", `{"match":"`+written[9]+`"}`).Is(http.StatusOK, `{"deleted":1}`)
	archiveCatchUp(t, n)
	archiveDestroy(n)

	archiveRestore(t, n, url).Exits(0)
	n.Start()
	n.Do("PUT /v0/topics/dest", `{"cap_records":0}`).Is(http.StatusOK, "")
	harness.Eventually(t, func() error {
		// The router still owes the copy of the record that was deleted, and may make it.
		log := n.ReadAll("dest", harness.Query{})
		if got := slices.DeleteFunc(log.Data(), func(data string) bool { return data == written[9] }); len(log.Tombstones) != 1 ||
			!slices.Equal(got, slices.Concat(written[:2], written[7:9])) {
			return fmt.Errorf("the dest has %v and %v", got, log.Tombstones)
		}
		return nil
	})
}
