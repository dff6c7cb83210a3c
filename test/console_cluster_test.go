package test

import (
	"fmt"
	"testing"

	"github.com/topicmesh/topicmesh/api/openapi/openapitest"
	"github.com/topicmesh/topicmesh/test/harness"
)

// consoleHue names the colour of a member's ring in the graph.
const consoleHue = `(([r, g, b]) => r > 2 * g && r > 2 * b ? "red" : g > r && g > b ? "green" : "other")(
	getComputedStyle(document.querySelector('.member[data-key="%s"] circle')).stroke.match(/\d+/g).map(Number))`

func TestTheConsoleFollowsAClusterThroughWritesAndKills(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	here, other, victim := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	here.Create("topics/orders", "")
	here.Create("routers/to-edge", `{"source":"prices","dest":"prices","source_node":"n1","dest_node":"n3"}`)
	awaitCatalog(t, c.Nodes)
	here.HTTP.Transport = openapitest.Transport(t, here.HTTP.Transport)
	b := openConsole(t, here.URL)

	b.sees("#condition", "healthy")
	harness.Eventually(t, func() error {
		shown, leader := b.eval(`document.querySelector(".member.leader")?.dataset.key`), here.View().Leader
		return harness.Difference([]string{shown}, []string{leader})
	})
	b.counts(".member", 3)
	b.counts(".link.good", 6)
	b.await("green", consoleHue, victim.Name)
	b.fits("cluster")

	b.use("nav a", "Topics")
	b.use("main a", "orders")
	b.sees(".tail", "No records")
	other.Write("orders", "till-2", "from elsewhere")
	b.sees(".records li", `"from elsewhere"`, other.Name)
	b.counts(".matrix td.good", 6)

	const markup = `<script>window.broken = 1</script><img src=x onerror='window.broken = 1'>`
	victim.Do("POST /v0/topics/orders", fmt.Sprintf(`{"records":[{"data":%[1]q,"tag":%[1]q,"node":%[1]q,"meta":{%[1]q:1}}]}`, markup)).Is(200, "")
	b.use(".records summary", markup)
	b.sees(".full pre", `"`+markup+`"`)
	b.sees(".full pre", markup+`": 1`)
	b.sees(".full .facts div", "$tag", markup)
	b.sees(".full .facts div", "$node", markup)
	b.counts("main script, main img", 0)
	b.await("undefined", "window.broken")
	b.fits("topic-mirrored")

	b.use("nav a", "Cluster")
	b.await("6", `[...document.querySelectorAll(".lag")].filter(e => e.textContent === "in sync").length`)
	victim.Kill()
	b.await("red", consoleHue, victim.Name)
	b.await("green", consoleHue, other.Name)
	b.sees("#condition", "1 of 3 down")
	// A link that does not touch the node which serves the page.
	other.Write("orders", "", "a", "b", "c")
	b.sees(`td[data-link="n2 n3"]`, "3 behind", "down")
	b.sees(".lag.bad", "3 behind")
	b.sees(`td[data-link="n3 n1"]`, "unknown")
	b.sees(`td[data-link="n2 n1"]`, "in sync")
	b.fits("cluster-one-dead")

	// A lone node never gives these rows, so here they meet the OpenAPI description.
	here.AwaitReply("GET /v0/cluster/links", `{"links":[
		{"source_node":"n1","dest_node":"n2","state":"running","lag_records":0}, {"state":"disconnected"},
		{"state":"running"}, {"source_node":"n2","dest_node":"n3","state":"disconnected","lag_records":3},
		{"state":"unknown","lag_records":null,"lag_ms":null}, {"state":"unknown"}]}`)
	here.Do("GET /v0/topics/orders/mirrors", "").Counts("mirrors", 6)
	here.AwaitReply("GET /v0/routers/to-edge", `{"state":"held","source_node":"n1"}`)

	b.use(".notice a", "See why")
	b.sees(".router.held", "to-edge")
	b.sees("a.topic", "prices", "on n3")
	b.sees("tbody tr", "to-edge", "no link")

	here.Kill()
	b.sees(".notice", "The node does not answer", "This is what it said at")
	b.counts(".stale", 1)
	b.sees(fmt.Sprintf(`.notice a[href^=%q]`, other.URL), other.Name)
	b.fits("routers-unreachable")

	other.Kill()
	here.Start()
	b.counts(".stale", 0)
	b.use("nav a", "Cluster")
	b.sees(".notice", "There is no leader")
	b.fits("cluster-no-leader")
}

func TestTheConsoleAsksForAKeyAndKeepsToIt(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t, "--api-keys", "root,writer:write,läser:read:shop.")
	n.Secret = "root"
	n.Write("shop.orders", "", "A-7")
	n.Write("payroll", "", "secret")
	b := openConsole(t, n.URL)
	b.visit("#/topics")

	b.sees("h1", "This node needs a key")
	b.await("key", "document.activeElement.name")
	for secret, complaint := range map[string]string{"wrong": "not one that this node knows", "writer": "lacks the read scope"} {
		b.fill("[name=key]", secret)
		b.press("\r")
		b.sees(".outcome", complaint)
	}
	b.fits("key")
	b.fill("[name=key]", "läser")
	b.press("\r")
	b.sees("tbody tr", "shop.orders")
	b.counts("tbody tr", 1)

	b.eval("window.stayed = true, setTimeout(() => location.reload())")
	b.await("undefined", "window.stayed")
	b.use("main a", "shop.orders")
	b.sees(".records li", "A-7")
	b.fill("[name=data]", "1")
	b.use("button", "Send")
	b.sees(".send .outcome", "write scope")
	b.visit("#/topics/payroll")
	b.sees(".notice", "This key may not see that")
	b.fits("forbidden")

	b.use("button", "Forget key")
	b.sees("h1", "This node needs a key")
	b.await("0", "sessionStorage.length + localStorage.length")

	// The policy is in force, and these tests would notice a breach of it.
	b.eval(`document.body.setAttribute("style", "color: red")`)
	b.awaitFault("Content Security Policy")
	if _, err := b.try(`document.body.innerHTML = "<b>"`); err == nil {
		t.Error("the page may parse text as markup")
	}
	b.awaitFault("TrustedHTML")
}
