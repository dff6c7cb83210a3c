package cluster

import (
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func portOf(t *testing.T, addr string) int {
	_, digits, _ := net.SplitHostPort(addr)
	port, err := strconv.Atoi(digits)
	if err != nil {
		t.Fatal(err)
	}
	return port
}

func TestALoneNodeOpensNoPortAndKeepsItsNameAndCatalog(t *testing.T) {
	w := newWorld(t)
	n := w.node("first", 0)
	n.settings.Secret = ""
	if !n.start().isReady() || n.network.Load() != nil {
		t.Fatal("a lone node should be ready when Start returns, with no port")
	}
	topic, id := n.create("orders"), n.Self().ID
	n.stop()

	n.settings.Name = ""
	n.start()
	status := n.Status()
	if n.Self().ID != id || n.Catalog().TopicByID(topic.ID) == nil || status.Leader != "first" || status.Nodes[0].Role != RoleLeader {
		t.Errorf("after a restart: %+v", status)
	}
	if log := w.log.String(); log != "" {
		t.Error("a lone node should have nothing to say")
	}
}

func TestRacingColdStartsFormOneCluster(t *testing.T) {
	for _, size := range []int{3, 6} {
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			w := newWorld(t)
			var nodes []*node
			for i := range size {
				n := w.node("n"+strconv.Itoa(i), 3)
				w.wires.cut(n, nodes...)
				nodes = append(nodes, n.start(nodes...))
			}
			w.wires.heal() // so that all find each other at once
			w.settle(nodes...)
		})
	}
}

func TestAFounderTriesItsSeedsOnceMore(t *testing.T) {
	w := newWorld(t)
	w.tuning.probe = time.Hour // so that nothing else does
	old, b, c := w.node("old", 1).start().ready(), w.node("b", 3), w.node("c", 3)
	w.wires.cut(old, b, c)
	b.start(old)
	c.start(old, b)
	w.eventually("the seeds have been tried", func() bool {
		return b.network.Load().pool.Seeding().Tried && c.network.Load().pool.Seeding().Tried
	})
	w.wires.heal()
	third := w.node("d", 0).start().network.Load().pool
	for _, n := range []*node{b, c} {
		w.eventually("a third node has called", func() bool { return third.Knock(n.network.Load().pool.Self().Addr) == nil })
	}
	w.eventually("one of them is in a cluster", func() bool { return b.clusterID() != "" || c.clusterID() != "" })
	for _, n := range []*node{b, c} {
		if id := n.clusterID(); id != "" && id != old.clusterID() {
			t.Errorf("%s is in a second cluster", n.settings.Name)
		}
	}
}

func TestANodeWaitsUntilEnoughOthersComeAndIsFoundByHostName(t *testing.T) {
	w := newWorld(t)
	a := w.node("a", 3).start()
	b := w.node("b", 3)
	b.settings.Join = []string{"localhost:" + strconv.Itoa(portOf(t, a.Self().GossipAddr))}
	b.start()
	w.eventually("both say what they wait for", func() bool { return strings.Count(w.log.String(), "2 of the 3 nodes") >= 2 })
	if a.clusterID() != "" || b.clusterID() != "" {
		t.Fatal("two nodes founded a cluster of three")
	}
	began := time.Now()
	c := w.node("c", 0).start(b)
	for _, n := range []*node{a, b, c} {
		if !n.ready().Self().Voter && time.Since(began) < promotionWait {
			t.Errorf("%s was ready before it had a vote", n.settings.Name)
		}
	}
	w.settle(a, b, c)
	if url := a.Status().Nodes[2].URL; url != "http://127.0.0.1:4000" {
		t.Errorf("the URL is %s", url)
	}
}

func TestTwoFoundersCannotCountOnTheSameNode(t *testing.T) {
	var p pledge
	if !p.give(1) || p.give(2) || !p.give(1) {
		t.Fatal("a pledge should bind the node to its first founder")
	}
	if p.release(2); p.give(2) {
		t.Fatal("only the founder can release a pledge")
	}
	if p.release(1); !p.give(2) {
		t.Fatal("a released node should be free")
	}
}

