package openapitest

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// complaints stands in for the test that a departure would fail.
type complaints struct {
	testing.TB
	text string
}

func (c *complaints) Errorf(format string, args ...any) { c.text += fmt.Sprintf(format, args...) }

func TestEachKindOfDepartureIsReported(t *testing.T) {
	const (
		jsonType, events = "application/json", "text/event-stream"
		remove           = "DELETE /v0/routers/r"
		timed            = `"performance":{"server_total_ms":1}`
		failure          = `{"error":{"code":"topic_full","message":"m"}}`
	)
	for name, c := range map[string]struct {
		call, sent   string
		status       int
		kind, answer string
		complaint    string
	}{
		"a good reply":       {remove, "", 200, jsonType, `{"router":"r","deleted":true,` + timed + `}`, ""},
		"a missing field":    {remove, "", 200, jsonType, `{"router":"r",` + timed + `}`, `"deleted"`},
		"an unknown field":   {remove, "", 200, jsonType, `{"router":"r","deleted":true,"extra":1,` + timed + `}`, `"extra"`},
		"a wrong type":       {remove, "", 200, jsonType, `{"router":"r","deleted":1,` + timed + `}`, "boolean"},
		"an unknown status":  {remove, "", 422, jsonType, failure, "no such reply"},
		"another media type": {remove, "", 200, "text/plain", "gone", "no such reply"},
		"a missing header":   {remove, "", 503, jsonType, failure, "Retry-After"},
		"an unknown route":   {"GET /v0/new", "", 200, jsonType, `{}`, `"error"`},
		"a good event":       {"GET /v0/watch/w", "", 200, events, ": hb\n\nevent: caught-up\ndata: {\"topic\":\"t\",\"head_seq\":1}\n\n", ""},
		"a bad event":        {"GET /v0/watch/w", "", 200, events, "event: caught-up\ndata: {\"topic\":\"t\"}\n\n", `"head_seq"`},
		"an unknown event":   {"GET /v0/watch/w", "", 200, events, "event: news\ndata: {}\n\n", `"news"`},
		"an accepted misfit": {"POST /v0/topics/t/diff", `{"limit":"ten"}`, 200, jsonType, `{}`, "/limit"},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("X-Topics-Node", "n")
				w.Header().Set("Content-Type", c.kind)
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.answer)
			}))
			defer server.Close()
			got := &complaints{TB: t}
			method, path, _ := strings.Cut(c.call, " ")
			request, err := http.NewRequestWithContext(t.Context(), method, server.URL+path, strings.NewReader(c.sent))
			if err != nil {
				t.Fatal(err)
			}
			response, err := Transport(got, server.Client().Transport).RoundTrip(request)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if text, err := io.ReadAll(response.Body); err != nil || string(text) != c.answer {
				t.Errorf("the caller read %q, %v", text, err)
			}
			if (got.text == "") != (c.complaint == "") || !strings.Contains(got.text, c.complaint) {
				t.Errorf("the complaint is %q, want one with %q", got.text, c.complaint)
			}
		})
	}
}
