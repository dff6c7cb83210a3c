// Package console is a part of the topicmesh server. It holds the files of the web
// console, which are served as they are written, and the policy that confines them.
//
// It knows nothing of the node: the console learns everything through the public API.
package console

import (
	"embed"
	"path"
)

// Policy is the Content-Security-Policy for every file. It allows no inline script or
// style and no other origin, and with no Trusted Types policy allowed, the browser
// refuses to parse any string as markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

const page = "index.html"

//go:embed web
var files embed.FS

// The machine's own table of types may be wrong, and browsers are strict about modules.
var assetTypes = map[string]string{
	".js":  "text/javascript; charset=utf-8",
	".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml",
}

// File is one of the console's files.
type File struct {
	Type    string
	Content []byte
}

// Page returns the one page. It expects its assets under console/, beside itself.
func Page() File {
	content, _ := files.ReadFile("web/" + page) // it is embedded
	return File{"text/html; charset=utf-8", content}
}

// Asset returns a script, a style sheet or a picture, if there is one of that name.
func Asset(name string) (File, bool) {
	content, err := files.ReadFile("web/" + name)
	kind, known := assetTypes[path.Ext(name)]
	return File{kind, content}, err == nil && known
}
