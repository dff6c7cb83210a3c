package test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

const smallDisk = 48 << 20

// filling writes to a topic, and knows just what it must hold.
type filling struct {
	t      *testing.T
	node   *harness.Node
	random *rand.Rand
	held   []string
}

func newFilling(t *testing.T, class string) (f *filling, disk string) {
	disk, n := harness.SmallDisk(t, smallDisk), harness.NewNode(t, "--wal-shards", "2")
	n.Dir = filepath.Join(disk, "data")
	n.Start()
	n.Create("topics/bulk", `{"durability":"`+class+`"}`)
	return &filling{t: t, node: n, random: harness.Random(t)}, disk
}

// write reports whether the disk had room.
func (f *filling) write() bool {
	f.t.Helper()
	data := noise(f.random, 100_000)
	_, err := f.node.Append("bulk", harness.Batch{Records: []harness.Record{{Data: data}}})
	if refusal, ok := errors.AsType[*harness.Refusal](err); ok && refusal.Status == 507 && refusal.Code == "disk_full" {
		return false
	}
	harness.Must(f.t, err)
	f.held = append(f.held, data)
	return true
}

func (f *filling) untilFull() {
	f.t.Helper()
	for f.write() {
		if len(f.held)*100_000 > 2*smallDisk {
			f.t.Fatal("the node has acknowledged more than the disk can hold")
		}
	}
}

func (f *filling) untilRoom() {
	f.t.Helper()
	harness.Eventually(f.t, func() error {
		if !f.write() {
			files, _ := harness.Tool("find", f.node.Dir, "-type", "f", "-printf", "%k KiB %P\n")
			return fmt.Errorf("the disk is full, with\n%s", files)
		}
		return nil
	})
}

func (f *filling) check() {
	f.t.Helper()
	log := f.node.ReadAll("bulk", harness.Query{})
	if log.Tombstones != nil || harness.Difference(log.Data(), f.held) != nil {
		f.t.Fatalf("there are %d records and the tombstones %+v, want the %d that were acknowledged", len(log.Records), log.Tombstones, len(f.held))
	}
}

func TestAFullDiskRefusesWritesUntilADeleteMakesRoom(t *testing.T) {
	t.Parallel()
	for _, class := range []string{"disk", "fsync"} {
		t.Run(class, func(t *testing.T) {
			t.Parallel()
			f, _ := newFilling(t, class)
			n := f.node
			f.untilFull()
			f.check()
			n.Kill()
			n.Start()
			f.check()
			f.untilFull()

			last := n.ReadAll("bulk", harness.Query{}).Records[len(f.held)-1]
			n.Do("POST /v0/topics/bulk/delete", fmt.Sprintf(`{"before_seq":%d}`, last.Seq)).Is(200, `{"count":1}`)
			f.held = []string{last.Data}
			for range 100 { // more than a little room that was left over would take
				f.untilRoom()
			}
			n.Kill()
			n.Start()
			f.check()
			n.Stop()
			n.Offline("check").Exits(0)
		})
	}
}

func TestADiskThatAnotherProgramFilledIsUsedAgainOnceItHasRoom(t *testing.T) {
	t.Parallel()
	f, disk := newFilling(t, "fsync")
	n := f.node
	f.untilRoom()
	filler := filepath.Join(disk, "filler")
	if err := os.WriteFile(filler, make([]byte, smallDisk), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gives %v", err)
	}
	f.untilFull()
	f.check()
	harness.Must(t, n.Ready())
	n.AwaitReply("GET /v0/topics/bulk", fmt.Sprintf(`{"count":%d}`, len(f.held)))

	harness.Must(t, os.Remove(filler))
	f.untilRoom()
	n.Write("new-topic", "", "the catalog works too")
	if full, failed := n.Metric("topics_disk_full"), n.Metric("topics_wal_read_only"); full != 0 || failed != 0 {
		t.Errorf("disk_full is %v and wal_read_only is %v", full, failed)
	}
	n.Kill()
	n.Start()
	f.check()
}
