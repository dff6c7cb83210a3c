package compose

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/test/harness"
)

// One cluster serves all the steps, because building its image takes the longest.
func TestTheComposeClusterServesRidesOutCutsAndKeepsItsData(t *testing.T) {
	p := newProject(t)
	p.up("--build")
	for _, step := range []struct {
		name string
		run  func(*project)
	}{
		{"runs the README's first example", firstExample},
		{"is open only to this machine and is not root", exposure},
		{"has the roots of trust that an archive in a cloud needs", hasRoots},
		{"takes writes on every node", writeAndRead},
		{"rides through a node that is cut off", oneNodeCutOff},
		{"relays around a broken link", oneLinkCut},
		{"keeps its data after down and up, with a new secret and keys", downAndUp},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.run(p.within(t)) }) {
			return
		}
	}
}

// within returns the project for the use of a subtest.
func (p *project) within(t *testing.T) *project {
	sub := &project{t: t, program: p.program, env: slices.Clone(p.env)}
	for _, n := range p.nodes {
		sub.nodes = append(sub.nodes, harness.NewClient(t, n.URL))
	}
	return sub
}

func firstExample(p *project) {
	p.nodes[0].Change("POST /v0/topics/orders", `{"node":"till-1","records":[{"data":{"sku":"A-7"}}]}`).Is(201, "")
	harness.AwaitOneCatalog(p.t, p.nodes...)
	p.nodes[2].Do("POST /v0/topics/orders/diff", `{"wait_ms":30000}`).Is(200, `{"records":[{"$node":"till-1","data":{"sku":"A-7"}}]}`)
}

func exposure(p *project) {
	for _, got := range p.inspect("{{.Config.User}}{{range .NetworkSettings.Ports}}{{range .}} {{.HostIp}}{{end}}{{end}}") {
		if got != "65532:65532 127.0.0.1" {
			p.t.Errorf("a container's user and published addresses are %q", got)
		}
	}
}

func hasRoots(p *project) {
	_, err := harness.Tool("docker", "cp", p.inspect("{{.Id}}")[0]+":"+trustedRoots, "-")
	harness.Must(p.t, err)
}

func writeAndRead(p *project) {
	sources := harness.NewSources(p.t, 6)
	sources.Write("net-http", p.nodes, func() {})
	sources.Check("net-http", p.nodes)
}

func downAndUp(p *project) {
	sources := harness.NewSources(p.t, 6)
	before := p.nodes[0].View().ClusterID
	p.run("stop")
	harness.Must(p.t, harness.Difference(p.inspect("{{.State.ExitCode}}"), []string{"0", "0", "0"}))
	p.run("down")

	const secret, key = "another-secret-of-enough-length", "a-key"
	p.env = append(p.env, "TOPICS_CLUSTER_SECRET="+secret, "TOPICS_API_KEYS="+key)
	for _, n := range p.nodes {
		n.Secret = key
	}
	p.up()
	for _, env := range p.inspect("{{.Config.Env}}") {
		if !strings.Contains(env, "TOPICS_CLUSTER_SECRET="+secret) {
			p.t.Errorf("a container's environment is %s", env)
		}
	}
	harness.NewClient(p.t, p.nodes[0].URL).Do("GET /v0/topics", "").Fails(401, "unauthorized")
	if after := p.nodes[0].View().ClusterID; after != before {
		p.t.Errorf("the cluster was %s and is now %s", before, after)
	}
	sources.Check("net-http", p.nodes)
	sources.Write("net-http-again", p.nodes, func() {})
	sources.Check("net-http-again", p.nodes)
}

// cut drops all packets between one container and some others, until heal is called.
func (p *project) cut(one int, others ...int) (heal func()) {
	harness.NeedNamespaces(p.t)
	hosts := p.hosts()
	for _, other := range others {
		harness.Must(p.t, hosts[one].Silence(hosts[other]))
		harness.Must(p.t, hosts[other].Silence(hosts[one]))
	}
	return func() {
		for _, host := range hosts {
			harness.Must(p.t, host.Mend())
		}
		harness.AwaitWhole(p.t, p.nodes...)
	}
}

func oneNodeCutOff(p *project) {
	p.nodes[0].Create("topics/ledger", `{"durability":"fsync"}`)
	harness.AwaitOneCatalog(p.t, p.nodes...)
	leader := slices.Index(services, p.nodes[0].Session().Await("GET /v0/cluster", "", `{"leader":"<string>"}`).String("leader"))
	alone, b, c := p.nodes[leader], p.nodes[(leader+1)%3], p.nodes[(leader+2)%3]
	heal := p.cut(leader, (leader+1)%3, (leader+2)%3)

	alone.Write("ledger", "", "minority")
	b.Write("ledger", "", "majority")
	c.AwaitData("ledger", "majority")
	alone.Do("PUT /v0/topics/refused", "").Fails(503, "no_quorum")
	b.Create("topics/made-meanwhile", "")
	c.Write("made-meanwhile", "", "news")
	alone.AwaitData("ledger", "minority")
	alone.Do("GET /v0/topics/made-meanwhile", "").Fails(404, "topic_not_found")
	harness.Must(p.t, alone.Ready())

	heal()
	for _, n := range p.nodes {
		n.AwaitData("ledger", "minority", "majority")
		n.AwaitReply("GET /v0/topics/made-meanwhile", `{"count":1}`)
	}
	harness.AwaitOneCatalog(p.t, p.nodes...)
}

func oneLinkCut(p *project) {
	p.nodes[0].Create("topics/detour", "")
	harness.AwaitOneCatalog(p.t, p.nodes...)
	heal := p.cut(0, 1)
	var written []string
	for round := range 3 {
		for i, n := range p.nodes {
			written = append(written, fmt.Sprint(services[i], "/", round))
			n.Write("detour", "", written[len(written)-1])
		}
		for _, n := range p.nodes {
			n.AwaitData("detour", written...)
		}
	}
	p.nodes[2].AwaitReply("GET /v0/topics/detour/mirrors", `{"mirrors":[
		{"source_node":"node1","dest_node":"node2","relayed":true}, {"source_node":"node1","dest_node":"node3","relayed":false},
		{"source_node":"node2","dest_node":"node1","relayed":true}, {"source_node":"node2","dest_node":"node3","relayed":false},
		{"source_node":"node3","dest_node":"node1","relayed":false}, {"source_node":"node3","dest_node":"node2","relayed":false}]}`)

	heal()
	p.nodes[0].Write("detour", "", "direct again")
	for _, n := range p.nodes {
		n.AwaitData("detour", append(written, "direct again")...)
	}
}
