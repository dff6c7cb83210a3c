package sender

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// leaveSlot leaves a slot with a frame for each piece of data, and returns its segment.
func leaveSlot(t *testing.T, dir, id string, data ...string) string {
	away := startHost(t, acceptAll).set(answers(503))
	_ = as[*UnackedError](t, newProducer(t, away, "initial_connect_retry=async;sf_dir="+dir+";sender_id="+id).frames(data...).abandon())
	return filepath.Join(dir, id, "0000000000000001.seg")
}

func replaceIn(t *testing.T, path, old, with string) {
	data, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, bytes.Replace(data, []byte(old), []byte(with), 1), 0o600))
}

func scanOften(c *config) { c.scanInterval = time.Millisecond }

func TestAnOrphanThatCanNeverDrainIsMarkedAndPassedBy(t *testing.T) {
	t.Parallel()
	h, dir := startHost(t, acceptAll), t.TempDir()
	replaceIn(t, leaveSlot(t, dir, "damaged", "1", `"victim"`, "2"), "victim", "VICTIM")
	const first, second = "\x01\x00\x00\x00\xfe\xff\xff\xff", "\x02\x00\x00\x00\xfd\xff\xff\xff"
	newer := leaveSlot(t, dir, "newer", "3")
	replaceIn(t, newer, first, second)

	p := newProducer(t, h, "drain_orphans=on;sf_dir="+dir, scanOften)
	eventually(t, "both have failed", func() bool { return p.Stats().OrphansFailed == 2 })
	h.has(t, "1 2")
	_ = awaitReport[*OrphanError](p)
	if kept, _ := os.ReadFile(awaitReport[*DamageError](p).Saved); !bytes.Contains(kept, []byte("VICTIM")) {
		t.Errorf("the damage kept is %q", kept)
	}
	slots, err := Slots(dir)
	if must(t, err); len(slots) != 3 || !strings.Contains(slots[0].Failed, "damaged") || slots[0].DamagedRanges != 1 ||
		!slots[1].Locked || !strings.Contains(slots[2].Failed, "version 2") || slots[2].Err == nil {
		t.Fatalf("%+v", slots)
	}

	replaceIn(t, newer, second, first)
	for i, id := range []string{"x", "y"} { // each is found by a later scan, which has passed the marked slot
		must(t, os.Rename(filepath.Dir(leaveSlot(t, t.TempDir(), id, "4")), filepath.Join(dir, id)))
		eventually(t, "a new orphan is drained", func() bool { return p.Stats().OrphansDrained == int64(i+1) })
	}
	h.has(t, "1 2 4 4")
	must(t, newProducer(t, h, "sender_id=newer;sf_dir="+dir).Close(bounded(t)))
	if h.has(t, "1 2 4 4 3"); fileExists(filepath.Join(dir, "newer", ".failed")) {
		t.Error("the slot's owner has left the mark")
	}
}

func fileExists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestADrainerGivesTheSlotBackInAnOutage(t *testing.T) {
	t.Parallel()
	outage := make(chan struct{})
	h, dir := startHost(t, func(v *visit) {
		select {
		case <-outage:
			acceptAll(v)
		default:
			v.CloseRead(v.ctx)
			select {
			case <-outage:
			case <-v.ctx.Done():
			}
		}
	}), t.TempDir()
	leaveSlot(t, dir, "restarting", "1")
	p := newProducer(t, h, "drain_orphans=on;sf_dir="+dir, scanOften)
	eventually(t, "the slot is adopted", func() bool { return h.visited() > 1 })
	h.set(answers(503))
	close(outage)
	eventually(t, "it is given back", func() bool { return !p.Stats().Connected && p.Stats().OrphansDraining == 0 })

	owner := newProducer(t, h, "initial_connect_retry=async;sender_id=restarting;sf_dir="+dir)
	h.set(nil)
	must(t, owner.drain())
	if h.has(t, "1"); p.Stats().OrphansFailed != 0 {
		t.Errorf("%+v", p.Stats())
	}
}
