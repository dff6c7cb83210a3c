package test

import (
	"archive/zip"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// samplesDir has a folder for each version of the stored formats, with files that
// TestWriteFormatSamples made at the time. They are never changed.
const samplesDir = "testdata/formats"

// sampleNotes is what a client kept from the time when the samples were written.
type sampleNotes struct {
	Cursor     string          `json:"cursor"`      // in payments, after p2
	Time       int64           `json:"time"`        // of p1
	Origin     json.RawMessage `json:"origin"`      // of p2, which another node took
	Lease      string          `json:"lease"`       // on the job "leased"
	TwinCursor string          `json:"twin_cursor"` // of a reader who has had the twins that "member" hides
}

const (
	sampleP1 = `{"$tag":"eu:1","$node":"till-1","data":{"p":1,"note":"café"},"meta":{"trace":"t1"}}`
	sampleP2 = `{"$tag":"eu:2","$node":"till-2","data":{"p":2}}`
	sampleP3 = `{"$tag":"us:3","data":{"p":3}}`
	sampleP5 = `{"$tag":"eu:5","data":{"p":5}}`
	sampleP6 = `{"$tag":"us:6","data":{"p":6}}`

	sampleCentury = "3153600000000" // in ms; nothing in the samples lapses sooner, but for leases
)

// sampleP4 is long enough for its block of a segment to be compressed.
var sampleP4 = `{"$tag":"eu:4","data":{"p":4,"memo":"` + strings.Repeat("and so on ", 200) + `"}}`

func eachSample(t *testing.T, test func(t *testing.T, dir string)) {
	t.Parallel()
	versions, err := os.ReadDir(samplesDir)
	if len(versions) == 0 {
		t.Fatalf("there are no samples: %v", err)
	}
	for _, version := range versions {
		t.Run(version.Name(), func(t *testing.T) { test(t, filepath.Join(samplesDir, version.Name())) })
	}
}

func unpackSample(t *testing.T, dir, name string) string {
	t.Helper()
	packed, err := zip.OpenReader(filepath.Join(dir, name+".zip"))
	harness.Must(t, err)
	defer packed.Close()
	into := filepath.Join(t.TempDir(), name)
	harness.Must(t, os.CopyFS(into, packed))
	return into
}

func readSampleNotes(t *testing.T, dir string) (notes sampleNotes) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, "notes.json"))
	harness.Must(t, err)
	harness.Must(t, json.Unmarshal(text, &notes))
	return notes
}

func sampleRecords(records ...string) string { return `"records":[` + strings.Join(records, ",") + `]` }

// sampleData is records that have these strings for their data.
func sampleData(data ...string) (records []string) {
	for _, text := range data {
		records = append(records, fmt.Sprintf(`{"data":%q}`, text))
	}
	return records
}

// holdsSample checks the first page of a topic.
func holdsSample(n *harness.Node, topic string, records ...string) {
	n.Do("POST /v0/topics/"+topic+"/diff", `{"include_tags":true}`).Is(http.StatusOK, "{"+sampleRecords(records...)+"}")
}

// checkArchivedSample checks what a node has from the data directory and from the archive alike.
func checkArchivedSample(n *harness.Node, notes sampleNotes) {
	n.Do("GET /v0/topics", "").Is(http.StatusOK, `{"topics":[
		{"topic":"audit"}, {"topic":"cache","durability":"memory"}, {"topic":"capped"}, {"topic":"frames"},
		{"topic":"jobs","type":"queue"}, {"topic":"local"}, {"topic":"newest"}, {"topic":"orders","durability":"disk"},
		{"topic":"payments","durability":"fsync"}, {"topic":"scratch","durability":"ephemeral","count":0}, {"topic":"sifted"}]}`)
	n.Do("GET /v0/topics/local", "").Is(http.StatusOK, `{"config":{"mirror":"none","priority":7,"ttl_ms":`+sampleCentury+`}}`)
	n.Do("GET /v0/routers", "").Is(http.StatusOK, `{"routers":[{"router":"europe","source":"payments","dest":"audit","filter":["tag","Glob","eu:*"]}]}`)

	holdsSample(n, "payments", sampleP1, sampleP2, sampleP5)
	holdsSample(n, "audit", sampleP1, sampleP2, sampleP4, sampleP5)
	holdsSample(n, "orders", sampleData("o1", "o2")...)
	holdsSample(n, "local", sampleData("on n1")...)
	holdsSample(n, "frames", sampleData("f1", "f2")...)
	holdsSample(n, "newest", sampleData("n1")...)
	holdsSample(n, "jobs", sampleData("leased", "lapsed", "nacked", "fresh")...)
	holdsSample(n, "capped", sampleData("c3", "c4")...)
	holdsSample(n, "sifted", sampleData("s3", "s4")...)
	n.Do("POST /v0/topics/sifted/delete", `{"match":"s4"}`).Is(http.StatusOK, `{"deleted":1,"count":1}`)

	n.Do("POST /v0/topics/payments/diff", `{"limit":2,"include_origin":true}`).
		Is(http.StatusOK, fmt.Sprintf(`{"records":[{"$ts":%d},{"$origin":%s}],"tombstone":null}`, notes.Time, notes.Origin))
	n.Do("POST /v0/topics/payments/diff", fmt.Sprintf(`{"cursor":%q,"include_tags":true}`, notes.Cursor)).
		Is(http.StatusOK, `{"tombstone":null,`+sampleRecords(sampleP5)+`}`)
	for _, key := range []string{"first", "last"} {
		n.Do("POST /v0/topics/payments", `{"records":[{"data":0}],"idempotency_key":"`+key+`"}`).Is(http.StatusOK, `{"deduped":true}`)
	}
	// The router goes on from where it was.
	const next = `{"$tag":"eu:7","data":{"p":7}}`
	n.Do("POST /v0/topics/payments", "{"+sampleRecords(next)+"}").Is(http.StatusOK, `{"deduped":false}`)
	n.Do("GET /v0/topics/audit", "").Is(http.StatusOK, `{"count":5}`)
}

