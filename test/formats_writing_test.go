package test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/sender"
)

var newSamples = flag.String("write-formats", "", "the version, such as v2, under which TestWriteFormatSamples saves what this build writes")

// TestWriteFormatSamples takes over a minute, since it waits for a sweep of the archive.
func TestWriteFormatSamples(t *testing.T) {
	if *newSamples == "" {
		t.Skip("it runs only with -write-formats")
	}
	final := filepath.Join(samplesDir, *newSamples)
	if _, err := os.Stat(final); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("%s exists, and samples are never replaced; name the next version", final)
	}
	dir, archive := t.TempDir(), t.TempDir()
	flags := []string{"--archive-url", "file://" + archive, "--wal-shards", "1"}

	var notes sampleNotes
	n := harness.NewNode(t, flags...)
	n.Name, n.Dir = "n1", writeClusterSample(t, flags, &notes)
	afterReboot(t, n)                        // a boot id that no machine has, so that the files are read alike everywhere
	n.Offline("cluster", "recover").Exits(0) // which puts the catalog into a snapshot
	n.Start()
	writeCheckpointedSample(t, n, archive)
	n.Restart()
	writeTailSample(t, n, &notes)

	// The lock names this machine, and the ballast holds nothing.
	packSample(t, n.Dir, filepath.Join(dir, "node.zip"), "LOCK", "records/ballast")
	packSample(t, archive, filepath.Join(dir, "archive.zip"))
	heir := harness.NewNode(t)
	heir.Offline("restore", "--name", "n1", "--archive-url", "file://"+archive).Exits(0)
	packSample(t, heir.Dir, filepath.Join(dir, "restored.zip"), "LOCK", "records/ballast")
	writeMemberSample(t, filepath.Join(dir, "member.zip"), &notes)
	writeSpoolSample(t, filepath.Join(dir, "spool.zip"))
	text, err := json.MarshalIndent(notes, "", "  ")
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(filepath.Join(dir, "notes.json"), append(text, '\n'), 0o600))

	checkDirectorySample(t, dir)
	checkArchiveSample(t, dir)
	checkRestoredSample(t, dir)
	checkMemberSample(t, dir)
	checkSpoolSample(t, dir)
	harness.Must(t, os.CopyFS(final, os.DirFS(dir)))
}

func appendSample(n *harness.Node, topic, more string, records ...string) {
	n.Do("POST /v0/topics/"+topic, "{"+more+sampleRecords(records...)+"}").Is(http.StatusOK, "")
}

const sampleArchived = `"ack":"archive","ack_timeout_ms":60000,`

// writeClusterSample returns the directory of one of two nodes, which are stopped.
func writeClusterSample(t *testing.T, flags []string, notes *sampleNotes) string {
	c := harness.NewCluster(t, 2, flags...)
	n, peer := c.Nodes[0], c.Nodes[1]
	afterReboot(t, n)
	c.Start()
	for name, config := range map[string]string{
		"payments": `{"durability":"fsync","idempotency_window_ms":` + sampleCentury + `}`,
		"audit":    `{"durability":"fsync"}`,
		"orders":   `{}`,
		"cache":    `{"durability":"memory"}`,
		"scratch":  `{"durability":"ephemeral"}`,
		"capped":   `{"cap_records":2}`,
		"local":    `{"mirror":"none","ttl_ms":` + sampleCentury + `}`,
		"gone":     `{}`,
	} {
		n.Create("topics/"+name, config)
	}
	n.Create("routers/europe", `{"source":"payments","dest":"audit","filter":["tag","Glob","eu:*"]}`)
	harness.AwaitOneCatalog(t, c.Clients()...)

	appendSample(n, "payments", sampleArchived+`"idempotency_key":"first",`, sampleP1)
	n.AwaitReply("GET /v0/topics/audit", `{"count":1}`)
	appendSample(peer, "payments", sampleArchived, sampleP2)
	n.AwaitReply("GET /v0/topics/payments", `{"count":2}`)
	n.AwaitReply("GET /v0/topics/audit", `{"count":2}`)
	var page struct {
		Cursor  string
		Records []struct {
			Time   int64           `json:"$ts"`
			Origin json.RawMessage `json:"$origin"`
		}
	}
	harness.Must(t, n.Call("POST /v0/topics/payments/diff", []byte(`{"include_origin":true}`), &page))
	notes.Cursor, notes.Time, notes.Origin = page.Cursor, page.Records[0].Time, page.Records[1].Origin

	appendSample(n, "payments", sampleArchived, sampleP3, sampleP4)
	n.Do("POST /v0/topics/payments/delete", `{"match":"us:3"}`).Is(http.StatusOK, `{"deleted":1}`)
	for topic, data := range map[string][]string{
		"orders": {"o1"}, "cache": {"m1"}, "scratch": {"e1"}, "capped": {"c1", "c2", "c3", "c4"}, "local": {"on n1"}, "gone": {"g1"},
	} {
		appendSample(n, topic, "", sampleData(data...)...)
	}
	peer.Stop()
	n.Stop()
	return n.Dir
}

