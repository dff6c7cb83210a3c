package api

import (
	"slices"
	"strings"
	"testing"
)

func TestOriginsAreSpeltAsBrowsersSendThem(t *testing.T) {
	got, err := ParseOrigins([]string{" HTTPS://App.Example/ ", "", "http://a.example:80", "http://[::1]:8080", "*"})
	if want := (Origins{"https://app.example", "http://a.example", "http://[::1]:8080", "*"}); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range []string{"app.example", "localhost:3000", "https://app.example/path", "https://*.example", "https://u@a.example", "null"} {
		if _, err := ParseOrigins([]string{bad}); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestOnlyListedOriginsMayReadReplies(t *testing.T) {
	const listed, allow = "https://app.example", "Access-Control-Allow-Origin"
	const fromListed, fromElsewhere = "Origin: " + listed, "Origin: https://app.example.evil"
	const preflight, asks = "OPTIONS /v0/topics/@t", "Access-Control-Request-Method: POST"
	n := newNode(t).withKeys(t, "root")
	n.api.Origins = Origins{listed}
	nobody := n.start(t).session(t)
	root := as(nobody, "root")

	header := nobody.Do(preflight, "", fromListed, asks).Is(204, "").Header
	if header.Get(allow) != listed || !strings.Contains(header.Get("Access-Control-Allow-Headers"), "Authorization") {
		t.Errorf("the preflight gave %v", header)
	}
	root.Do("PUT /v0/topics/@t", "").Is(201, "")
	for what, header := range map[string]map[string][]string{
		"a success": root.Do("GET /v0/topics", "", fromListed).Is(200, "").Header,
		"a refusal": nobody.Do("GET /v0/topics", "", fromListed).Is(401, "").Header,
		"a stream":  root.Follow(root.Watch(watchT), fromListed).Header,
		"a socket":  root.OpenSocket("/v0/ws", fromListed).Is(101, "").Header,
	} {
		if !slices.Equal(header[allow], []string{listed}) || !slices.Contains(header["Vary"], "Origin") {
			t.Errorf("%s has the header %v", what, header)
		}
	}

	for _, header := range []map[string][]string{
		nobody.Do(preflight, "", fromElsewhere, asks).Is(405, "").Header,
		root.Do("GET /v0/topics", "", fromElsewhere).Header,
		root.OpenSocket("/v0/ws", fromElsewhere).Is(403, "").Header,
		newNode(t).start(t).session(t).Do("GET /v0/topics", "", fromListed).Header,
	} {
		if header[allow] != nil {
			t.Errorf("an origin that is not listed got %v", header)
		}
	}
}