func TestALoneNodeGrowsToSixWithFiveVotersAndKeepsItsTopics(t *testing.T) {
	w := newWorld(t)
	first := w.lone("laptop")
	topic := first.create("orders")
	first.stop()
	first.settings.Name, first.settings.Secret, first.settings.BootstrapExpect = "n0", w.secret, 3
	nodes := []*node{first.start()}
	for i := 1; i < 6; i++ {
		nodes = append(nodes, w.node("n"+strconv.Itoa(i), 3).start(nodes[i-1]))
	}
	w.settle(nodes...)
	if got := nodes[5].Catalog(); got.TopicByID(topic.ID) == nil || got.MemberName(first.id) != "n0" {
		t.Fatal("the first node's topic or its new name did not reach the last")
	}

	spare := nodes[slices.IndexFunc(nodes, func(n *node) bool { return !n.Self().Voter })]
	spare.create("through-a-nonvoter")
	spare.removeMember(first)
	w.settle(nodes[1:]...)
	if !spare.Self().Voter {
		t.Error("the nonvoter did not take the free vote")
	}
}

func TestASecondRunningNodeOfOneNameIsRefused(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(3)
	for _, n := range nodes {
		twin := n.wiped().start(nodes[0])
		if err := twin.refusal(); !strings.Contains(err.Error(), "belongs to a running node") {
			t.Error(err)
		}
		twin.stop()
	}
	w.settle(nodes...)
}

func TestACopyOfARunningNodesDirectoryIsRefused(t *testing.T) {
	w := newWorld(t)
	a := w.node("a", 1).start().ready()
	a.stop()
	twin := a.wiped()
	if err := os.CopyFS(twin.settings.Dir, os.DirFS(a.settings.Dir)); err != nil {
		t.Fatal(err)
	}
	a.start()
	if err := twin.start(a).refusal(); !strings.Contains(err.Error(), "copy of this data directory") {
		t.Error(err)
	}
	a.create("still-fine")
}

func TestANodeThatHasItsOwnClusterIsRefusedByAnother(t *testing.T) {
	w := newWorld(t)
	a, stray := w.node("a", 1).start().ready(), w.lone("stray")
	stray.stop()
	stray.settings.Secret = w.secret
	if err := stray.start(a).refusal(); !strings.Contains(err.Error(), "another cluster") {
		t.Error(err)
	}
	w.settle(a)
}

func TestSettingsThatCannotWorkAreRefusedByName(t *testing.T) {
	w := newWorld(t)
	nodes := w.cluster(2)
	b := nodes[1]
	b.stop()
	for want, edit := range map[string]func(*Config){
		"need --cluster-secret":          func(c *Config) { c.Secret = "" },
		"start it with --cluster-secret": func(c *Config) { c.Secret, c.BootstrapExpect = "", 0 },
		"at least 16":                    func(c *Config) { c.Secret = strings.Repeat("é", 15) },
		`belongs to the member "b"`:      func(c *Config) { c.Name = "other" },
		"--name":                         func(c *Config) { c.Name = "two words" },
		"--join":                         func(c *Config) { c.Join = []string{"host:port"} },
		"--advertise":                    func(c *Config) { c.Advertise = "0.0.0.0" },
		"--cluster-port":                 func(c *Config) { c.ClusterPort = portOf(t, nodes[0].Self().PeerAddr) },
		"--gossip-port":                  func(c *Config) { c.GossipPort = portOf(t, nodes[0].Self().GossipAddr) },
	} {
		good := b.settings
		edit(&b.settings)
		if err := b.tryStart(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
		b.settings = good
	}
	w.settle(nodes[0], b.start())
}

func TestANodeWhoseOwnSeedIsDeadStillHelpsToFound(t *testing.T) {
	w := newWorld(t)
	a := w.node("a", 0)
	a.settings.Join = []string{"127.0.0.1:1"} // the wires let nothing out to it
	a.start()
	w.settle(a, w.node("b", 3).start(a), w.node("c", 3).start(a))
}

func TestAMemberThatOnlyTheLeaderCannotReachIsNotReplaced(t *testing.T) {
	w := newWorld(t)
	w.tuning.probe = 10 * time.Second // so that no stall of the machine passes for a death
	nodes := w.cluster(3)
	leader, others := w.split(nodes)
	holder := others[0]
	w.wires.cut(leader, holder)
	_, _ = leader.serveJoin(t.Context(), 99, application{Name: holder.settings.Name})
	if !leader.Catalog().IsMember(holder.id) {
		t.Error("a running member lost its name")
	}
}