// writeCheckpointedSample adds entries to Raft's log, a sender's frames, jobs, a sealed
// segment with its index, and ledgers in the archive.
func writeCheckpointedSample(t *testing.T, n *harness.Node, archive string) {
	n.Do("PUT /v0/topics/local", `{"priority":7}`).Is(http.StatusOK, "")
	n.Create("topics/jobs", `{"type":"queue","durability":"fsync","leases_durable":true}`)
	appendSample(n, "jobs", "", sampleData("done", "leased", "lapsed", "nacked", "fresh")...)
	s, err := sender.FromConfig(t.Context(), senderConf("", n))
	harness.Must(t, err)
	sendSample(t, s, "frames", sampleData("f1", "f2")...)
	harness.Must(t, s.Close(t.Context()))

	n.Create("topics/sifted", `{}`)
	for _, name := range []string{"s1", "s2", "s3", "s4"} {
		appendSample(n, "sifted", sampleArchived, fmt.Sprintf(`{"data":%q,"tag":%[1]q}`, name))
	}
	n.Restart()
	n.Do("POST /v0/topics/sifted/delete", `{"before_seq":3}`).Is(http.StatusOK, `{"deleted":2}`)
	for _, pattern := range []string{n.Dir + "/records/segments/*.idx", archive + "/ledgers/*-b"} {
		n.Await(func() error {
			holdsSample(n, "sifted", sampleData("s3", "s4")...)
			if found, _ := filepath.Glob(pattern); len(found) == 0 {
				return fmt.Errorf("there is no %s", pattern)
			}
			return nil
		})
	}
}

// writeTailSample gives leases, makes changes that only the WAL has, and kills the node.
func writeTailSample(t *testing.T, n *harness.Node, notes *sampleNotes) {
	claim := func(ms int) string {
		return n.Do("POST /v0/topics/jobs/claim", `{"node":"worker","lease_ms":`+strconv.Itoa(ms)+`}`).Counts("claimed", 1).String("claimed.0.lease_id")
	}
	const day = 86_400_000
	claim(day)
	before := sampleSnapshot(t, n)
	notes.Lease = claim(day)
	claim(day)
	claim(day)
	n.Do("POST /v0/topics/jobs/ack", `{"node":"worker","seqs":[1]}`).Is(http.StatusOK, `{"acked":1}`)
	n.Do("POST /v0/topics/jobs/extend", `{"node":"worker","seqs":[3],"lease_ms":100}`).Is(http.StatusOK, `{"extended":1}`)
	n.Do("POST /v0/topics/jobs/nack", `{"node":"worker","seqs":[4]}`).Is(http.StatusOK, `{"nacked":1}`)

	n.Do("DELETE /v0/topics/gone", "").Is(http.StatusOK, `{"deleted":true}`)
	n.Create("topics/newest", `{}`)
	appendSample(n, "cache", "", sampleData("m2")...)
	appendSample(n, "newest", "", sampleData("n1")...)
	appendSample(n, "payments", sampleArchived+`"idempotency_key":"last",`, sampleP5, sampleP6)
	for _, tag := range []string{"eu:4", "us:6"} {
		n.Do("POST /v0/topics/payments/delete", `{"match":"`+tag+`"}`).Is(http.StatusOK, `{"deleted":1}`)
	}
	appendSample(n, "orders", sampleArchived, sampleData("o2")...) // the archive then has all before it too
	n.Kill()
	if !bytes.Equal(sampleSnapshot(t, n), before) {
		t.Fatal("a checkpoint has taken the WAL's tail; run this again on a quieter machine")
	}
}

func sampleSnapshot(t *testing.T, n *harness.Node) []byte {
	text, err := os.ReadFile(n.Files("records/snapshot-a")[0])
	harness.Must(t, err)
	return text
}

// sendSample flushes each record as a frame of its own.
func sendSample(t *testing.T, s *sender.Sender, topic string, records ...string) {
	for _, text := range records {
		var r struct {
			Data, Meta json.RawMessage
			Tag        string `json:"$tag"`
			Node       string `json:"$node"`
		}
		harness.Must(t, json.Unmarshal([]byte(text), &r))
		harness.Must(t, s.Send(t.Context(), topic, sender.Record(r)))
		harness.Must(t, s.Flush(t.Context()))
	}
}

// writeSpoolSample packs a slot that is in use, and so has a segment that is not sealed.
// It has frames of two runs, after one that was acknowledged.
func writeSpoolSample(t *testing.T, to string) {
	n, dir := harness.StartNode(t), t.TempDir()
	conf := senderConf("initial_connect_retry=async;close_flush_timeout_millis=0;sf_max_segment_bytes=2K;sender_id=till;sf_dir="+dir, n)
	open := func() *sender.Sender {
		s, err := sender.FromConfig(t.Context(), conf, sender.WithErrorHandler(func(error) {})) // it hears of the outage
		harness.Must(t, err)
		return s
	}
	closeUnsent := func(s *sender.Sender) {
		if _, unsent := errors.AsType[*sender.UnackedError](s.Close(t.Context())); !unsent {
			t.Error("the spool should have frames left")
		}
	}
	s := open()
	sendSample(t, s, "acknowledged", sampleData("a1")...)
	harness.Must(t, s.Drain(t.Context()))
	n.Kill()
	sendSample(t, s, "payments", sampleP1, sampleP2)
	sendSample(t, s, "orders", sampleData(numbered("o", 40)...)...)
	closeUnsent(s)

	s = open()
	defer closeUnsent(s)
	sendSample(t, s, "payments", sampleP3)
	packSample(t, dir, to, "till/lock", "till/pid")
}

func packSample(t *testing.T, dir, to string, without ...string) {
	var packed bytes.Buffer
	w, files := zip.NewWriter(&packed), os.DirFS(dir)
	harness.Must(t, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || slices.Contains(without, name) {
			return err
		}
		data, err := fs.ReadFile(files, name)
		if err != nil {
			return err
		}
		into, err := w.Create(name)
		if err == nil {
			_, err = into.Write(data)
		}
		return err
	}))
	harness.Must(t, w.Close())
	harness.Must(t, os.WriteFile(to, packed.Bytes(), 0o600))
}
