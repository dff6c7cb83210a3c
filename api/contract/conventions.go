package contract

import (
	"fmt"
	"strings"
)

var conventionChecks = []func(*Session){
	unknownRoutesAndMethodsFailInTheUsualShape,
	aBodyNeedsTheJSONContentType,
	gzippedBodiesAreUnpacked,
	largeRepliesAreGzippedOnRequest,
	badJSONIsRefusedWithItsCauseAndOffset,
	namesAreCheckedAndCaseSensitive,
	namesAreDecodedExactlyOnce,
	listsComeInPagesByName,
}

func unknownRoutesAndMethodsFailInTheUsualShape(s *Session) {
	for _, call := range []string{
		"GET /v1/topics", "POST /v0/topics/@t/nothing", "GET /v0/routers/@r/more", "POST /v0/routers/@r/more",
		"GET /v0/topics/", "OPTIONS /nothing",
	} {
		s.Do(call, "").Fails(404, "not_found")
	}
	for call, allowed := range map[string]string{
		"PATCH /v0/topics/@t": "PUT, GET, DELETE, POST", "GET /v0/topics/@t/diff": "POST",
		"POST /v0/health": "GET", "OPTIONS /v0/topics": "GET", "BREW /v0/routers/@r": "PUT, GET, DELETE",
	} {
		if got := s.Do(call, "").Fails(405, "method_not_allowed").Header.Get("Allow"); got != allowed {
			s.Errorf("%s allows %q, want %q", call, got, allowed)
		}
	}
}

func aBodyNeedsTheJSONContentType(s *Session) {
	for _, header := range []string{"Content-Type", "Content-Type: text/plain", "Content-Type: application/jsonl"} {
		s.Do("POST /v0/topics/@t", Batch(1), header).Fails(415, "unsupported_media_type")
		s.Send("PUT /v0/topics/@t", unmeasured(`{}`), header).Fails(415, "unsupported_media_type")
	}
	s.Do("PUT /v0/topics/@t", "", "Content-Type").Is(201, "")
	s.Send("PUT /v0/topics/@t", unmeasured(""), "Content-Type").Is(200, "")
	s.Do("POST /v0/topics/@t", Batch(1), "Content-Type: Application/JSON ; charset=UTF-8").Is(200, "")
}

func gzippedBodiesAreUnpacked(s *Session) {
	const call, gzipped = "POST /v0/topics/@t", "Content-Encoding: gzip"
	s.Send(call, Gzip(Batch(9000)), gzipped).Is(201, `{"count":9000}`)
	s.Send(call, unmeasured(Gzip(`{"records":`).String()+Gzip(`[{"data":1}]}`).String()), "Content-Encoding: GZIP").Is(200, `{"count":1}`)
	s.Send("POST /v0/topics/@t/diff", Gzip(`{"limit":1}`), gzipped).Is(200, `{"records":[{"data":1}]}`)

	whole := Gzip(Batch(100)).String()
	s.Send(call, unmeasured(whole[:len(whole)-1]), gzipped).Invalid("gzip", "offset")
	s.Do(call, Batch(1), gzipped).Invalid("gzip", "offset")
	s.Send(call, Gzip(Batch(1))).Invalid("Content-Encoding: gzip")
	s.Do(call, Batch(1), "Content-Encoding: br").Invalid(`"br"`)
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":9001}`)
}

func largeRepliesAreGzippedOnRequest(s *Session) {
	s.Do("POST /v0/topics/@t", `{"records":[{"data":`+Filler(500_000)+`}]}`).Is(201, "")
	for accepted, want := range map[string]string{"gzip": "gzip", "br, GZIP;q=0.5": "gzip", "gzip;q=0": "", "identity": ""} {
		r := s.Do("POST /v0/topics/@t/diff", "", "Accept-Encoding: "+accepted).Holds(Filler(500_000))
		if got := r.Header.Get("Content-Encoding"); got != want {
			s.Errorf("Accept-Encoding %s gave Content-Encoding %q", accepted, got)
		}
	}
	if s.Do("GET /v0/health", "", "Accept-Encoding: gzip").Header.Get("Content-Encoding") != "" {
		s.Error("a small reply was packed")
	}
}

