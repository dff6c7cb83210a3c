package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
	"github.com/topicmesh/topicmesh/test/harness"
)

// The parts share a browser, which is slow to start, and each goes on from the one before.
func TestTheConsoleShowsAndChangesTopicsAndRouters(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t)
	b := openConsole(t, n.URL)
	for _, part := range []func(*browser, *harness.Node){
		consoleExplainsEmptyPages, consoleCreatesATopicAndSendsRecords, consolePagesThroughALog, consoleShowsTombstones,
		consoleShowsAQueue, consoleDrawsRouters, consoleListsTopics, consoleDeletes, consoleSwitchesTheme,
	} {
		part(b, n)
	}
}

func consoleExplainsEmptyPages(b *browser, n *harness.Node) {
	b.sees(".drawing", "No other node has joined")
	b.fits("cluster-alone")
	b.press("\t")
	b.await("Skip to content", "document.activeElement.textContent")
	b.press("\t\t\t\r")
	b.sees(".empty", "No topics yet", n.URL+"/v0/topics/orders")
	b.fits("topics-empty")
	b.use("nav a", "Routers")
	b.sees(".empty", "No routers yet")
	b.fits("routers-empty")
	b.visit("#/nowhere")
	b.sees(".empty", "no such page")
	b.visit("#/topics/%3Cb%3E%")
	b.sees(".empty", "There is no such topic", "name")
	b.visit("#/topics/%3Cb%3E")
	b.sees("h1", "<b>")

	b.visit("#/topics/later")
	b.sees(".empty", "There is no such topic")
	b.fits("topic-missing")
	n.Write("later", "", "here now")
	b.sees(".records li", "here now")
	n.Do("DELETE /v0/topics/later", "").Is(200, "")
	b.sees(".empty", "This topic has been deleted")
}

func consoleCreatesATopicAndSendsRecords(b *browser, n *harness.Node) {
	b.use("nav a", "Topics")
	b.use("button", "New topic")
	b.fill("dialog [name=name]", "no spaces")
	b.press("\r")
	b.sees("dialog .outcome", "name")
	b.fits("new-topic")
	b.fill("dialog [name=name]", "orders")
	b.focus("dialog [name=durability]", "")
	b.press("f")
	b.use("dialog button", "Create")
	b.sees(".heading", "orders", "fsync")
	b.fits("topic-empty")

	b.fill("[name=data]", `1},{"data":2`)
	b.use("button", "Send")
	b.sees(".send .outcome", "The data is not JSON")
	// What JSON.parse would spoil, and what could confuse a reader of JSON as text.
	const data = `{"z":12345678901234567890,"2":1.50,"1":"\\\"}],:\u0041","z":[{},[]]}`
	b.fill("[name=data]", data)
	b.fill(".send [name=tag]", "order:17")
	b.fill("[name=meta]", `{"trace": "t9"}`)
	b.use("button", "Send")
	b.sees(".send .outcome", "Appended as seq 1")
	n.Do("POST /v0/topics/orders/diff", `{"include_tags":true}`).Holds(data).Is(200, `{"records":[{"$tag":"order:17","meta":{"trace":"t9"}}]}`)
	b.use("button", "Send")
	b.sees(".send .outcome", "Appended as seq 2")
	n.Write("orders", "", "pay \u202e01")
	b.sees(".records li", `"pay \u202e01"`)
	b.use(".records summary", data)
	b.sees(".full pre", "{\n  \"z\": 12345678901234567890,\n  \"2\": 1.50,\n", "\n  \"z\": [\n    {},\n    []\n  ]\n}")
	b.sees(".tail .top", "paused")

	// The page is redrawn meanwhile, which must not take the focus away.
	b.focus("#edit", "")
	n.Do("PUT /v0/topics/orders", `{"priority":5}`).Is(200, "")
	b.sees(".facts div", "priority", "5")
	b.press("\r")
	b.fill("dialog [name=ttl_ms]", "86400000")
	b.fill("dialog [name=priority]", "")
	n.Do("PUT /v0/topics/orders", `{"cap_bytes":1048576}`).Is(200, "")
	b.use("dialog button", "Save")
	b.sees(".facts div", "ttl_ms", "1 d")
	n.Do("GET /v0/topics/orders", "").Is(200, `{"config":{"durability":"fsync","ttl_ms":86400000,"priority":null,"cap_bytes":1048576}}`)
	b.fits("topic")
}

