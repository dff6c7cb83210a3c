package api

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/topicmesh/topicmesh/api/auth"
	"github.com/topicmesh/topicmesh/api/body"
	"github.com/topicmesh/topicmesh/api/reply"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine"
)

// call is one request on its way through a handler.
type call struct {
	*parts // nil until the server is attached
	server *Server

	ctx      context.Context
	request  *http.Request
	response http.ResponseWriter
	began    time.Time

	key   *auth.Key
	name  string // in the path
	query url.Values
	body  body.Body

	slots     struct{ request, stream, keyStream slot }
	endStream context.CancelFunc // set for a stream
}

// echoResponse reports a flush that fails. Echo's own Flush does not, and a stream
// would count events as sent that never were.
type echoResponse struct{ *echo.Response }

func (r echoResponse) FlushError() error { return http.NewResponseController(r.Writer).Flush() }

// handler wraps a route in all that every request goes through.
func (s *Server) handler(r route) echo.HandlerFunc {
	observe := s.meters.forRoute(r.method, r.path)
	return func(ec echo.Context) error {
		c := &call{server: s, request: ec.Request(), response: echoResponse{ec.Response()}, began: time.Now()}
		c.ctx, c.body = c.request.Context(), s.bodies.Open(c.response, c.request)
		c.response.Header().Set("X-Topics-Node", s.options.Node)

		var result answer
		err := c.authorize(r.scope)
		if err == nil {
			// The slot is kept until the reply is out, which a slow reader can drag on.
			defer c.leave()
			err = c.enter()
		}
		if err == nil {
			result, err = c.run(&r, ec)
		}
		c.body.Close()
		if err != nil {
			result = c.explain(err)
		}
		s.timeReply(c.response, c.request)
		result.send(c)
		observe(ec.Response().Status, time.Since(c.began), c.endStream != nil)
		return nil
	}
}

// timeReply bounds even the smallest reply, since those of pipelined requests add up
// to a full socket. HTTP/2 times a full socket by itself.
func (s *Server) timeReply(w http.ResponseWriter, r *http.Request) {
	if r.ProtoMajor == 1 {
		reply.Deadline(w, s.options.Limits.StallTimeout)
	}
}

func (c *call) run(r *route, ec echo.Context) (result answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if err := c.server.reached(r.stage); err != nil {
		return nil, err
	}
	c.parts = c.server.parts.Load()
	if kinds := ec.ParamNames(); len(kinds) > 0 && r.scope != open {
		if err := c.takeName(kinds[0], ec.ParamValues()[0]); err != nil {
			return nil, err
		}
	}
	if raw := c.request.URL.RawQuery; raw != "" {
		// Skipping a bad pair, as URL.Query does, could drop an if_empty.
		if c.query, err = url.ParseQuery(raw); err != nil {
			return nil, invalidRequest.errorf("the query cannot be read: %v", err)
		}
	}
	return r.handle(c)
}

// takeName decodes the name in the path exactly once. Echo matches against
// RawPath when there is one, and otherwise against Path, which is decoded already.
func (c *call) takeName(kind, name string) (err error) {
	if strings.Contains(name, "/") { // echo lets a final parameter swallow the rest of the path
		return noRoute(c.request)
	}
	if c.request.URL.RawPath != "" {
		if name, err = url.PathUnescape(name); err != nil {
			return invalidRequest.errorf("the %s's name cannot be decoded: %v", kind, err)
		}
	}
	switch kind {
	case "wid":
		c.name = name
		return nil
	case "name":
		if c.name = name; !c.key.CoversAll() {
			return forbidden.errorf("only a key without prefixes may change the cluster's members")
		}
		return catalog.CheckMemberName(name)
	case "router":
		err = catalog.CheckRouterName(name)
	default:
		err = catalog.CheckTopicName(name)
	}
	if err != nil {
		return err
	}
	c.name = name
	return c.mayName(name)
}

// flag reads a true or false from the query.
func (c *call) flag(name string, byDefault bool) (bool, error) {
	if !c.query.Has(name) {
		return byDefault, nil
	}
	value, err := strconv.ParseBool(c.query.Get(name))
	if err != nil {
		return false, invalidRequest.errorf("?%s must be true or false, not %.40q", name, c.query.Get(name))
	}
	return value, nil
}

// topic is a catalog entry together with this node's log of it.
type topic struct {
	*catalog.Topic
	log *engine.Topic
}

// open finds an entry's log, with all the copies that routers owe it by now.
func (c *call) open(entry *catalog.Topic) (topic, error) {
	if entry == nil {
		return topic{}, engine.ErrDropped
	}
	log := c.engine.Topic(entry.ID)
	if log == nil {
		return topic{}, engine.ErrDropped
	}
	c.mesh.CatchUp(c.ctx, entry.ID)
	return topic{entry, log}, nil
}

// entry is the catalog's entry for the topic in the path, or nil.
func (c *call) entry() *catalog.Topic { return c.cluster.Catalog().Topic(c.name) }
