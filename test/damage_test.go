package test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// noise returns text that hardly compresses.
func noise(random *rand.Rand, size int) string {
	text := make([]byte, size)
	for i := range text {
		text[i] = byte(']' + random.IntN('~'-']'))
	}
	return string(text)
}

// writeNoise makes a topic that fills several blocks of a segment, with one append
// for each record.
func writeNoise(t *testing.T, n *harness.Node, topic, class string) (written []string) {
	n.Create("topics/"+topic, `{"durability":"`+class+`"}`)
	random := harness.Random(t)
	for range 40 {
		written = append(written, noise(random, 8000))
		n.Write(topic, "", written[len(written)-1])
	}
	return written
}

func flipBit(t *testing.T, path string, offset func(content []byte) int) {
	content, err := os.ReadFile(path)
	harness.Must(t, err)
	content[offset(content)] ^= 4
	harness.Must(t, os.WriteFile(path, content, 0o600))
}

func middle(content []byte) int { return len(content) / 2 }

// digests returns a digest of each file under dir.
func digests(t *testing.T, dir string) map[string][sha256.Size]byte {
	sums := map[string][sha256.Size]byte{}
	harness.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		sums[path] = sha256.Sum256(content)
		return err
	}))
	return sums
}

// damaged is a topic whose records on one node are harmed in the middle.
type damaged struct {
	topic, file string
	written     []string
}

// killBeforeCheckpoint writes a topic through a node, calls settle, and kills the
// node while only its WAL has the records. It returns where the middle one lies.
func killBeforeCheckpoint(t *testing.T, n *harness.Node, class string, settle func(*damaged)) (d *damaged, offset int) {
	segments := func() []string {
		paths, _ := filepath.Glob(filepath.Join(n.Dir, "records/segments/*.seg"))
		return paths
	}
	for try := 0; ; try++ {
		d, before := &damaged{topic: fmt.Sprint("ledger", try)}, segments()
		d.written = writeNoise(t, n, d.topic, class)
		settle(d)
		n.Kill()
		if !slices.Equal(segments(), before) { // a checkpoint came between
			if try == 10 {
				t.Fatal("the records never stay in the WAL")
			}
			n.Start()
			continue
		}
		record := []byte(d.written[len(d.written)/2])
		for _, d.file = range n.Files("records/wal/*.wal") {
			if content, _ := os.ReadFile(d.file); bytes.Contains(content, record) {
				return d, bytes.Index(content, record)
			}
		}
		t.Fatal("the record is in no WAL file")
	}
}

// damageWAL and damageSegment write a topic through a node, call settle, and leave
// the node stopped.
func damageWAL(t *testing.T, n *harness.Node, settle func(*damaged)) *damaged {
	d, offset := killBeforeCheckpoint(t, n, "fsync", settle)
	flipBit(t, d.file, func([]byte) int { return offset })
	return d
}

func damageSegment(t *testing.T, n *harness.Node, settle func(*damaged)) *damaged {
	d := &damaged{topic: "ledger", written: writeNoise(t, n, "ledger", "fsync")}
	settle(d)
	n.Stop()
	d.file = n.Files("records/segments/*.seg")[0]
	flipBit(t, d.file, middle)
	return d
}

// checkAndRepair expects check to name the file and to change no record, and repair
// to leave a sound directory.
func checkAndRepair(t *testing.T, n *harness.Node, file string) {
	t.Helper()
	before := digests(t, filepath.Join(n.Dir, "records"))
	var report struct{ Findings []struct{ Path string } }
	harness.Must(t, json.Unmarshal([]byte(n.Offline("check", "--json").Exits(1, "topicmesh repair").Stdout()), &report))
	if len(report.Findings) == 0 || !strings.HasPrefix(report.Findings[0].Path, file) {
		t.Fatalf("check finds %+v, want %s", report.Findings, file)
	}
	if !maps.Equal(digests(t, filepath.Join(n.Dir, "records")), before) {
		t.Fatal("check changed the records' files")
	}
	if out := n.Offline("repair").Exits(0).Stdout(); !strings.Contains(out, file) || !strings.Contains(out, "is repaired") {
		t.Fatalf("repair says %s", out)
	}
	n.Offline("check").Exits(0)
}

// expectOneGap checks that a repaired lone node has each record under its old seq,
// but for a few in the middle that a tombstone covers exactly.
func expectOneGap(t *testing.T, n *harness.Node, d *damaged) {
	t.Helper()
	log := n.ReadAll(d.topic, harness.Query{})
	if len(log.Tombstones) == 0 {
		t.Fatalf("there are %d records of %d, and no tombstone", len(log.Records), len(d.written))
	}
	gap := log.Tombstones[0]
	if gap.From <= 1 || gap.To >= uint64(len(d.written)) {
		t.Fatalf("the tombstone %+v takes more than the damage", gap)
	}
	if harness.Difference(log.Data(), slices.Delete(slices.Clone(d.written), int(gap.From-1), int(gap.To))) != nil {
		t.Fatalf("the %d records are not those outside %+v", len(log.Records), gap)
	}
	for _, r := range log.Records {
		if d.written[r.Seq-1] != r.Data {
			t.Fatalf("seq %d names another record than before", r.Seq)
		}
	}
	if next := n.Write(d.topic, "", "after").First; next <= uint64(len(d.written)) {
		t.Fatalf("seq %d was given out again", next)
	}
	n.Files("records/damaged/" + filepath.Base(d.file) + "*")
}

