package test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// onOneAndThree runs a test on a lone node and on a cluster.
func onOneAndThree(t *testing.T, test func(t *testing.T, nodes []*harness.Node)) {
	t.Parallel()
	t.Run("one node", func(t *testing.T) {
		t.Parallel()
		test(t, []*harness.Node{harness.StartNode(t)})
	})
	t.Run("three nodes", func(t *testing.T) {
		t.Parallel()
		test(t, harness.StartCluster(t, 3).Nodes)
	})
}

func TestAFanOutOfAHundredCostsOneWALFrame(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		const dests = 100
		inParallel(t, 10, dests, func(i int) error {
			return nodes[i%len(nodes)].Insist(fmt.Sprint("PUT /v0/routers/r", i), map[string]string{"source": "hub", "dest": fmt.Sprint("spoke", i)}, nil)
		})
		awaitCatalog(t, nodes)
		var written []string
		spread := func(data string) {
			nodes[0].Write("hub", "", data)
			written = append(written, data)
			for _, n := range nodes {
				n.AwaitData("hub", written...)
				for i := range dests {
					n.AwaitData(fmt.Sprint("spoke", i), written...)
				}
			}
		}
		spread("first") // behind which all the frames that define the topics have been written
		var before []float64
		for _, n := range nodes {
			before = append(before, n.Metric("topics_wal_frames_total"))
		}
		spread("second")
		for i, n := range nodes {
			if added := n.Metric("topics_wal_frames_total") - before[i]; added != 1 {
				t.Errorf("the append added %v frames on %s", added, n.Name)
			}
			n.AwaitReply("GET /v0/routers/r7", `{"forwarded_total":2,"lag":0,"state":"running"}`)
		}
	})
}

func TestRoutersLoseNoCopyAndMoveNoSeqAcrossKills(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		random := harness.Random(t)
		nodes[0].Create("topics/synced", `{"durability":"fsync"}`)
		route(nodes[0], "source", "plain")
		route(nodes[0], "source", "synced", `"guarantee":"exactly_once"`)
		route(nodes[0], "synced", "chained")
		awaitCatalog(t, nodes)
		dests := []string{"plain", "synced", "chained"}
		load := harness.NewLoad(t, "source", random)

		for round := range 6 {
			victim := nodes[round%len(nodes)]
			for _, n := range nodes {
				load.Start(n.Client, 2)
			}
			seen, readers := make([]harness.Log, len(dests)), []func(){}
			for i, dest := range dests {
				readers = append(readers, victim.Follow(dest, &seen[i]))
			}
			load.AwaitAcks(20 + random.IntN(80))
			victim.Kill()
			load.Stop()
			for _, wait := range readers {
				wait()
			}
			victim.Start()
			for i, dest := range dests {
				harness.Must(t, victim.ReadAll(dest, harness.Query{}).Continues(&seen[i]))
			}
		}

		load.AwaitEverywhere(clientsOf(nodes)...)
		originals := nodes[0].ReadAll("source", harness.Query{}).Data()
		for _, n := range nodes {
			for _, dest := range dests {
				log := n.AwaitData(dest, originals...)
				for i := range log.Records {
					stamp, stamped := log.Records[i].Meta["_topics_router"].(map[string]any)
					if stamped != (dest != "plain") || stamped && stamp["router"] != "source->synced" {
						t.Fatalf("%s on %s has %+v", dest, n.Name, log.Records[i])
					}
				}
				harness.Must(t, load.CheckCopies(dest, log))
			}
			n.AwaitReply("GET /v0/routers/source->synced", fmt.Sprintf(`{"forwarded_total":%d}`, len(originals)))
		}
	})
}

func TestCopiesOutliveTheirSourceAndRouterThroughACrash(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		route(nodes[0], "a", "from-a")
		route(nodes[0], "b", "from-b")
		for _, source := range []string{"a", "b"} {
			nodes[0].Write(source, "", "kept")
			nodes[0].Do("POST /v0/topics/from-"+source+"/diff", "{}").Is(200, `{"records":[{"data":"kept"}]}`)
		}
		nodes[0].Change("DELETE /v0/topics/a", "").Is(200, `{"routers_removed":["a->from-a"]}`)
		nodes[0].Change("DELETE /v0/routers/b->from-b", "").Is(200, `{"deleted":true}`)
		for _, n := range nodes {
			n.Kill()
		}
		for _, n := range nodes {
			n.Start()
			n.AwaitData("from-a", "kept")
			n.AwaitData("from-b", "kept")
		}
	})
}

func TestATopicRingSettlesWithOneCopyEverywhere(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		first, last := nodes[0], nodes[len(nodes)-1]
		route(first, "a", "b")
		first.Change("PUT /v0/routers/b->a", `{"source":"b","dest":"a"}`).Fails(409, "router_cycle").Detail(`{"cycle":["b","a","b"]}`)
		route(last, "b", "a", `"allow_cycle":true`)
		awaitCatalog(t, nodes)
		var data, want []string
		for round := range 3 { // an echo of one round would show in the next
			first.Write("a", "alice", fmt.Sprint("a", round))
			last.Write("b", "bob", fmt.Sprint("b", round))
			data = append(data, fmt.Sprint("a", round), fmt.Sprint("b", round))
			want = slices.Sorted(slices.Values(append(want, fmt.Sprint("alice:a", round), fmt.Sprint("bob:b", round))))
			for _, n := range nodes {
				harness.Must(t, harness.Difference(labelled(n.AwaitData("a", data...)), want))
				harness.Must(t, harness.Difference(labelled(n.AwaitData("b", data...)), want))
			}
		}
		for _, n := range nodes {
			harness.Must(t, harness.Difference(n.ReadAll("a", harness.Query{Node: "alice"}).Data(), []string{"b0", "b1", "b2"}))
			n.AwaitReply("GET /v0/routers/b->a", `{"forwarded_total":3,"lag":0,"hop_capped_total":0}`)
		}
	})
}

