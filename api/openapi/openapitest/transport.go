package openapitest

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
)

// largestChecked is the largest request body that is checked. Larger ones test limits.
const largestChecked = 64 << 10

// Transport returns next with a check of each exchange, which fails the test if
//
//   - a reply has a status, a type or a field that the description lacks, or lacks a field
//     or a header that it requires;
//   - the same holds for an event of a stream; or
//   - the server accepted a request that the description would not allow.
//
// It reads nothing ahead: a body is checked as the caller comes to its end.
func Transport(t testing.TB, next http.RoundTripper) http.RoundTripper {
	t.Helper()
	return &transport{t, next, Description(t), loaded(t, closed)}
}

type transport struct {
	t                 testing.TB
	next              http.RoundTripper
	requests, replies *openapi3.T
}

func (c *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := c.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	report := func(err error) {
		if err != nil {
			c.t.Errorf("%s %.200s, answered with %d, departs from the OpenAPI description: %.1500v",
				request.Method, request.URL.RequestURI(), response.StatusCode, err)
		}
	}
	if response.StatusCode < http.StatusBadRequest {
		report(c.checkRequest(request))
	}
	switch {
	case response.StatusCode == http.StatusSwitchingProtocols:
		report(c.checkReply(request, response, nil))
	case response.Header.Get("Content-Type") == "text/event-stream":
		report(c.checkReply(request, response, nil))
		response.Body = &tap{ReadCloser: response.Body, seen: func(text []byte, _ bool) []byte {
			events := bytes.Split(text, []byte("\n\n"))
			for _, event := range events[:len(events)-1] {
				report(c.checkEvent(request, string(event)))
			}
			return events[len(events)-1]
		}}
	default:
		response.Body = &tap{ReadCloser: response.Body, seen: func(text []byte, ended bool) []byte {
			if ended {
				report(c.checkReply(request, response, text))
			}
			return text
		}}
	}
	return response, nil
}

// CloseIdleConnections passes on the call that an http.Client makes.
func (c *transport) CloseIdleConnections() { (&http.Client{Transport: c.next}).CloseIdleConnections() }

// tap calls seen after each read, with what seen last kept and what has come since.
type tap struct {
	io.ReadCloser
	seen func(text []byte, ended bool) (kept []byte)
	text []byte
}

func (t *tap) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	t.text = t.seen(append(t.text, p[:n]...), errors.Is(err, io.EOF))
	return n, err
}

func (c *transport) checkReply(request *http.Request, response *http.Response, body []byte) error {
	if response.Header.Get("Content-Encoding") == "gzip" {
		unpacker, err := gzip.NewReader(bytes.NewReader(body))
		if err != nil {
			return err
		}
		if body, err = io.ReadAll(unpacker); err != nil {
			return err
		}
	}
	route, parameters := findRoute(c.replies, request.Method, request.URL)
	switch {
	case route == nil && request.Method == http.MethodHead, route == nil && response.StatusCode == http.StatusNoContent:
		return nil // a refusal with no body, or a browser's preflight
	case route == nil:
		return checkJSON(c.replies, "Error", body)
	}
	described := route.Operation.Responses.Status(response.StatusCode)
	kind := response.Header.Get("Content-Type")
	if described == nil || kind != "" && described.Value.Content.Get(kind) == nil {
		return fmt.Errorf("it has no such reply of the type %q", kind)
	}
	return openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, PathParams: parameters, Route: route},
		Status:                 response.StatusCode, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body)),
		Options: &openapi3filter.Options{ExcludeResponseBody: kind != "application/json"},
	})
}

func (c *transport) checkEvent(request *http.Request, event string) error {
	fields := map[string]string{}
	for line := range strings.SplitSeq(event, "\n") {
		name, value, _ := strings.Cut(line, ": ")
		fields[name] += value
	}
	route, _ := findRoute(c.replies, request.Method, request.URL)
	if fields["data"] == "" || route == nil {
		return nil
	}
	var reference string
	if stream := route.Operation.Responses.Status(http.StatusOK).Value.Content.Get("text/event-stream"); stream != nil {
		events, _ := stream.Extensions["x-events"].(map[string]any)
		schema, _ := events[fields["event"]].(map[string]any)
		reference, _ = schema["$ref"].(string)
	}
	if err := checkJSON(c.replies, reference, []byte(fields["data"])); err != nil {
		return fmt.Errorf("the event %q: %w", fields["event"], err)
	}
	return nil
}

// checkRequest looks at a request that the server accepted. The server overlooks unknown
// parameters and fields, so only those that are described are held to their schemas.
func (c *transport) checkRequest(request *http.Request) error {
	route, parameters := findRoute(c.requests, request.Method, request.URL)
	if route == nil {
		return nil // checkReply says so
	}
	for _, described := range slices.Concat(route.PathItem.Parameters, route.Operation.Parameters) {
		p := described.Value
		if p.In == "query" && p.Required && !request.URL.Query().Has(p.Name) {
			return fmt.Errorf("?%s is missing", p.Name)
		}
		if p.In == "path" {
			if err := p.Schema.Value.VisitJSON(parameters[p.Name]); err != nil {
				return err
			}
		}
	}
	if route.Operation.RequestBody == nil || request.GetBody == nil || request.ContentLength > largestChecked {
		return nil
	}
	body, err := request.GetBody()
	if err != nil {
		return err
	}
	var value any
	if json.NewDecoder(body).Decode(&value) == nil { // or else it is packed, or has a byte-order mark
		dropNulls(value)
		err = route.Operation.RequestBody.Value.Content.Get("application/json").Schema.Value.VisitJSON(value)
	}
	return err
}

// dropNulls applies the rule that null counts as left out, which schemas cannot state.
func dropNulls(value any) {
	switch value := value.(type) {
	case map[string]any:
		maps.DeleteFunc(value, func(name string, field any) bool { return field == nil && name != "data" })
		for name, field := range value {
			if name != "topics" { // where a name counts even with a null
				dropNulls(field)
			}
		}
	case []any:
		for _, item := range value {
			dropNulls(item)
		}
	}
}
