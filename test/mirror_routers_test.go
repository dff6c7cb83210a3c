package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// mirror makes the router "topic.from->to" for each link such as "n1->n2".
func mirror(n *harness.Node, topic, fields string, links ...string) {
	for _, link := range links {
		from, to, _ := strings.Cut(link, "->")
		n.Create("routers/"+topic+"."+link, fmt.Sprintf(`{"source":%q,"dest":%[1]q,"source_node":%q,"dest_node":%q%s}`, topic, from, to, fields))
	}
}

func TestAMirrorRingSettlesWithOneCopyOnEachNode(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	mirror(c.Nodes[0], "ring", `,"allow_cycle":true`, "n1->n2", "n2->n3", "n3->n1")
	awaitCatalog(t, c.Nodes)
	var data, want []string
	for round := range 3 { // an echo of one round would show in the next
		for _, n := range c.Nodes {
			data = append(data, fmt.Sprint(n.Name, "/", round))
			want = append(want, n.Name+":"+data[len(data)-1])
			n.Write("ring", n.Name, data[len(data)-1])
		}
		slices.Sort(want)
		for _, n := range c.Nodes {
			harness.Must(t, harness.Difference(labelled(n.AwaitData("ring", data...)), want))
		}
		c.Nodes[round].Kill()
		c.Nodes[round].Start()
	}
	for _, n := range c.Nodes {
		others := slices.DeleteFunc(slices.Clone(want), func(r string) bool { return strings.HasPrefix(r, n.Name) })
		harness.Must(t, harness.Difference(labelled(n.ReadAll("ring", harness.Query{Node: n.Name})), others))
	}
	c.Nodes[1].AwaitReply("GET /v0/topics/ring/mirrors", `{"mirrors":[
		{"source_node":"n1","dest_node":"n2","state":"running","lag_records":0},
		{"source_node":"n2","dest_node":"n3","state":"running","lag_records":0},
		{"source_node":"n3","dest_node":"n1","state":"running","lag_records":0}]}`)
}

func TestTwoPathsToANodeBringOneCopy(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	edge, middle, hub := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	mirror(edge, "paths", "", "n1->n2", "n2->n3", "n1->n3")
	awaitCatalog(t, c.Nodes)
	load := harness.NewLoad(t, "paths", harness.Random(t))
	load.Start(edge.Client, 3)
	load.AwaitAcks(100)
	hub.Kill() // so that both of its sources have a backlog for it
	load.AwaitAcks(100)
	hub.Start()
	load.AwaitEverywhere(c.Clients()...)

	fromEdge := edge.ReadAll("paths", harness.Query{}).Data()
	middle.Write("paths", "", "from the middle")
	hub.AwaitData("paths", append(fromEdge, "from the middle")...)
	edge.AwaitData("paths", fromEdge...) // no router leads back
}

func TestAMirrorRingStopsAtItsHopCap(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	mirror(c.Nodes[0], "ring", `,"allow_cycle":true,"max_hops":1`, "n1->n2", "n2->n3", "n3->n1")
	awaitCatalog(t, c.Nodes)
	c.Nodes[0].Write("ring", "", "from n1")
	c.Nodes[1].AwaitData("ring", "from n1")
	c.Nodes[1].Write("ring", "", "from n2") // which the other would have come before
	c.Nodes[2].AwaitData("ring", "from n2")
	c.Nodes[1].AwaitReply("GET /v0/routers/ring.n2->n3", `{"forwarded_total":1,"hop_capped_total":1}`)
}