func TestHopsAreCappedInARingAndNotInAChain(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		const ring, chain, maxHops = 10, 12, 8
		for i := range ring {
			route(nodes[0], fmt.Sprint("ring", i), fmt.Sprint("ring", (i+1)%ring), `"allow_cycle":true`)
		}
		for i := range chain {
			route(nodes[0], fmt.Sprint("chain", i), fmt.Sprint("chain", i+1))
		}
		nodes[0].Write("ring0", "", "round")
		nodes[0].Write("chain0", "", "along")
		for _, n := range nodes {
			n.AwaitData(fmt.Sprint("chain", chain), "along")
			n.AwaitReply(fmt.Sprintf("GET /v0/routers/ring%d->ring%d", maxHops, maxHops+1), `{"hop_capped_total":1,"forwarded_total":0,"lag":0}`)
			for i := range maxHops + 1 {
				n.AwaitData(fmt.Sprint("ring", i), "round")
			}
			n.AwaitData(fmt.Sprint("ring", maxHops+1))
		}
	})
}

func TestOfTwoRacingRoutersThatCloseACycleOneIsAccepted(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		for round := range 20 {
			a, b := fmt.Sprint("a", round), fmt.Sprint("b", round)
			put := func(node int, source, dest string) func() *contract.Reply {
				return nodes[node%len(nodes)].Session().Start("PUT /v0/routers/"+source, fmt.Sprintf(`{"source":%q,"dest":%q}`, source, dest))
			}
			there, back := put(round, a, b), put(round+1, b, a)
			winner, loser := there(), back()
			if winner.Status != 201 {
				winner, loser = loser, winner
			}
			winner.Is(201, "")
			loser.Fails(409, "router_cycle")
		}
		awaitCatalog(t, nodes)
		nodes[0].Do("GET /v0/routers", "").Counts("routers", 20)
	})
}

func TestANameIsDecodedExactlyOnce(t *testing.T) {
	onOneAndThree(t, func(t *testing.T, nodes []*harness.Node) {
		first, last := nodes[0], nodes[len(nodes)-1]
		first.Create("routers/eu:in->eu:out", `{"source":"eu:in","dest":"eu:out"}`)
		last.AwaitReply("GET /v0/routers/eu:in->eu:out", `{"source":"eu:in"}`)
		for _, spelling := range []string{"eu:in->eu:out", "eu%3Ain-%3Eeu%3Aout", "eu%3ain%2d%3eeu:out"} {
			last.Change("PUT /v0/routers/"+spelling, `{"source":"eu:in","dest":"eu:out"}`).Is(200, `{"router":"eu:in->eu:out","created":false}`)
		}
		for _, spelling := range []string{"eu:in", "eu%3Ain", "eu%3ain"} {
			first.Do("POST /v0/topics/"+spelling, `{"records":[{"data":"x"}]}`).Is(200, `{"topic":"eu:in"}`)
		}
		last.AwaitData("eu%3aout", "x", "x", "x")
		last.Do("GET /v0/topics/eu%253Ain", "").Invalid()
		last.Do("GET /v0/routers/eu:in-%253Eeu:out", "").Invalid()
		last.Do("GET /v0/topics", "").Counts("topics", 2)
	})
}

func TestALateNodeHasTheWholeDestOfATrimmedSource(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	c.Nodes[0].Create("topics/source", `{"cap_records":10}`)
	route(c.Nodes[0], "source", "dest")
	awaitCatalog(t, c.Nodes)
	var written []string
	for _, n := range c.Nodes {
		batch := numbered(n.Name, 1000)
		n.Write("source", n.Name, batch...)
		written = append(written, batch...)
	}
	for _, n := range c.Nodes {
		n.AwaitData("dest", written...)
		n.Do("GET /v0/topics/source", "").Is(200, `{"count":10}`)
		n.Restart() // by which the trimmed records leave the disk too
	}
	late := c.Add()
	late.Start()
	late.AwaitData("dest", written...)
	late.Write("source", "", "from the late node")
	for _, n := range c.Nodes {
		n.AwaitData("dest", append(written, "from the late node")...)
	}
}

func TestARouterMadeThroughAFollowerWorksAcrossNodes(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	leader := c.Leader()
	maker, reader := c.Without(leader)[0], c.Without(leader)[1]
	maker.Create("routers/orders->audit", `{"source":"orders","dest":"audit"}`)
	awaitCatalog(t, c.Nodes)
	leader.Write("orders", "till-1", "A-7")
	reader.Do("POST /v0/topics/audit/diff", `{"wait_ms":30000,"include_origin":true}`).
		Is(200, `{"records":[{"$seq":1,"$node":"till-1","data":"A-7","$origin":{"node":"`+leader.Name+`"}}]}`)
}
