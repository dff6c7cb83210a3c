package test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
	"github.com/topicmesh/topicmesh/transport/sender"
)

const senderOffline = "initial_connect_retry=async;sf_append_deadline_millis=50;"

func TestWithNoServerAProducerFillsItsSpoolIsToldSoAndDrainsLater(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	producers := []*producer{newProducer(t, "memory"), newProducer(t, "disk")}
	for i, conf := range []string{"", "sf_dir=" + t.TempDir()} {
		p := producers[i].start(senderConf(senderOffline+"sf_max_total_bytes=64K;"+conf, n)).sendUpTo(20_000, 100)
		p.awaitTold("*sender.SpoolFullError: the spool is full, and the server has been away since")
		if flushed := p.flushed(); flushed < 2000 || flushed > 6000 {
			t.Fatalf("%d records have filled the spool", flushed)
		}
	}
	n.Start()
	for _, p := range producers {
		p.finish().check(n)
	}
}

func TestAFullSpoolReopensWithFewFilesKeepsItsCapAndDrains(t *testing.T) {
	t.Parallel()
	const most = 300 << 10
	n, p, dir := harness.NewNode(t), newProducer(t, "numbers"), t.TempDir()
	conf := senderConf(senderOffline+"sf_max_segment_bytes=1K;sf_max_total_bytes=300K;sf_dir="+dir, n)
	p.start(conf).sendUpTo(endlessly, 30).awaitTold("SpoolFullError").kill()

	p.launcher = []string{"sh", "-c", `ulimit -n 20 && exec "$@"`, "sh"}
	p.start(conf).sendUpTo(p.flushed()+20_000, 30).awaitTold("SpoolFullError")
	if count, size := spoolFiles(t, dir); count < 200 || size > most || size < most-2048 {
		t.Fatalf("the spool has %d segments of %d bytes", count, size)
	}
	n.Start()
	if p.finish().check(n); strings.Contains(p.Stderr(), "DiskError") {
		t.Error(p.Stderr())
	}
}

func TestASpoolDrainsToANewAddressAndItsSpaceComesBack(t *testing.T) {
	t.Parallel()
	old, n, p, dir := harness.NewNode(t), harness.StartNode(t), newProducer(t, "numbers"), t.TempDir()
	conf := senderOffline + "sf_max_segment_bytes=64K;sf_dir=" + dir
	p.start(senderConf(conf, old)).sendUpTo(50_000, 1000).awaitFlushed(50_000).kill()
	if count, _ := spoolFiles(t, dir); count < 10 {
		t.Fatalf("the spool has %d segments", count)
	}
	p.start(senderConf(conf, n)).Await(func() error {
		if count, _ := spoolFiles(t, dir); count > 0 {
			return fmt.Errorf("%d segments are left", count)
		}
		return nil
	})
	p.finish().check(n)
}

