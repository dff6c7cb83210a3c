package api

import (
	"strings"
	"testing"

	"github.com/topicmesh/topicmesh/api/contract"
)

const testKeys = "root,reader:read,writer:write,deleter:delete,admin:admin,own::a.|c.,foreign::b."

var callers = [...]string{"", "wrong", "reader", "writer", "deleter", "admin", "own", "foreign"}

// accessTable gives the status that each of the callers gets from each route,
// when the names in the call begin with "a.".
var accessTable = map[string][len(callers)]int{
	//                                 none wrong read write delete admin own foreign
	"GET /v0/topics":                 {401, 401, 200, 403, 403, 403, 200, 200},
	"PUT /v0/topics/:topic":          {401, 401, 403, 403, 403, 200, 200, 403},
	"GET /v0/topics/:topic":          {401, 401, 200, 403, 403, 403, 200, 403},
	"DELETE /v0/topics/:topic":       {401, 401, 403, 403, 200, 403, 200, 403},
	"POST /v0/topics/:topic":         {401, 401, 403, 200, 403, 403, 200, 403},
	"POST /v0/topics/:topic/diff":    {401, 401, 200, 403, 403, 403, 200, 403},
	"POST /v0/topics/:topic/delete":  {401, 401, 403, 403, 200, 403, 200, 403},
	"GET /v0/topics/:topic/mirrors":  {401, 401, 200, 403, 403, 403, 200, 403},
	"POST /v0/topics/:topic/claim":   {401, 401, 403, 403, 403, 403, 409, 403}, // 409: let in, and the topic is no queue
	"POST /v0/topics/:topic/ack":     {401, 401, 403, 409, 403, 403, 409, 403},
	"POST /v0/topics/:topic/nack":    {401, 401, 403, 409, 403, 403, 409, 403},
	"POST /v0/topics/:topic/extend":  {401, 401, 403, 409, 403, 403, 409, 403},
	"GET /v0/topics/:topic/work":     {401, 401, 403, 403, 403, 403, 409, 403},
	"GET /write/v4":                  {401, 401, 403, 400, 403, 403, 400, 400},
	"GET /api/v4/write":              {401, 401, 403, 400, 403, 403, 400, 400},
	"GET /v0/routers":                {401, 401, 200, 403, 403, 403, 200, 200},
	"PUT /v0/routers/:router":        {401, 401, 403, 403, 403, 200, 200, 403},
	"GET /v0/routers/:router":        {401, 401, 200, 403, 403, 403, 200, 403},
	"DELETE /v0/routers/:router":     {401, 401, 403, 403, 200, 403, 200, 403},
	"POST /v0/watch":                 {401, 401, 200, 403, 403, 403, 200, 403},
	"GET /v0/watch/:wid":             {401, 401, 401, 401, 401, 401, 200, 401}, // made with the key "own"
	"GET /v0/ws":                     {401, 401, 101, 403, 403, 403, 101, 101},
	"GET /v0/cluster":                {401, 401, 200, 403, 403, 403, 200, 200},
	"GET /v0/cluster/links":          {401, 401, 200, 403, 403, 403, 200, 200},
	"DELETE /v0/cluster/nodes/:name": {401, 401, 403, 403, 403, 200, 403, 403},
	"GET /v0/health":                 {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /healthz":                   {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /v0/ready":                  {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /readyz":                    {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /":                          {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /console/:file":             {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /v0/openapi.json":           {200, 200, 200, 200, 200, 200, 200, 200},
	"GET /v0/metrics":                {401, 401, 200, 403, 403, 403, 200, 200},
	"GET /metrics":                   {401, 401, 200, 403, 403, 403, 200, 200},
}

func TestEveryRouteAnswersEveryKeyAsTheTableSays(t *testing.T) {
	const ends = `{"source":"a.t","dest":"a.u"}`
	bodies := map[string]string{
		"POST /v0/topics/:topic":        contract.Batch(1),
		"POST /v0/topics/:topic/delete": `{"before_seq":1}`,
		"POST /v0/watch":                `{"topics":{"a.t":{}}}`,
		"PUT /v0/routers/:router":       ends,
	}
	n := newNode(t).withKeys(t, testKeys).start(t)
	root, served := as(n.session(t), "root"), 0
	for _, r := range n.server.echo.Routes() {
		if r.Method == "echo_route_not_found" {
			continue
		}
		served++
		route := r.Method + " " + r.Path
		row, listed := accessTable[route]
		if !listed {
			t.Errorf("%s has no row in the table", route)
			continue
		}
		call := strings.NewReplacer(":topic", "a.t", ":router", "a.r", ":name", "a.n", ":file", "main.js").Replace(route)
		for i, caller := range callers {
			root.Do("PUT /v0/routers/a.r", ends)
			var got *contract.Reply
			switch s := as(root, caller); route {
			case "GET /v0/watch/:wid":
				got = s.OpenEvents(as(root, "own").Watch(bodies["POST /v0/watch"])).Reply
			case "GET /v0/ws":
				got = s.OpenSocket(r.Path).Reply
			default:
				got = s.Do(call, bodies[route])
			}
			if got.Status != row[i] {
				t.Errorf("%s with the key %q gave %d, want %d", route, caller, got.Status, row[i])
			} else if code := map[int]string{401: "unauthorized", 403: "forbidden"}[got.Status]; code != "" {
				got.Fails(got.Status, code)
			}
		}
	}
	if served != len(accessTable) {
		t.Errorf("the server has %d routes and the table %d", served, len(accessTable))
	}
}

func TestAKeyComesOnlyAsABearerToken(t *testing.T) {
	s := newNode(t).withKeys(t, testKeys).start(t).session(t)
	s.Do("GET /v0/topics", "", "Authorization: bearer  root").Is(200, "")
	for _, header := range []string{"Authorization: root", "Authorization: Basic root", "Authorization: Bearer", "Authorization: Bearer reader:read"} {
		s.Do("GET /v0/topics", "", header).Fails(401, "unauthorized")
	}
	if got := s.Do("GET /v0/topics?token=root", "").Fails(401, "unauthorized").Header.Get("WWW-Authenticate"); got != "Bearer" {
		t.Errorf("WWW-Authenticate is %q", got)
	}
}

func TestOnlyStreamsTakeTheKeyInTheQuery(t *testing.T) {
	nobody := newNode(t).withKeys(t, testKeys).start(t).session(t)
	root := as(nobody, "root")
	root.Do("PUT /v0/topics/@t", "").Is(201, "")
	path := root.Watch(watchT)
	nobody.Follow(path+"?token=root").Expect("caught-up", "")
	nobody.OpenSocket("/v0/ws?token=root").Is(101, "")
	for _, token := range []string{"", "wrong", "reader"} {
		nobody.OpenEvents(path+"?token="+token).Fails(401, "unauthorized")
	}
	nobody.OpenSocket("/v0/ws?token=wrong").Fails(401, "unauthorized")
	nobody.Do("POST /v0/watch?token=root", watchT).Fails(401, "unauthorized")
	as(nobody, "writer").OpenEvents("/v0/watch/unknown").Fails(403, "forbidden")
}

func TestEachRequestOnASocketIsHeldAgainstItsKey(t *testing.T) {
	root := as(newNode(t).withKeys(t, testKeys+",till:rw:a.").start(t).session(t), "root")
	root.Do("PUT /v0/topics/b.t", "").Is(201, "")
	const publish, forbidden = `{"op":"publish","records":[{"data":1}],`, `{"code":"forbidden"}`
	as(root, "reader").Socket().Send(publish+`"topic":"a.t"}`).Expect("error", forbidden)
	k := as(root, "till").Socket()
	k.Send(publish+`"topic":"a.t"}`).Expect("ack", `{"first_seq":1}`)
	for _, request := range []string{
		publish + `"topic":"b.t"}`, publish + `"topic":"a.t","topic":"b.t"}`, publish + `"topic":"a.t","config":{}}`,
		`{"op":"subscribe","topic":"b.t"}`, `{"op":"subscribe","topics":{"a.t":{},"b.t":{}}}`,
	} {
		k.Send(request).Expect("error", forbidden)
	}
}

func TestProbesCanBeMadeToNeedAKey(t *testing.T) {
	n := newNode(t).withKeys(t, testKeys)
	n.api.ProbeAuth = true
	s := n.start(t).session(t)
	as(s, "root").Do("PUT /v0/topics/a.t", "").Is(201, "")
	for _, call := range []string{"GET /v0/health", "GET /healthz", "GET /v0/ready", "GET /readyz"} {
		s.Do(call, "").Fails(401, "unauthorized")
		as(s, "writer").Do(call, "").Fails(403, "forbidden")
		as(s, "reader").Do(call, "").Is(200, "")
	}
	as(s, "own").Do("GET /readyz", "").Is(200, `{"topics":1}`)
	as(s, "foreign").Do("GET /readyz", "").Is(200, `{"topics":0}`)
}

func TestAnAppendThatCarriesConfigNeedsAdmin(t *testing.T) {
	s := newNode(t).withKeys(t, testKeys+",both:w+a").start(t).session(t)
	const configured = `{"records":[{"data":1}],"config":{}}`
	as(s, "writer").Do(appendToT, configured).Fails(403, "forbidden", "admin")
	as(s, "both").Do(appendToT, configured).Is(201, "")
	as(s, "writer").Do(appendToT, configured).Fails(403, "forbidden", "admin")
	as(s, "writer").Do("POST /v0/topics/@plain", `{"records":[{"data":1}],"config":null}`).Is(201, "")
}

func TestPrefixesBindTheNamesInBodies(t *testing.T) {
	root := as(newNode(t).withKeys(t, testKeys).start(t).session(t), "root")
	root.Do("PUT /v0/routers/a.theirs", `{"source":"b.t","dest":"b.u"}`).Is(201, "")
	own := as(root, "own")
	for _, c := range [][2]string{
		{"PUT /v0/topics/a.t", `{"dead_letter":"b.t"}`},
		{"POST /v0/topics/a.t", `{"records":[{"data":1}],"config":{"dead_letter":"b.t"}}`},
		{"PUT /v0/topics/%62.t", ""},
		{"GET /v0/topics/b.missing", ""},
		{"POST /v0/watch?lenient=true", `{"topics":{"a.t":{},"\u0062.missing":{}}}`},
		{"PUT /v0/routers/a.r", `{"source":"b.t","dest":"a.t"}`},
		{"PUT /v0/routers/a.r", `{"source":"a.t","dest":"\u0062.t"}`},
		{"PUT /v0/routers/b.r", `{"source":"a.t","dest":"a.u"}`},
		{"PUT /v0/routers/a.theirs", `{"source":"a.t","dest":"a.u"}`},
		{"GET /v0/routers/a.theirs", ""},
		{"DELETE /v0/routers/a.theirs", ""},
	} {
		own.Do(c[0], c[1]).Fails(403, "forbidden")
	}
	root.Do("GET /v0/topics?prefix=a.", "").Is(200, `{"topics":[]}`)
	own.Do("PUT /v0/routers/c.r", `{"source":"a.t","dest":"c.t"}`).Is(201, "")
}

func TestAKeyIsShownOnlyItsOwnNames(t *testing.T) {
	root := as(newNode(t).withKeys(t, testKeys).start(t).session(t), "root")
	root.Do("PUT /v0/routers/a.hidden", `{"source":"a.t","dest":"b.hidden"}`).Is(201, "")
	root.Do("PUT /v0/routers/b.hidden", `{"source":"b.hidden","dest":"c.t"}`).Is(201, "")
	root.Do("PUT /v0/routers/c.r", `{"source":"a.t","dest":"c.u"}`).Is(201, "")
	root.Do("PUT /v0/topics/d.hidden", "").Is(201, "")
	root.Do("POST /v0/topics/a.t", contract.Batch(1)).Is(200, "")
	root.Await("GET /v0/topics?prefix=c.", "", `{"topics":[{"count":1},{"count":1}]}`)

	own := as(root, "own")
	first := own.Do("GET /v0/topics?page_size=2", "").Is(200, `{"topics":[{"topic":"a.t"},{"topic":"c.t"}]}`)
	for _, r := range []*contract.Reply{
		own.Do("GET /v0/topics?page_size=1&cursor="+first.String("next_cursor"), "").Is(200, `{"topics":[{"topic":"c.u"}],"next_cursor":"<absent>"}`),
		own.Do("GET /v0/routers", "").Is(200, `{"routers":[{"router":"c.r"}]}`),
		own.Do("GET /metrics", "").Holds(`topics_topic_head_seq{topic="c.t"} 1`),
		own.Do("GET /metrics", "", wantsJSON).Is(200, `{"topics_topics":3,"topics_routers":1,"topics_records_live":3}`),
		own.Do("PUT /v0/routers/c.ring", `{"source":"c.t","dest":"a.t"}`).Is(409, `{"error":{"detail":{"cycle":["c.t","a.t","c.t"]}}}`),
		own.Do("PUT /v0/routers/c.fan", `{"source":"a.t","dest":"c.t"}`).Fails(409, "topic_exists_incompatible"),
		own.Do("DELETE /v0/topics/a.t", "").Is(200, `{"routers_removed":["c.r"]}`),
	} {
		if strings.Contains(r.Text, "hidden") {
			t.Errorf("a foreign name shows in %s", r.Text)
		}
	}
}

func TestAKeyHasABoundOnRequestsUnderWay(t *testing.T) {
	n := newNode(t).withKeys(t, "root,other")
	n.api.Limits.InflightPerKey = 1
	root := as(n.start(t).session(t), "root")
	other := as(root, "other")
	root.Do("PUT /v0/topics/@t", "").Is(201, "")

	reply := other.Start(readT, `{"wait_ms":30000}`)
	root.Await("GET /v0/topics/@t?touch=false", "", `{"last_read_ts":"<number>"}`)
	other.Do("GET /v0/topics", "").Fails(429, "throttled").Detail(`{"limit":"max_inflight_per_key","max":1}`)
	root.Do(appendToT, contract.Batch(1)).Is(200, "")
	reply().Is(200, "")
	other.Do("GET /v0/topics/@missing", "").Fails(404, "topic_not_found")
	other.Do("GET /v0/topics", "").Is(200, "")
}
