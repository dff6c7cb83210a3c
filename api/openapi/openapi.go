// Package openapi is a part of the topicmesh server. It holds the OpenAPI 3 description
// of the API, and knows nothing of the code that it describes.
//
// The description is kept as YAML under spec, a file for each part of the API, and the
// files are merged in the order of their names. Two things are filled in so that they
// need not be repeated:
//
//   - An operation's "refusals" lists statuses, each of which becomes a reference to the
//     shared response of that number. One that needs a key gets 401, 403, 429, 500 and
//     503 besides.
//   - Every response gets the header X-Topics-Node.
package openapi

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"sync"

	"go.yaml.in/yaml/v3"
)

//go:embed spec
var spec embed.FS

// JSON returns the description. The caller must not change the bytes.
func JSON() ([]byte, error) { return assembled() }

var assembled = sync.OnceValues(func() ([]byte, error) {
	document := new(object)
	names, _ := fs.Glob(spec, "spec/*.yaml") // fails only for a bad pattern
	for _, name := range names {
		if err := include(document, name); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	for _, response := range document.child("components").child("responses").children() {
		nameNode(response)
	}
	for _, path := range document.child("paths").children() {
		for _, operation := range path.children() {
			complete(operation)
		}
	}
	return json.MarshalIndent(document, "", "  ")
})

func include(document *object, name string) error {
	text, err := spec.ReadFile(name)
	if err != nil {
		return err
	}
	var root yaml.Node
	if err := yaml.Unmarshal(text, &root); err != nil {
		return err
	}
	part, err := objectOf(root.Content[0])
	if err != nil {
		return err
	}
	return document.merge(part)
}

func complete(operation *object) {
	responses := operation.child("responses")
	for _, response := range responses.children() {
		nameNode(response)
	}
	refusals, _ := operation.take("refusals").([]any)
	if security, given := operation.values["security"].([]any); !given || len(security) > 0 {
		refusals = append(refusals, 401, 403, 429, 500, 503)
	}
	for status := 400; status < 600; status++ {
		if number := strconv.Itoa(status); slices.Contains(refusals, any(status)) {
			responses.child(number).set("$ref", "#/components/responses/"+number)
		}
	}
}

func nameNode(response *object) {
	response.child("headers").child("X-Topics-Node").set("$ref", "#/components/headers/Node")
}