func TestAProducerOutlastsAFullDisk(t *testing.T) {
	t.Parallel()
	disk, n, p := harness.SmallDisk(t, 1<<20), harness.StartNode(t), newProducer(t, "numbers")
	p.start(senderConf("sf_max_segment_bytes=64K;sf_dir="+disk, n)).sendUpTo(1000, 100).awaitFlushed(1000)
	filler := filepath.Join(disk, "filler")
	if os.WriteFile(filler, make([]byte, 1<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	// The segment in use was allocated in time. A record that needs more is the first to fail.
	p.sendUpTo(3000, 100).awaitFlushed(3000)
	n.Stop()
	p.sendUpTo(50_000, 100).awaitTold("no space left on device")
	harness.Must(t, os.Remove(filler))
	n.Start()
	p.finish().check(n)
}

func TestDrainingResumesUnaidedWhenASegmentCanBeReadAgain(t *testing.T) {
	t.Parallel()
	n, p, dir := harness.NewNode(t), newProducer(t, "numbers"), t.TempDir()
	p.start(senderConf(senderOffline+"sf_max_segment_bytes=4K;sf_dir="+dir, n)).sendUpTo(5000, 100).awaitFlushed(5000)
	segment, away := filepath.Join(dir, "default", "0000000000000005.seg"), filepath.Join(dir, "away")
	harness.Must(t, errors.Join(os.Rename(segment, away), os.Mkdir(segment, 0o700)))
	n.Start()
	p.awaitTold("is a directory")
	harness.Must(t, errors.Join(os.Remove(segment), os.Rename(away, segment)))
	n.AwaitRecords("numbers", harness.Query{}, 5000)
	p.finish().check(n)
}

func TestASlotsLockNamesItsHolderAndDiesWithIt(t *testing.T) {
	t.Parallel()
	conf := senderConf(senderOffline+"sf_dir="+t.TempDir(), harness.NewNode(t))
	holder := newProducer(t, "t").start(conf)
	newProducer(t, "t").launch(conf).Exits(1, fmt.Sprintf("is in use by process %d;", holder.PID()))
	holder.kill().start(conf)
}

// senderOrphans leaves the slots dead0, dead1 and so on, each with a topic of that name.
func senderOrphans(t *testing.T, dir string, count int) (dead []*producer) {
	conf := senderConf(senderOffline+"sf_max_segment_bytes=16K;sf_dir="+dir+";sender_id=", harness.NewNode(t))
	for i := range count {
		name := fmt.Sprint("dead", i)
		dead = append(dead, newProducer(t, name).launch(conf+name).sendUpTo(2000, 100))
	}
	for _, p := range dead {
		p.awaitFlushed(2000).kill()
	}
	return dead
}

// senderSquatter is a live producer in the slot "alive" that can reach no node.
func senderSquatter(t *testing.T, dir string) *producer {
	conf := senderConf(senderOffline+"sender_id=alive;sf_dir="+dir, harness.NewNode(t))
	return newProducer(t, "alive").start(conf).sendUpTo(10, 10).awaitFlushed(10)
}

func TestOneSurvivorDrainsEightOrphansFourAtATimeAndLeavesALockedSlot(t *testing.T) {
	t.Parallel()
	n, dir := harness.StartNode(t), t.TempDir()
	dead, relay := senderOrphans(t, dir, 8), newSenderRelay(t, n)
	senderSquatter(t, dir)
	slots := func(match func(sender.Slot) bool) (count int) {
		all, err := sender.Slots(dir)
		harness.Must(t, err)
		for _, s := range all {
			if strings.HasPrefix(s.ID, "dead") && match(s) {
				count++
			}
		}
		return count
	}

	relay.hold.Lock()
	s, err := sender.FromConfig(t.Context(), "ws::addr="+relay.addr+";drain_orphans=on;sender_id=survivor;sf_dir="+dir)
	harness.Must(t, err)
	defer s.Close(t.Context())
	harness.Eventually(t, func() error {
		if got := relay.accepted.Load(); got < 5 {
			return fmt.Errorf("there are %d connections, want the survivor's and four more", got)
		}
		return nil
	})
	harness.Must(t, s.Send(t.Context(), "own", sender.Record{Data: []byte(`"x"`)}))
	harness.Must(t, s.Drain(t.Context())) // which drainers do not hold up
	if locked := slots(func(s sender.Slot) bool { return s.Locked }); locked > 4 {
		t.Errorf("%d slots are being drained", locked)
	}
	relay.hold.Unlock()

	harness.Eventually(t, func() error {
		stats := s.Stats()
		if stats.OrphansDraining > 4 {
			t.Fatalf("%+v", stats)
		} else if stats.OrphansDrained != 8 {
			return fmt.Errorf("%+v", stats)
		}
		return nil
	})
	for _, p := range dead {
		p.check(n)
	}
	n.Do("GET /v0/topics/alive", "").Fails(404, "topic_not_found")
	if left := slots(func(s sender.Slot) bool { return s.Frames > 0 || s.Failed != "" }); left > 0 {
		t.Errorf("%d slots are not drained", left)
	}
}

func TestTheSpoolCommandsListAndDrainWhatProducersLeft(t *testing.T) {
	t.Parallel()
	n, dir := harness.NewNode(t), filepath.Join(t.TempDir(), "a;b")
	n.Env, n.Secret = []string{"TOPICS_API_KEYS=k;ey"}, "k;ey"
	escaped := strings.ReplaceAll(dir, ";", ";;")
	dead, alive := senderOrphans(t, escaped, 3), senderSquatter(t, escaped)
	harness.Must(t, os.WriteFile(filepath.Join(dir, "dead2", ".failed"), []byte("a reason\n"), 0o600))
	prints := func(p *harness.Process, words ...string) {
		t.Helper()
		for _, want := range words {
			if got := strings.Join(strings.Fields(p.Stdout()), " "); !strings.Contains(got, want) {
				t.Errorf("%s lacks %q in\n%s", p, want, p.Stdout())
			}
		}
	}
	prints(harness.Run(t, "spool", "ls", dir).Exits(0),
		"alive locked 10 1 ", fmt.Sprint("process ", alive.PID()), "dead0 orphaned 2000 ", "dead2 failed 2000 ", "a reason")
	harness.Run(t, "spool", "ls", filepath.Join(dir, "missing")).Exits(1, "no such file")
	harness.Run(t, "spool", "drain", dir, "--conf", "ws::addr=127.0.0.1:1;sf_dir=x").Exits(2, "sf_dir is given twice")
	harness.Run(t, "spool", "drain", dir, "nobody", "--url", n.URL).Exits(1, `no slot "nobody"`)
	prints(harness.Run(t, "spool", "drain", dir, "--url", n.URL).Exits(1), "dead0: failed", "connection refused")

	n.Start()
	prints(harness.Run(t, "spool", "drain", dir, "--url", n.URL).Exits(1), "refused the token")
	prints(harness.Run(t, "spool", "drain", dir, "--url", n.URL, "--token", n.Secret).Exits(0),
		"alive: skipped", "dead0: drained, 2000 records", "dead1: drained, 2000 records", "dead2: skipped")
	prints(harness.Run(t, "spool", "drain", dir, "dead2", "alive", "--json", "--token", n.Secret, "--conf", senderConf("request_durable_ack=quorum", n)).Exits(1),
		`"sender_id": "alive", "outcome": "failed"`, `"sender_id": "dead2", "outcome": "drained", "records": 2000`)
	for _, p := range dead {
		p.check(n)
	}
	prints(harness.Run(t, "spool", "ls", dir, "--json").Exits(0), `"sender_id": "dead2", "state": "empty", "records": 0`)
}
