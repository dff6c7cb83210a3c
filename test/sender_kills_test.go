package test

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/test/harness"
)

func TestAMillionRecordsOutliveKillsOfTheProducerAndOfEachNode(t *testing.T) {
	t.Parallel()
	const total, stage = 1_000_000, 110_000
	c, p := harness.StartCluster(t, 3), newProducer(t, "numbers")
	c.AwaitWhole()
	// The spool holds less than a stage, so the producer cannot get far ahead of the
	// nodes, and each kill finds frames under way.
	conf := "request_durable_ack=quorum;initial_connect_retry=on;sf_max_total_bytes=512K;sf_dir=" + t.TempDir()
	midStage := func() {
		from := p.flushed()
		p.sendUpTo(min(from+stage, total), 500).awaitFlushed(min(from+stage/3, total))
	}
	for i, victim := range c.Nodes {
		p.start(senderConf(conf, slices.Concat(c.Nodes[i:], c.Nodes[:i])...))
		midStage()
		victim.Kill() // the producer's host
		midStage()
		p.kill().start(senderConf(conf, slices.Concat(c.Nodes[i:], c.Nodes[:i])...))
		victim.Launch()
		midStage()
		p.kill()
		victim.Await(victim.Ready)
	}
	p.start(senderConf(conf, c.Nodes...)).sendUpTo(total, 500).finish()

	first := p.check(c.Nodes[0])
	for _, n := range c.Nodes[1:] {
		if got := p.check(n); !slices.Equal(got, first) {
			t.Errorf("the lives reach %v on %s, and %v on the first node", got, n.Name, first)
		}
	}
	if last := first[len(first)-1]; last != total {
		t.Errorf("the last record is %d", last)
	}
}

func TestAProducerKilledAroundRotationsAndTrimsAlwaysReopens(t *testing.T) {
	t.Parallel()
	n, p, random, dir := harness.StartNode(t), newProducer(t, "numbers"), harness.Random(t), t.TempDir()
	// A segment holds one or two frames, so the producer does little but make,
	// seal and remove them.
	conf := senderConf("sf_max_segment_bytes=1K;sf_max_total_bytes=16K;sf_dir="+dir+";sf_durability=", n)
	for life := range 30 {
		p.start(conf + []string{"memory", "periodic", "flush"}[life%3])
		p.sendUpTo(endlessly, 25+random.IntN(20)).awaitFlushed(p.flushed() + random.IntN(1000)).kill()
	}
	p.start(conf + "flush").finish().check(n)
	if count, _ := spoolFiles(t, dir); count != 0 {
		t.Errorf("%d segments are left", count)
	}
}

func TestAFrozenNodeIsLeftWithinTenSecondsAndItsLateWritesShowOnce(t *testing.T) {
	t.Parallel()
	c, p := harness.StartCluster(t, 3), newProducer(t, "numbers")
	c.AwaitWhole()
	// The second host tells when it is tried, whatever the load on the nodes.
	next := newSenderRelay(t, c.Nodes[1])
	p.start(senderConf("request_durable_ack=quorum;addr="+next.addr, c.Nodes[0])).sendUpTo(1000, 100).awaitFlushed(1000)
	c.Nodes[2].AwaitRecords("numbers", harness.Query{}, 1000)

	// Its kernel goes on accepting connections, and takes what is sent on them.
	c.Nodes[0].Freeze()
	froze := time.Now()
	p.sendUpTo(2000, 100)
	newcomersNext := newSenderRelay(t, c.Nodes[1])
	senderOpen(t, senderConf("initial_connect_retry=async;addr="+newcomersNext.addr, c.Nodes[0]))
	for _, relay := range []*senderRelay{next, newcomersNext} {
		p.Await(func() error {
			if relay.first.Load() == nil {
				return errors.New("the next host has not been tried")
			}
			return nil
		})
		if took := relay.first.Load().Sub(froze); took > 10*time.Second {
			t.Errorf("the next host was tried after %v", took)
		}
	}
	p.sendUpTo(3000, 100).finish()
	c.Nodes[0].Signal(syscall.SIGCONT) // and now it reads the frames that it was sent
	for _, n := range c.Nodes {
		p.check(n)
	}
}

func TestQuorumAcksHoldAProducerBackWhileThereIsNoMajority(t *testing.T) {
	t.Parallel()
	c, p := harness.StartCluster(t, 3), newProducer(t, "numbers")
	c.AwaitWhole()
	dir := t.TempDir()
	p.start(senderConf("request_durable_ack=quorum;sf_append_deadline_millis=100;sf_max_total_bytes=64K;sf_dir="+dir, c.Nodes...))
	p.sendUpTo(20_000, 100).awaitFlushed(5000)
	c.Nodes[0].Stop()
	p.awaitFlushed(20_000)
	c.Nodes[1].Kill()
	p.sendUpTo(40_000, 100).awaitTold("SpoolFullError")
	if flushed := p.flushed(); flushed > 25_000 {
		t.Fatalf("with no majority the spool has made room for up to %d", flushed)
	}
	c.Nodes[0].Start()
	p.finish()
	c.Nodes[1].Start()
	for _, n := range c.Nodes {
		p.check(n)
	}
}