// consoleSeqs is the newest and the oldest seq in the tail.
const consoleSeqs = `(seqs => [seqs[0], seqs.pop()])([...document.querySelectorAll(".records .seq")].map(e => e.textContent))`

func consolePagesThroughALog(b *browser, n *harness.Node) {
	n.Do("POST /v0/topics/clicks", contract.Batch(130)).Is(201, "")
	b.visit("#/topics/clicks")
	b.await("130,81", consoleSeqs)
	for _, step := range [][2]string{{"Older", "80,31"}, {"Oldest", "50,1"}, {"Newer", "100,51"}} {
		b.use("button", step[0])
		b.await(step[1], consoleSeqs)
	}
	b.fill("[name=seq]", "7")
	b.press("\r")
	b.await("56,7", consoleSeqs)
	b.focus("main", "")
	b.press("/55")
	b.await("55,55", consoleSeqs)
	b.press("\b\b")

	b.use("button", "Resume")
	b.await("130,81", consoleSeqs)
	n.Do("POST /v0/topics/clicks", contract.Batch(5000)).Is(200, "")
	b.sees(".records li:first-child .seq", "5130")
	b.sees(".gap", "passed over 4,750 seqs")
	b.counts(".records li", 200)
}

func consoleShowsTombstones(b *browser, n *harness.Node) {
	n.Create("topics/sensors", `{"cap_records":3,"durability":"memory"}`)
	b.visit("#/topics/sensors")
	b.sees(`[data-key=Tombstones]`, "None at the start")
	b.sees(".tail", "No records")
	n.Do("POST /v0/topics/sensors", contract.Batch(10)).Is(200, "")
	b.sees(".gap", "Tombstone: cap", "Seqs 1 to 7")
	b.sees(`[data-key=Tombstones]`, "Tombstone: cap", "Seqs 1 to 7")
	b.await("10,8", consoleSeqs)
	b.fits("topic-tombstone")
}

func consoleShowsAQueue(b *browser, n *harness.Node) {
	n.Create("topics/jobs", `{"type":"queue","lease_ms":600000,"max_deliveries":1,"dead_letter":"jobs.dead"}`)
	n.Do("POST /v0/topics/jobs", contract.Batch(7)).Is(200, "")
	n.Do("POST /v0/topics/jobs/claim", `{"node":"w","max":2}`).Is(200, `{"count":2}`)
	n.Do("POST /v0/topics/jobs/nack", `{"node":"w","seqs":[1]}`).Is(200, `{"nacked":1}`)
	n.Do("POST /v0/topics/jobs/claim", `{"node":"w"}`).Is(200, `{"count":1}`)
	b.visit("#/topics/jobs")
	for label, count := range map[string]string{"Ready": "4", "In flight": "2", "Dead-lettered": "1"} {
		b.await(count, `document.querySelector('.tile[data-key=%q] dd').textContent`, label)
	}
	b.fits("queue")
}

// consoleOverlaps counts the boxes of the routers' graph that touch another or stick out of it.
const consoleOverlaps = `(({right, bottom}, boxes) => boxes.filter(a => a.right > right || a.bottom > bottom ||
	boxes.some(b => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)).length)(
	document.querySelector(".flow svg").getBoundingClientRect(), [...document.querySelectorAll(".flow rect")].map(e => e.getBoundingClientRect()))`

