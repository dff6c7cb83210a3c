package api

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// fetch gets a file as a browser does: with no key, and with the tag of its copy if it has one.
func fetch(t *testing.T, n *node, path, tag string) (http.Response, string) {
	t.Helper()
	target := n.target(t, http1)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, target.URL+path, nil)
	must(t, err)
	request.Header.Set("If-None-Match", tag)
	response, err := target.Client.Do(request)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return *response, string(text)
}

func TestTheConsoleLoadsWithNoKeyWhileTheNodeRecovers(t *testing.T) {
	n := newNode(t).withKeys(t, "root")
	n.listen(t)
	_, page := fetch(t, n, "/", "")
	paths := []string{"/"}
	for _, found := range regexp.MustCompile(`"(console/[^"]+)"`).FindAllStringSubmatch(page, -1) {
		paths = append(paths, "/"+found[1])
	}
	if len(paths) < 3 {
		t.Fatalf("the page names no script or style:\n%s", page)
	}
	for _, path := range paths {
		response, text := fetch(t, n, path, `"old"`)
		policy := response.Header.Get("Content-Security-Policy")
		if response.StatusCode != 200 || text == "" || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s gave %s and %d bytes under the policy %q", path, response.Status, len(text), policy)
		}
		if again, text := fetch(t, n, path, response.Header.Get("ETag")); again.StatusCode != 304 || text != "" {
			t.Errorf("%s gave %s to a browser that has it", path, again.Status)
		}
	}
}

func TestOnlyTheConsolesOwnFilesAreServed(t *testing.T) {
	s := newNode(t).start(t).session(t)
	for _, path := range []string{"none.js", "index.html", "", ".", "..%2Fconsole.go", "../web/main.js", "a/main.js"} {
		s.Do("GET /console/"+path, "").Fails(404, "not_found")
	}
	s.Do("POST /", "").Fails(405, "method_not_allowed")
}