func TestAFlippedBitInTheWALStopsTheStartUntilRepaired(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	d := damageWAL(t, n, func(*damaged) {})
	before := digests(t, filepath.Join(n.Dir, "records"))
	n.Launch().Exits(1, d.file, "offset", "topicmesh repair")
	if !maps.Equal(digests(t, filepath.Join(n.Dir, "records")), before) {
		t.Fatal("the refused start changed the records' files")
	}
	checkAndRepair(t, n, d.file)
	n.Start()
	expectOneGap(t, n, d)
}

func TestAFlippedBitInASegmentIsNamedAndNeverServed(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	d := damageSegment(t, n, func(*damaged) {})
	n.Start()
	var log harness.Log
	err := n.ReadOn(d.topic, &log)
	if told := fmt.Sprint(err, n.Stderr()); err == nil || !strings.Contains(told, filepath.Base(d.file)) || !strings.Contains(told, "offset") {
		t.Fatalf("reading across the damage gives %v", err)
	}
	if log.Tombstones != nil || harness.Difference(log.Data(), d.written[:len(log.Records)]) != nil {
		t.Fatalf("before the damage came other records than were written, or the tombstones %+v", log.Tombstones)
	}
	n.Write("other", "", "still served")
	n.AwaitData("other", "still served")
	n.Stop()
	checkAndRepair(t, n, d.file)
	n.Start()
	expectOneGap(t, n, d)
}

func TestAfterARepairPeersGiveTheRecordsBack(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(*testing.T, *harness.Node, func(*damaged)) *damaged{"WAL": damageWAL, "segment": damageSegment} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := harness.StartCluster(t, 3)
			n, peers := c.Nodes[0], c.Nodes[1:]
			d := damage(t, n, func(d *damaged) {
				for _, peer := range peers {
					peer.AwaitData(d.topic, d.written...)
				}
			})
			checkAndRepair(t, n, d.file)

			// With its peers away it takes a write, which the refill must not cost.
			for _, peer := range peers {
				peer.Stop()
			}
			n.Start()
			n.Write(d.topic, "", "only here")
			for _, peer := range peers {
				peer.Start()
			}
			want := append(d.written, "only here")
			awaitHolding(t, n, d.topic, want...)
			for _, peer := range peers {
				peer.AwaitData(d.topic, want...)
			}
			n.Restart()
			awaitHolding(t, n, d.topic, want...)
		})
	}
}

func TestALostCatalogOrSnapshotCostsNoRecord(t *testing.T) {
	t.Parallel()
	remove := func(t *testing.T, path string) { harness.Must(t, os.RemoveAll(path)) }
	flip := func(t *testing.T, path string) { flipBit(t, path, middle) }
	halve := func(t *testing.T, path string) { harness.Must(t, os.Truncate(path, 5000)) }
	for _, test := range []struct {
		name, files string
		harm        func(*testing.T, string)
		starts      bool // without a repair
	}{
		{"catalog removed", "catalog", remove, false},
		{"catalog and identity removed", "[ci]*", remove, false},
		{"identity damaged", "identity", flip, false},
		{"applied index damaged", "catalog/applied", flip, false},
		{"Raft log cut short", "catalog/raft.db", halve, false},
		{"Raft log removed", "catalog/raft.db", remove, false},
		{"first snapshot damaged", "records/snapshot-a", flip, true},
		{"second snapshot removed", "records/snapshot-b", remove, true},
		{"both snapshots damaged", "records/snapshot-?", flip, false},
		{"both snapshots removed", "records/snapshot-?", remove, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			n := harness.StartNode(t)
			n.Create("topics/ledger", `{"durability":"fsync"}`)
			n.Write("ledger", "", "in a segment")
			n.Restart()
			n.Write("ledger", "", "in the WAL")
			n.Write("newer", "", "than the snapshot")
			n.Kill()
			for _, path := range n.Files(test.files) {
				test.harm(t, path)
			}

			if !test.starts {
				before := digests(t, filepath.Join(n.Dir, "records"))
				n.Launch().Exits(1, n.Dir, "topicmesh repair")
				if !maps.Equal(digests(t, filepath.Join(n.Dir, "records")), before) {
					t.Fatal("the refused start changed the records' files")
				}
				checkAndRepair(t, n, n.Dir)
			}
			n.Start()
			for range 2 {
				awaitHolding(t, n, "ledger", "in a segment", "in the WAL")
				awaitHolding(t, n, "newer", "than the snapshot")
				n.Do("GET /v0/topics/ledger", "").Is(200, `{"config":{"durability":"fsync"}}`)
				n.Restart()
			}
		})
	}
}

func TestAMemberWhoseCatalogIsLostRejoinsWithItsRecords(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n := c.Nodes[0]
	n.Create("topics/own", `{"mirror":"none"}`)
	n.Create("routers/copy", `{"source":"shared","dest":"copies"}`)
	n.Write("own", "", "on no other node")
	n.Write("shared", "", "before")
	n.Stop()
	harness.Must(t, os.RemoveAll(filepath.Join(n.Dir, "catalog")))
	n.Launch().Exits(1, "topicmesh repair")
	checkAndRepair(t, n, n.Dir)

	n.Start()
	c.AwaitWhole()
	n.AwaitData("own", "on no other node")
	n.Write("shared", "", "after")
	for _, each := range c.Nodes {
		each.AwaitData("shared", "before", "after")
		each.AwaitData("copies", "before", "after")
	}
}
