package api

import (
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/topicmesh/topicmesh/api/auth"
)

// route is one row of the API. The name in its path, if it has one, is decoded,
// checked and held against the key's prefixes before handle runs.
type route struct {
	method, path string
	scope        auth.Scope
	stage        stage
	handle       func(*call) (answer, error)
}

const (
	// probe marks the routes that need the read scope only with ProbeAuth.
	probe auth.Scope = 1 << 7
	// byToken, added to a scope, lets the key come as ?token=. It is for the streams
	// that a browser opens, where it cannot set a header.
	byToken auth.Scope = 1 << 6
	// byPassword, added to a scope, lets the key come as the password of Basic auth,
	// as QuestDB's clients can send it.
	byPassword auth.Scope = 1 << 5
	// open marks what needs no key at all: static files, and the answers to a wrong
	// path or method.
	open auth.Scope = 0
)

var routes = []route{
	{"GET", "/v0/topics", auth.Read, whenReady, listTopics},
	{"PUT", "/v0/topics/:topic", auth.Admin, whenReady, putTopic},
	{"GET", "/v0/topics/:topic", auth.Read, whenReady, getTopic},
	{"DELETE", "/v0/topics/:topic", auth.Delete, whenReady, deleteTopic},
	{"POST", "/v0/topics/:topic", auth.Write, whenReady, appendRecords},
	{"POST", "/v0/topics/:topic/diff", auth.Read, whenReady, readRecords},
	{"POST", "/v0/topics/:topic/delete", auth.Delete, whenReady, deleteRecords},
	{"GET", "/v0/topics/:topic/mirrors", auth.Read, whenReady, getMirrors},

	{"POST", "/v0/topics/:topic/claim", auth.Read | auth.Write, whenReady, claimJobs},
	{"POST", "/v0/topics/:topic/ack", auth.Write, whenReady, ackJobs},
	{"POST", "/v0/topics/:topic/nack", auth.Write, whenReady, nackJobs},
	{"POST", "/v0/topics/:topic/extend", auth.Write, whenReady, extendLeases},
	{"GET", "/v0/topics/:topic/work", auth.Read | auth.Write | byToken, whenReady, streamJobs},

	{"GET", "/write/v4", auth.Write | byPassword, whenReady, ingestFrames},
	{"GET", "/api/v4/write", auth.Write | byPassword, whenReady, ingestFrames},

	{"GET", "/v0/routers", auth.Read, whenReady, listRouters},
	{"PUT", "/v0/routers/:router", auth.Admin, whenReady, putRouter},
	{"GET", "/v0/routers/:router", auth.Read, whenReady, getRouter},
	{"DELETE", "/v0/routers/:router", auth.Delete, whenReady, deleteRouter},

	{"POST", "/v0/watch", auth.Read, whenReady, createWatch},
	{"GET", "/v0/watch/:wid", byToken, whenReady, streamWatch}, // whose key it is comes before its scope
	{"GET", "/v0/ws", auth.Read | byToken, whenReady, openSocket},

	{"GET", "/v0/cluster", auth.Read, whenAttached, getCluster},
	{"GET", "/v0/cluster/links", auth.Read, whenReady, getLinks},
	{"DELETE", "/v0/cluster/nodes/:name", auth.Admin, whenReady, removeNode},
	{"GET", "/v0/health", probe, always, getHealth},
	{"GET", "/healthz", probe, always, getHealth},
	{"GET", "/v0/ready", probe, whenReady, getReady},
	{"GET", "/readyz", probe, whenReady, getReady},
	{"GET", "/v0/metrics", auth.Read, always, getMetrics},
	{"GET", "/metrics", auth.Read, always, getMetrics},

	{"GET", "/", open, always, getConsole},
	{"GET", "/console/:file", open, always, getConsoleAsset},
	{"GET", "/v0/openapi.json", open, always, getOpenAPI},
}

func (s *Server) newEcho() *echo.Echo {
	e := echo.New()
	methods := map[string][]string{}
	for _, r := range routes {
		e.Add(r.method, r.path, s.handler(r))
		methods[r.path] = append(methods[r.path], r.method)
	}
	// Echo's own answers have another shape, and it would let OPTIONS through.
	for path, allowed := range methods {
		e.RouteNotFound(path, s.handler(route{"other", path, open, always, wrongMethod(path, strings.Join(allowed, ", "))}))
	}
	unknown := s.handler(route{"other", "unknown", open, always, wrongPath})
	// Handlers render their own errors, so echo is left only with paths it lacks.
	e.HTTPErrorHandler = func(_ error, c echo.Context) { _ = unknown(c) }
	return e
}

func wrongPath(c *call) (answer, error) { return nil, noRoute(c.request) }

func noRoute(r *http.Request) error {
	return notFound.errorf("there is no route %.16s %.300q", r.Method, r.URL.Path)
}

func wrongMethod(path, allowed string) func(*call) (answer, error) {
	return func(c *call) (answer, error) {
		if strings.Count(c.request.URL.EscapedPath(), "/") != strings.Count(path, "/") {
			return wrongPath(c) // a final parameter has swallowed the rest
		}
		c.response.Header().Set("Allow", allowed)
		return nil, methodNotAllowed.errorf("this path takes %s, not %.16s", allowed, c.request.Method)
	}
}