func consoleDrawsRouters(b *browser, n *harness.Node) {
	n.Create("topics/billing", `{"cap_records":1,"discard":"reject"}`)
	for _, ends := range [][3]string{
		{"to-billing", "orders", "billing"}, {"to-archive", "audit", "archive." + strings.Repeat("long", 20)}, {"again", "orders", "audit"},
		{"east-west", "east", "west"}, {"west-east", "west", "east"}, {"west-log", "west", "log"},
	} {
		n.Create("routers/"+ends[0], fmt.Sprintf(`{"source":%q,"dest":%q,"allow_cycle":true}`, ends[1], ends[2]))
	}
	b.use("nav a", "Routers")
	b.use("button", "New router")
	b.fill("dialog [name=source]", "orders")
	b.fill("dialog [name=dest]", "audit")
	b.fill("dialog [name=name]", "again")
	b.press("\r")
	b.sees("dialog .outcome", "That name is taken")
	b.fill("dialog [name=name]", "")
	b.fill("dialog [name=filter]", "order:*")
	b.press("\r")
	b.counts(".router", 7)
	n.Do("GET /v0/routers/orders->audit", "").Is(200, `{"filter":["tag","Glob","order:*"]}`)
	b.counts("a.topic", 7)
	b.await("0", consoleOverlaps)
	b.counts(".router.held", 0)

	n.Write("orders", "", "a", "b", "c")
	b.sees(".router.held", "to-billing", "2 waiting")
	b.sees(".notice", "to-billing is held")
	b.counts(".router.held", 1)
	b.fits("routers")
	n.Do("PUT /v0/topics/billing", `{"cap_records":0}`).Is(200, "")
	b.sees(".router:not(.held)", "to-billing", "3 copied")

	b.use(`button[aria-label="Delete orders->audit"]`, "")
	b.use("dialog button", "Delete router")
	b.counts(".router", 6)
	n.Do("GET /v0/routers/orders->audit", "").Fails(404, "router_not_found")
	b.use("a.topic", "billing")
	b.sees("[data-key=Routers] li", "from orders")
}

func consoleListsTopics(b *browser, n *harness.Node) {
	b.use("nav a", "Topics")
	b.sees(`tr[data-key=sensors]`, "memory", "4 B")
	b.sees(`tr[data-key=jobs]`, "queue", "disk")
	harness.Eventually(b.t, func() error {
		n.Write("clicks", "", "click")
		if rate := b.eval(`document.querySelector("tr[data-key=clicks] .rate").textContent`); rate == "–" || rate == "0/s" {
			return fmt.Errorf("the rate is %s", rate)
		}
		return nil
	})
	b.await("true", `document.querySelector("tr[data-key=clicks] .line").getBBox().y < 100`)
	b.fits("topics")

	for i := range 101 {
		n.Create(fmt.Sprintf("topics/many.%03d", i), "")
	}
	b.press("/many.")
	b.sees("tbody tr:last-child", "many.099")
	b.use("button", "Next")
	b.sees("tbody tr:only-child", "many.100")
	b.use("button", "Previous")
	b.counts("tbody tr", 100)
	b.fill("#filter", "<i>")
	b.sees(".empty", "No topics begin with “<i>”")
}

func consoleDeletes(b *browser, n *harness.Node) {
	b.visit("#/topics/orders")
	for _, step := range [][2]string{{"order:*", "Deleted 2 records"}, {"", "Deleted 4 records"}} {
		b.use("button", "Delete records")
		b.fill("dialog [name=tag]", step[0])
		b.fill("dialog [name=confirm]", "orders")
		b.press("\r")
		b.sees(".outcome", step[1])
		b.counts("dialog", 0)
	}
	b.sees(".tail", "No records")
	n.Write("orders", "", "after the delete")
	b.sees(".records li", "after the delete")

	b.use("button", "Delete topic")
	b.fill("dialog [name=confirm]", "order")
	b.press("\r")
	b.counts("dialog form:invalid:not([aria-busy])", 1)
	n.Do("GET /v0/topics/orders", "").Is(200, "")
	b.fill("dialog [name=confirm]", "orders")
	b.press("\r")
	b.await("#/topics", "location.hash")
	n.Do("GET /v0/topics/orders", "").Fails(404, "topic_not_found")
}

func consoleSwitchesTheme(b *browser, _ *harness.Node) {
	const dark = `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128`
	b.await("false", dark)
	b.prefer("dark")
	b.await("true", dark)
	b.use("#theme", "")
	b.await("false", dark)
}