func checkDirectorySample(t *testing.T, dir string) {
	n, notes := harness.NewNode(t), readSampleNotes(t, dir)
	n.Name, n.Dir = "n1", unpackSample(t, dir, "node")
	n.Offline("check").Exits(0)
	n.Start()
	n.Do("POST /v0/topics/payments/diff", "").Is(http.StatusOK, `{"records":[{"$seq":1},{"$seq":2},{"$seq":5}],"head_seq":6}`)
	n.Do("POST /v0/topics/capped/diff", "").Is(http.StatusOK, `{"tombstone":{"gap_from":1,"gap_to":2,"reason":"cap"}}`)
	// The samples are from another boot, which counts as a loss of power.
	n.Do("POST /v0/topics/orders/diff", `{"from_seq":2}`).Is(http.StatusOK, `{"records":[],"tombstone":{"gap_from":3,"reason":"restart"}}`)
	holdsSample(n, "cache", sampleData("m1", "m2")...)
	checkArchivedSample(n, notes)

	// Whether a lease has run out depends on the date. Its job counts as delivered either way.
	n.Do("POST /v0/topics/jobs/nack", fmt.Sprintf(`{"node":"worker","seqs":[2],"lease_ids":[%q]}`, notes.Lease)).Is(http.StatusOK, "")
	n.Do("POST /v0/topics/jobs/nack", `{"node":"worker","seqs":[3]}`).Is(http.StatusOK, `{"ready":4,"in_flight":0}`)
	n.Do("POST /v0/topics/jobs/claim", `{"node":"next","max":10}`).Is(http.StatusOK, `{"claimed":[
		{"$seq":2,"data":"leased","deliveries":2}, {"$seq":3,"data":"lapsed","deliveries":2},
		{"$seq":4,"data":"nacked","deliveries":2}, {"$seq":5,"data":"fresh","deliveries":1}]}`)
	n.Stop()
	n.Offline("check").Exits(0)
}

func checkArchiveSample(t *testing.T, dir string) {
	n := harness.NewNode(t)
	n.Offline("restore", "--name", n.Name, "--archive-url", "file://"+unpackSample(t, dir, "archive")).Exits(0)
	n.Start()
	checkArchivedSample(n, readSampleNotes(t, dir))
}

// checkRestoredSample starts a node that was restored and has not run, which takes its archive over.
func checkRestoredSample(t *testing.T, dir string) {
	n := harness.NewNode(t, "--archive-url", "file://"+unpackSample(t, dir, "archive"))
	n.Name, n.Dir = "n1", unpackSample(t, dir, "restored")
	n.Start()
	checkArchivedSample(n, readSampleNotes(t, dir))
	appendSample(n, "orders", sampleArchived, sampleData("o3")...)
}

func checkSpoolSample(t *testing.T, dir string) {
	n := harness.StartNode(t)
	for range 2 { // the frames keep their names, so the second copy adds nothing
		harness.Run(t, "spool", "drain", unpackSample(t, dir, "spool"), "--url", n.URL).Exits(0)
		holdsSample(n, "payments", sampleP1, sampleP2, sampleP3)
		holdsSample(n, "orders", sampleData(numbered("o", 40)...)...)
		n.Do("GET /v0/topics", "").Counts("topics", 2)
	}
}

func TestDataDirectoriesOfEveryReleaseAreRead(t *testing.T) { eachSample(t, checkDirectorySample) }

func TestArchivesOfEveryReleaseAreRestored(t *testing.T) { eachSample(t, checkArchiveSample) }

func TestRestoredDirectoriesOfEveryReleaseCarryOn(t *testing.T) { eachSample(t, checkRestoredSample) }

func TestSpoolsOfEveryReleaseAreDrained(t *testing.T) { eachSample(t, checkSpoolSample) }
