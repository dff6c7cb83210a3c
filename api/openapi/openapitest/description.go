// Package openapitest is a part of the topicmesh server's tests. It holds what passes
// through an HTTP client against the OpenAPI description.
package openapitest

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/routers"

	"github.com/topicmesh/topicmesh/api/openapi"
)

// Description returns the description as it is served.
func Description(t testing.TB) *openapi3.T {
	t.Helper()
	return loaded(t, published)
}

func loaded(t testing.TB, which func() (*openapi3.T, error)) *openapi3.T {
	t.Helper()
	description, err := which()
	if err != nil {
		t.Fatalf("the OpenAPI description: %v", err)
	}
	return description
}

var (
	published = sync.OnceValues(func() (*openapi3.T, error) { return load(func(any) {}) })
	// The published one leaves room for later fields. Today's replies must have none.
	closed = sync.OnceValues(func() (*openapi3.T, error) { return load(closeObjects) })
)

func load(change func(document any)) (*openapi3.T, error) {
	text, err := openapi.JSON()
	if err != nil {
		return nil, err
	}
	var document any
	if err := json.Unmarshal(text, &document); err != nil {
		return nil, err
	}
	change(document)
	if text, err = json.Marshal(document); err != nil {
		return nil, err
	}
	return openapi3.NewLoader().LoadFromData(text)
}

func closeObjects(value any) {
	switch value := value.(type) {
	case map[string]any:
		if value["type"] == "object" && value["additionalProperties"] == nil {
			value["additionalProperties"] = false
		}
		for _, child := range value {
			closeObjects(child)
		}
	case []any:
		for _, child := range value {
			closeObjects(child)
		}
	}
}

// findRoute returns the operation for a call and the parameters in its path, or nil.
func findRoute(description *openapi3.T, method string, target *url.URL) (*routers.Route, map[string]string) {
	path, _, _ := strings.Cut(target.RequestURI(), "?")
	for pattern, item := range description.Paths.Map() {
		parameters, matches := match(strings.Split(pattern, "/"), strings.Split(path, "/"))
		if operation := item.Operations()[method]; matches && operation != nil {
			return &routers.Route{Spec: description, Path: pattern, PathItem: item, Method: method, Operation: operation}, parameters
		}
	}
	return nil, nil
}

func match(pattern, path []string) (parameters map[string]string, matches bool) {
	if len(pattern) != len(path) {
		return nil, false
	}
	parameters = map[string]string{}
	for i, step := range pattern {
		if name := strings.Trim(step, "{}"); name != step && path[i] != "" {
			parameters[name], _ = url.PathUnescape(path[i]) // the server refuses what this does
		} else if step != path[i] {
			return nil, false
		}
	}
	return parameters, true
}

// checkJSON holds text against the schema that a reference names.
func checkJSON(description *openapi3.T, reference string, text []byte) error {
	schema := description.Components.Schemas[strings.TrimPrefix(reference, "#/components/schemas/")]
	if schema == nil {
		return fmt.Errorf("there is no schema %q", reference)
	}
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		return err
	}
	return schema.Value.VisitJSON(value)
}
