package api

import (
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/topicmesh/topicmesh/api/openapi/openapitest"
	"github.com/topicmesh/topicmesh/cluster/catalog"
)

// Every reply in this package's tests, the contract suite's included, is held against
// the description by the client that node.target makes.

func TestTheDescriptionIsServedAndIsValidOpenAPI(t *testing.T) {
	n := newNode(t).withKeys(t, "root")
	n.listen(t)
	response, text := fetch(t, n, "/v0/openapi.json", "")
	if response.StatusCode != 200 {
		t.Fatalf("got %s: %s", response.Status, text)
	}
	description, err := openapi3.NewLoader().LoadFromData([]byte(text))
	must(t, err)
	must(t, description.Validate(t.Context()))
}

func TestEveryRouteIsDescribedAndNoOther(t *testing.T) {
	described := map[string]*openapi3.Operation{}
	for path, item := range openapitest.Description(t).Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+regexp.MustCompile(`\{(\w+)\}`).ReplaceAllString(path, ":$1")] = operation
		}
	}
	for _, r := range routes {
		call := r.method + " " + r.path
		operation := described[call]
		delete(described, call)
		if operation == nil || operation.Summary == "" {
			t.Errorf("%s is not described; add it to a file in api/openapi/spec", call)
			continue
		}
		var byQuery bool
		if operation.Security != nil {
			byQuery = slices.ContainsFunc(*operation.Security, func(way openapi3.SecurityRequirement) bool { return way["token"] != nil })
		}
		if keyless := operation.Security != nil && len(*operation.Security) == 0; keyless != (r.scope == open) || byQuery != (r.scope&byToken != 0) {
			t.Errorf("%s takes its key in another way than is described", call)
		}
	}
	for call := range described {
		t.Errorf("%s is described but not served", call)
	}
}

// The server overlooks unknown fields in most bodies, so no exchange would show these.
func TestEveryFieldOfARequestIsDescribedAndNoOther(t *testing.T) {
	schemas := openapitest.Description(t).Components.Schemas
	for names, request := range map[string]any{
		"ConfigPatch": catalog.ConfigPatch{}, "RouterPatch": catalog.RouterPatch{}, "ReadRequest": readRequest{},
		"DeleteRequest": deleteRequest{}, "WatchRequest": watchRequest{}, "WatchStart": startRequest{},
		"ClaimRequest": claimRequest{}, "AckRequest NackRequest ExtendRequest": leasesRequest{},
	} {
		var described, read []string
		for name := range strings.FieldsSeq(names) {
			described = slices.AppendSeq(described, maps.Keys(schemas[name].Value.Properties))
		}
		for field := range reflect.TypeOf(request).Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			read = append(read, name)
		}
		slices.Sort(described)
		slices.Sort(read)
		if described = slices.Compact(described); !slices.Equal(described, read) {
			t.Errorf("%s has the fields %v, and the server reads %v", names, described, read)
		}
	}
}
