package contract

import "fmt"

var routerChecks = []func(*Session){
	aNewRouterHasEveryDefaultAndCreatesItsEnds,
	aRouterCopiesOnlyWhatFollowsItsPut,
	aRouterFiltersAndClearsLabels,
	anUpdateKeepsOtherSettingsAndTheCursor,
	exactlyOnceStampsEachCopy,
	aRefusedRouterCreatesNoTopic,
	aDestHasOneSource,
	aCycleNeedsConsent,
	aRingCarriesNothingBack,
	aFullDestHoldsItsRouterOnly,
	aSmallSourceCapCostsNoCopies,
	routersAreListedByEnd,
	aDeletedRouterLeavesItsCopies,
}

// route makes the router @from->to between the topics @from and @to.
func (s *Session) route(from, to, settings string) *Reply {
	s.Helper()
	return s.Do("PUT /v0/routers/@"+from+"->"+to, `{"source":"@`+from+`","dest":"@`+to+`"`+settings+`}`)
}

func (s *Session) shows(topic, records string) *Reply {
	s.Helper()
	return s.Do("POST /v0/topics/"+topic+"/diff", `{"include_tags":true}`).Is(200, `{"records":`+records+`}`)
}

func aNewRouterHasEveryDefaultAndCreatesItsEnds(s *Session) {
	const settings = `"router":"@t->u","source":"@t","dest":"@u","preserve_node":true,"preserve_tag":true,"filter":null,
		"allow_cycle":false,"guarantee":"at_least_once","max_hops":8,"source_node":null,"dest_node":null`
	s.Do("GET /v0/routers/@t->u", "").Fails(404, "router_not_found")
	s.route("t", "u", "").Is(201, `{"created":true,`+settings+`}`)
	s.route("t", "u", "").Is(200, `{"created":false,`+settings+`}`)
	s.Do("GET /v0/routers/@t->u", "").Is(200, `{"created":"<absent>",`+settings+`,"forwarded_total":0,"lag":0,
		"state":"running","held_reason":null,"hop_capped_total":0}`)
	s.Do("GET /v0/topics?prefix=@", "").Is(200, `{"topics":[{"topic":"@t"},{"topic":"@u"}]}`)
}

func aRouterCopiesOnlyWhatFollowsItsPut(s *Session) {
	s.Do(appendToT, Batch(3)).Is(201, "")
	s.route("t", "u", "").Is(201, "")
	s.route("u", "v", "").Is(201, "")
	s.Do(appendToT, `{"records":[{"data":"new","tag":"g","node":"n","meta":{"m":1}}]}`).Is(200, "")
	const copied = `[{"$seq":1,"data":"new","$tag":"g","$node":"n","meta":{"m":1,"_topics_router":"<absent>"}}]`
	s.shows("@v", copied)
	s.shows("@u", copied)
	s.Await("GET /v0/routers/@t->u", "", `{"forwarded_total":1,"lag":0}`)
}

func aRouterFiltersAndClearsLabels(s *Session) {
	s.route("t", "glob", `,"filter":["tag","Glob","a:*"],"preserve_node":false`).Is(201, `{"filter":["tag","Glob","a:*"]}`)
	s.route("t", "eq", `,"filter":"b","preserve_tag":false`).Is(201, `{"filter":["tag","Eq","b"]}`)
	s.Do(appendToT, `{"node":"n",`+tagged[1:]).Is(200, "")
	s.shows("@glob", `[{"data":1,"$tag":"a:1","$node":"<absent>"},{"data":3},{"data":5,"$seq":3}]`)
	s.shows("@eq", `[{"data":4,"$tag":"<absent>","$node":"n"}]`)
}