func badJSONIsRefusedWithItsCauseAndOffset(s *Session) {
	s.Do("PUT /v0/topics/@t", "\ufeff{}").Is(201, "")
	s.Do("POST /v0/topics/@t", "\ufeff"+Batch(1)).Is(200, "")
	for _, call := range []string{
		"PUT /v0/topics/@t", "POST /v0/topics/@t", "POST /v0/topics/@t/diff", "POST /v0/topics/@t/delete", "PUT /v0/routers/@r",
	} {
		s.Do(call, `{"x":[1,]}`).Invalid("offset 8", "expected a value").Detail(`{"offset":8}`)
		s.Do(call, "{\"x\":\"\xe9\"}").Invalid("offset 6", "UTF-8")
		s.Do(call, "\xff\xfe{\x00}\x00").Invalid("offset 0", "UTF-16")
		s.Do(call, `{} {}`).Invalid("offset 3")
		s.Do(call, `[]`).Invalid("must be an object")
		s.Do(call, `{"x":`+strings.Repeat("[", 513)).Invalid("512 levels")
	}
}

func namesAreCheckedAndCaseSensitive(s *Session) {
	longest := "@" + strings.Repeat("n", 255-len(s.Prefix))
	for _, name := range []string{"@a", "@A", "@a_b.c-d:e", longest} {
		s.Do("PUT /v0/topics/"+name, "").Is(201, `{"topic":"`+name+`"}`)
	}
	for _, name := range []string{"-a", ".a", "_a", "%2E%2E", "@a%20b", "@a%2Fb", "@a%00", "@caf%C3%A9", "@a>b", longest + "n"} {
		s.Do("PUT /v0/topics/"+name, "").Invalid("name")
		s.Do("POST /v0/topics/"+name+"/diff", "").Invalid("name")
	}
}

func namesAreDecodedExactlyOnce(s *Session) {
	s.Do("PUT /v0/topics/@a:b", "").Is(201, "")
	for _, spelling := range []string{"@a:b", "@a%3Ab", "@a%3ab", "@%61:b"} {
		s.Do("POST /v0/topics/"+spelling, Batch(1)).Is(200, `{"topic":"@a:b"}`)
		s.Do("POST /v0/topics/"+spelling+"/diff", "").Is(200, `{"topic":"@a:b"}`)
	}
	s.Do("PUT /v0/routers/@a:b->c", `{"source":"@a:b","dest":"@c"}`).Is(201, "").Holds(`"@a:b->c"`)
	for _, spelling := range []string{"@a:b->c", "@a:b-%3Ec", "@a%3ab-%3ec", "@a%3Ab->c", "@a%3Ab%2D%3Ec"} {
		s.Do("GET /v0/routers/"+spelling, "").Is(200, `{"router":"@a:b->c"}`)
	}
	for _, twice := range []string{"topics/@a%253Ab", "topics/@%61%253Ab", "routers/@a:b-%253Ec", "routers/@a%253Ab->c"} {
		s.Do("GET /v0/"+twice, "").Invalid("%3")
	}
}

func listsComeInPagesByName(s *Session) {
	for i := 100; i >= 0; i-- {
		s.Do(fmt.Sprintf("PUT /v0/topics/@%03d", i), "").Is(201, "")
	}
	const list = "GET /v0/topics?prefix=@"
	next := s.Do(list, "").Counts("topics", 100).String("next_cursor")
	s.Do(list+"&cursor="+next, "").Is(200, `{"topics":[{"topic":"@100"}],"next_cursor":"<absent>"}`)
	s.Do(list+"&page_size=0", "").Counts("topics", 100)
	for _, size := range []string{"101", "5000", "99999999999999999999"} {
		s.Do(list+"&page_size="+size, "").Is(200, `{"next_cursor":"<absent>"}`).Counts("topics", 101)
	}
	next = s.Do(list+"05&page_size=2", "").Is(200, `{"topics":[{"topic":"@050"},{"topic":"@051"}]}`).String("next_cursor")
	s.Do("DELETE /v0/topics/@051", "").Is(200, "")
	s.Do(list+"05&page_size=1&cursor="+next, "").Is(200, `{"topics":[{"topic":"@052"}]}`)
	s.Do(list+"none", "").Is(200, `{"topics":[]}`)

	for _, query := range []string{"cursor=!", "cursor=YWJjZGVm", "cursor=" + next[:len(next)-4], "page_size=-1", "page_size=x"} {
		s.Do(list+"&"+query, "").Invalid()
		s.Do("GET /v0/routers?"+query, "").Invalid()
	}
}
