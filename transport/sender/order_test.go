package sender

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/transport/qwp"
)

// startNode is a host with an id, which takes frames if it likes what the sender asks of it.
func startNode(t *testing.T, id qwp.NodeID, meets func(qwp.Follows) bool) *host {
	return startHost(t, func(v *visit) {
		if v.follows.Node == 0 || v.follows.Node == id || meets(v.follows) {
			acceptAll(v)
		} else if v.next() {
			_ = v.Close(qwp.CloseBehind, "behind")
		}
	}).set(names(id))
}

func names(id qwp.NodeID) func(http.ResponseWriter) bool {
	return func(w http.ResponseWriter) bool {
		w.Header().Set(qwp.HeaderNode, id.String())
		return true
	}
}

func cutOff(qwp.Follows) bool         { return false }
func withMajority(f qwp.Follows) bool { return f.OrMajority }

func patiently(c *config) { c.detour = patience }

// sendOnce is one life of a producer, which never pauses between rounds.
func sendOnce(t *testing.T, dir, data string, hosts ...*host) {
	t.Helper()
	conf := "ws::reconnect_initial_backoff_millis=9999999;sf_dir=" + dir + ";"
	for _, h := range hosts {
		conf += "addr=" + h.addr + ";"
	}
	p, err := tryProducer(t, conf, patiently)
	must(t, err)
	must(t, p.frames(data).drain())
	must(t, p.Close(bounded(t)))
	if heard := p.heard(); heard != nil {
		t.Errorf("the handler got %v", heard)
	}
}

func TestASenderAsksForLessOfItsHostsOnlyWhenNoneHasMore(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	previous, major, minor := startNode(t, 1, cutOff), startNode(t, 2, withMajority), startNode(t, 3, cutOff)
	sendOnce(t, dir, "1", previous)
	sendOnce(t, dir, "2", minor, major, previous)
	previous.has(t, "1 2")
	sendOnce(t, dir, "3", minor, major)
	major.has(t, "3")
	sendOnce(t, dir, "4", minor)
	minor.has(t, "4")
}

func TestWhenItsNodeFailsASenderSettlesForAMajorityAtOnce(t *testing.T) {
	t.Parallel()
	dying := startHost(t, func(v *visit) {
		v.next()
		v.accept()
		v.next()
	}).set(names(1))
	minor, major := startNode(t, 2, cutOff), startNode(t, 3, withMajority)
	p, err := tryProducer(t, "ws::addr="+dying.addr+","+minor.addr+","+major.addr+";"+quickly, patiently)
	must(t, err)
	must(t, p.frames("1").drain())
	must(t, p.frames("2").drain())
	major.has(t, "2")
	if visits := []int{dying.visited(), minor.visited(), major.visited()}; !slices.Equal(visits, []int{1, 1, 1}) {
		t.Errorf("the hosts had %v visits", visits)
	}
}

func TestAMajorityIsAskedForAlsoWhenThePreviousNodeFailsLateInARound(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	previous, major, minor := startNode(t, 1, cutOff), startNode(t, 2, withMajority), startNode(t, 3, cutOff)
	sendOnce(t, dir, "1", previous)
	previous.mu.Lock()
	previous.play = func(v *visit) { v.next() }
	previous.mu.Unlock()
	sendOnce(t, dir, "2", minor, major, previous)
	major.has(t, "2")
}

func TestAHostThatHangsGetsOnlyAMomentWhileAnotherWouldDo(t *testing.T) {
	t.Parallel()
	dir, release := t.TempDir(), make(chan struct{})
	previous, major := startNode(t, 1, cutOff), startNode(t, 2, withMajority)
	defer close(release)
	sendOnce(t, dir, "1", previous)
	previous.set(func(http.ResponseWriter) bool {
		<-release
		return false
	})
	// The usual wait for a host would outlast the test's patience.
	p, err := tryProducer(t, "ws::addr="+major.addr+","+previous.addr+";sf_dir="+dir, func(c *config) { c.silence = 2 * patience })
	must(t, err)
	must(t, p.frames("2").drain())
	major.has(t, "2")
}

func TestADrainerDoesNotTakeADeclineForAnOutage(t *testing.T) {
	t.Parallel()
	dir, minor := t.TempDir(), startNode(t, 2, cutOff)
	slot := filepath.Dir(leaveSlot(t, dir, "orphan", "1"))
	must(t, os.WriteFile(filepath.Join(slot, "previous"), []byte("0000000000000001\n"), 0o600))
	p := newProducer(t, minor, "drain_orphans=on;sf_dir="+dir, scanOften)
	eventually(t, "the orphan is drained", func() bool { return p.Stats().OrphansDrained == 1 })
	minor.has(t, "1")
}

func TestAnUnreadableTrailIsNone(t *testing.T) {
	t.Parallel()
	dir, h := t.TempDir(), startNode(t, 1, cutOff)
	for i, text := range []string{"", "00000000", "\x00\xff\r\n", "000000000000000g\n"} {
		sendOnce(t, dir, "0", h)
		must(t, os.WriteFile(filepath.Join(dir, "default", "previous"), []byte(text), 0o600))
		sendOnce(t, dir, "0", h)
		if got := h.visited(); got != 2*(i+1) {
			t.Fatalf("after %q the host has had %d visits", text, got)
		}
	}
}