func anUpdateKeepsOtherSettingsAndTheCursor(s *Session) {
	s.route("t", "u", `,"filter":"b","max_hops":3,"preserve_tag":false`).Is(201, "")
	s.Do(appendToT, tagged).Is(200, "")
	s.route("t", "u", `,"max_hops":32`).Is(200, `{"filter":["tag","Eq","b"],"max_hops":32,"preserve_tag":false}`)
	s.route("t", "u", `,"filter":null`).Is(200, `{"filter":null,"max_hops":32}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	s.shows("@u", `[{"data":4},{"data":1}]`)
	s.Await("GET /v0/routers/@t->u", "", `{"forwarded_total":2}`)

	s.Do("PUT /v0/routers/@t->u", `{"source":"@t","dest":"@moved"}`).Is(200, `{"dest":"@moved","max_hops":32}`)
	s.Do(appendToT, `{"records":[{"data":"after"}]}`).Is(200, "")
	s.shows("@moved", `[{"data":"after"}]`)
	s.shows("@u", `[{},{}]`)
}

func exactlyOnceStampsEachCopy(s *Session) {
	s.route("t", "u", `,"guarantee":"exactly_once"`).Is(201, `{"guarantee":"exactly_once"}`)
	s.Do(appendToT, `{"records":[{"data":1},{"data":2,"meta":{"m":1}}]}`).Is(200, "")
	const stamp = `"_topics_router":{"idempotency_key":"<string>","router":"@t->u","source_topic":"@t","source_seq":%d}`
	s.shows("@u", fmt.Sprintf(`[{"meta":{`+stamp+`}},{"meta":{"m":1,`+stamp+`}}]`, 1, 2)).
		Holds(`"source_topic_id":`).Holds(`"source_epoch":`)
}

func aRefusedRouterCreatesNoTopic(s *Session) {
	const ends, mirror = `"source":"@t","dest":"@u"`, `"source":"@t","dest":"@t","source_node":"x","dest_node":"y"`
	for fields, words := range map[string]string{
		``:                                    "source",
		`"source":"@t"`:                       "dest",
		`"source":"@t","dest":"@t"`:           "different topics",
		`"source":"@t","dest":"@a>b"`:         "name",
		`"source":"@t","destination":"@u"`:    `did you mean "dest"`,
		ends + `,"fliter":"a"`:                `did you mean "filter"`,
		ends + `,"filter":["tag","Glob","a"]`: "one final star",
		ends + `,"guarantee":"maybe"`:         "exactly_once",
		ends + `,"max_hops":0`:                "1 to 32",
		ends + `,"max_hops":33`:               "1 to 32",
		ends + `,"source_node":"x"`:           "both",

		ends + `,"source_node":"x","dest_node":"y"`: "combine it with a topic router",
		mirror + `,"filter":"a"`:                    "combine it with a topic router",
		mirror + `,"preserve_node":false`:           "combine it with a topic router",
		mirror:                                      "not a member",
	} {
		s.Do("PUT /v0/routers/@r", `{`+fields+`}`).Invalid(words)
	}
	s.route("t", "u", `,"create_dest":false`).Fails(404, "topic_not_found", "@u")
	s.Do("GET /v0/topics?prefix=@", "").Is(200, `{"topics":[]}`)
}

func aDestHasOneSource(s *Session) {
	s.route("t", "u", "").Is(201, "")
	s.route("other", "u", "").Fails(409, "topic_exists_incompatible").Detail(`{"reason":"router_dest_fan_in"}`)
	s.lacks("@other")
	s.Do("PUT /v0/routers/@second", `{"source":"@t","dest":"@u","create_dest":false}`).Is(201, "")
	s.Do("POST /v0/topics/@u", `{"records":[{"data":"direct"}]}`).Is(200, "")
	s.Do(appendToT, Batch(1)).Is(200, "")
	s.shows("@u", `[{"data":"direct"},{"data":1},{"data":1}]`)
}

func aCycleNeedsConsent(s *Session) {
	s.route("a", "b", "").Is(201, "")
	s.route("b", "c", "").Is(201, "")
	s.route("c", "a", "").Fails(409, "router_cycle").Detail(`{"cycle":["@c","@a","@b","@c"]}`)
	s.route("c", "a", `,"allow_cycle":true`).Is(201, `{"allow_cycle":true}`)
}

func aRingCarriesNothingBack(s *Session) {
	s.route("a", "b", `,"allow_cycle":true`).Is(201, "")
	s.route("b", "a", `,"allow_cycle":true`).Is(201, "")
	s.Do("POST /v0/topics/@a", `{"node":"left","records":[{"data":1}]}`).Is(200, "")
	s.shows("@b", `[{"$node":"left"}]`)
	s.Do("POST /v0/topics/@b", `{"node":"right","records":[{"data":2}]}`).Is(200, "")
	for _, topic := range []string{"@a", "@b", "@a"} {
		s.shows(topic, `[{"$node":"left"},{"$node":"right"}]`)
	}
	s.Do("POST /v0/topics/@a/diff", `{"node":"left"}`).Is(200, `{"records":[{"data":2}]}`)

	for _, ends := range []string{"xy", "yz", "zx"} {
		s.route(ends[:1], ends[1:], `,"allow_cycle":true,"max_hops":1`).Is(201, "")
	}
	s.Do("POST /v0/topics/@x", Batch(1)).Is(200, "")
	s.Await("GET /v0/routers/@y->z", "", `{"hop_capped_total":1,"forwarded_total":0}`)
	s.shows("@y", `[{"data":1}]`)
	s.shows("@z", `[]`)
}

func aFullDestHoldsItsRouterOnly(s *Session) {
	s.Do("PUT /v0/topics/@small", `{"cap_records":2,"discard":"reject"}`).Is(201, "")
	s.route("t", "small", "").Is(201, "")
	s.route("t", "large", "").Is(201, "")
	s.Do(appendToT, Batch(3)).Is(200, "")
	s.shows("@large", `[{},{},{}]`)
	s.shows("@small", `[{"data":1},{"data":2}]`)
	s.Await("GET /v0/routers/@t->small", "", `{"state":"held","held_reason":"<string>","lag":1,"forwarded_total":2}`)

	s.Do("POST /v0/topics/@small/delete", `{"before_seq":3}`).Is(200, "")
	s.Await("POST /v0/topics/@small/diff", "", `{"records":[{"data":3}],"tombstone":null}`)
	s.Await("GET /v0/routers/@t->small", "", `{"state":"running","held_reason":null,"lag":0,"forwarded_total":3}`)
}

func aSmallSourceCapCostsNoCopies(s *Session) {
	s.configure(201, `{"cap_records":10}`, `{}`)
	s.route("t", "u", "").Is(201, "")
	s.Do(appendToT, Batch(1000)).Is(200, "")
	s.Do("POST /v0/topics/@u/diff", `{"limit":1000}`).Is(200, `{"tombstone":null}`).Counts("records", 1000)
}

func routersAreListedByEnd(s *Session) {
	s.route("b", "d", "").Is(201, "")
	s.route("a", "c", "").Is(201, "")
	s.route("a", "b", "").Is(201, "")
	const list = "GET /v0/routers?prefix=@"
	next := s.Do(list+"&page_size=2", "").Is(200, `{"routers":[{"router":"@a->b","source":"@a","dest":"@b",
		"guarantee":"at_least_once","forwarded_total":0,"lag":0,"state":"running"},{"router":"@a->c"}]}`).String("next_cursor")
	s.Do(list+"&cursor="+next, "").Is(200, `{"routers":[{"router":"@b->d"}],"next_cursor":"<absent>"}`)
	s.Do("GET /v0/routers?source=@a&page_size=2", "").Is(200, `{"routers":[{"dest":"@b"},{"dest":"@c"}],"next_cursor":"<absent>"}`)
	s.Do("GET /v0/routers?dest=@d", "").Is(200, `{"routers":[{"source":"@b"}]}`)
	s.Do("GET /v0/routers?source=@a&dest=@d", "").Is(200, `{"routers":[]}`)
}

func aDeletedRouterLeavesItsCopies(s *Session) {
	s.route("t", "u", "").Is(201, "")
	s.Do(appendToT, Batch(2)).Is(200, "")
	s.Do("DELETE /v0/routers/@t->u", "").Is(200, `{"router":"@t->u","deleted":true}`)
	s.Do("DELETE /v0/routers/@t->u", "").Is(200, `{"router":"@t->u","deleted":false}`)
	s.Do(appendToT, Batch(1)).Is(200, "")
	s.Do(deleteFromT, `{"before_seq":9}`).Is(200, "")
	s.shows("@u", `[{"data":1},{"data":2}]`)
}
