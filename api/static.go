package api

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/topicmesh/topicmesh/api/console"
	"github.com/topicmesh/topicmesh/api/openapi"
	"github.com/topicmesh/topicmesh/api/reply"
)

// These routes need no key. They hold nothing of the node's, and a browser must have
// the console before its user can be asked for one.

func getConsole(*call) (answer, error) { return staticFile(console.Page()), nil }

func getConsoleAsset(c *call) (answer, error) {
	file, found := console.Asset(strings.TrimPrefix(c.request.URL.Path, "/console/"))
	if !found {
		return nil, noRoute(c.request)
	}
	return staticFile(file), nil
}

func getOpenAPI(*call) (answer, error) {
	document, err := openapi.JSON()
	return staticFile{Type: "application/json", Content: document}, err
}

// staticFile is an answer that is the same for as long as the binary is.
type staticFile console.File

func (f staticFile) send(c *call) {
	header, tag := c.response.Header(), `"`+strconv.FormatUint(xxh3.Hash(f.Content), 16)+`"`
	// A browser must ask each time, or after an upgrade it would mix old modules with new.
	header.Set("Cache-Control", "no-cache")
	header.Set("ETag", tag)
	header.Set("Content-Security-Policy", console.Policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	if strings.Contains(c.request.Header.Get("If-None-Match"), tag) {
		c.response.WriteHeader(http.StatusNotModified)
		return
	}
	header.Set("Content-Type", f.Type)
	header.Set("Content-Length", strconv.Itoa(len(f.Content)))
	reply.Deadline(c.response, c.server.options.Limits.StallTimeout)
	_, _ = c.response.Write(f.Content) // nobody is left to tell
}
