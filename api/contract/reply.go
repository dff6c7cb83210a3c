package contract

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// Reply is a node's answer to one call.
type Reply struct {
	Status int
	Header http.Header
	Text   string
	// Repeated says that Insist had to make the call again. An earlier try may have
	// taken effect after it was refused.
	Repeated bool

	session *Session
	call    string
	value   any // nil unless the reply is JSON
	err     error
}

func (r *Reply) failf(format string, args ...any) {
	r.session.Helper()
	r.session.Fatalf("%.200s: %s\nthe reply was %d %.1500s", r.call, fmt.Sprintf(format, args...), r.Status, r.Text)
}

func (r *Reply) lacksQuorum() bool {
	return r.Status == http.StatusServiceUnavailable && r.Has(`{"error":{"code":"no_quorum"}}`)
}

func (r *Reply) checkConventions() {
	r.session.Helper()
	if r.lacksQuorum() {
		r.session.metElection(r.call)
	}
	retry := r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable
	switch {
	case r.err != nil:
		r.failf("%v", r.err)
	case r.Header.Get("X-Topics-Node") == "":
		r.failf("X-Topics-Node is missing")
	case retry && r.Header.Get("Retry-After") == "":
		r.failf("Retry-After is missing")
	case r.Status >= http.StatusBadRequest:
		r.Is(r.Status, `{"error":{"code":"<string>","message":"<string>"}}`)
	case r.value != nil && r.call != "GET /v0/openapi.json": // whose fields are not ours to choose
		r.Is(r.Status, `{"performance":{"server_total_ms":"<number>"},"error":"<absent>"}`)
	}
}

// Is checks the status, and that the reply has what is wanted: JSON in which an
// object needs only some fields, an array all its items, and "<string>",
// "<number>" and "<absent>" mean what they say. Empty wants nothing.
func (r *Reply) Is(status int, want string) *Reply {
	r.session.Helper()
	if r.Status != status {
		r.failf("want status %d", status)
	}
	if problem := r.differs(want); problem != "" {
		r.failf("%s", problem)
	}
	return r
}

// Has reports whether the reply has what is wanted, in the sense of Is.
func (r *Reply) Has(want string) bool { return r.differs(want) == "" }

// Fails checks a failure's status and code, and that its message holds the words.
func (r *Reply) Fails(status int, code string, words ...string) *Reply {
	r.session.Helper()
	r.Is(status, `{"error":{"code":"`+code+`"}}`)
	for _, word := range words {
		if !strings.Contains(r.String("error.message"), r.session.expand(word)) {
			r.failf("the message lacks %q", word)
		}
	}
	return r
}

// Invalid is Fails for invalid_request.
func (r *Reply) Invalid(words ...string) *Reply {
	r.session.Helper()
	return r.Fails(http.StatusBadRequest, "invalid_request", words...)
}

// Detail checks a failure's detail.
func (r *Reply) Detail(want string) {
	r.session.Helper()
	r.Is(r.Status, `{"error":{"detail":`+want+`}}`)
}

// Holds checks that the reply's text contains these very bytes.
func (r *Reply) Holds(text string) *Reply {
	r.session.Helper()
	if !strings.Contains(r.Text, r.session.expand(text)) {
		r.failf("want the text %.300s", text)
	}
	return r
}

// String returns the string at a path such as "records.0.$tag".
func (r *Reply) String(path string) string {
	r.session.Helper()
	return at[string](r, path)
}

// Number returns the number at a path.
func (r *Reply) Number(path string) float64 {
	r.session.Helper()
	return at[float64](r, path)
}

// Counts checks the length of the array at a path.
func (r *Reply) Counts(path string, want int) *Reply {
	r.session.Helper()
	if got := len(at[[]any](r, path)); got != want {
		r.failf("%s has %d items, want %d", path, got, want)
	}
	return r
}

func at[T any](r *Reply, path string) T {
	r.session.Helper()
	value := r.value
	for step := range strings.SplitSeq(path, ".") {
		switch parent := value.(type) {
		case map[string]any:
			value = parent[step]
		case []any:
			value = nil
			if i, err := strconv.Atoi(step); err == nil && i < len(parent) {
				value = parent[i]
			}
		}
	}
	typed, ok := value.(T)
	if !ok {
		r.failf("%s is %v, want a %T", path, value, typed)
	}
	return typed
}

func (r *Reply) differs(want string) string {
	if want == "" {
		return ""
	}
	var wanted any
	if err := json.Unmarshal([]byte(r.session.expand(want)), &wanted); err != nil {
		return fmt.Sprintf("the expectation %s is not JSON: %v", want, err)
	}
	return difference("reply", r.value, wanted)
}

func difference(path string, got, want any) string {
	switch want := want.(type) {
	case map[string]any:
		if fields, ok := got.(map[string]any); ok {
			return fieldDifference(path, fields, want)
		}
	case []any:
		if items, ok := got.([]any); ok && len(items) == len(want) {
			for i := range want {
				if problem := difference(fmt.Sprint(path, ".", i), items[i], want[i]); problem != "" {
					return problem
				}
			}
			return ""
		}
	default:
		text, _ := got.(string)
		_, isNumber := got.(float64)
		if got == want || want == "<string>" && text != "" || want == "<number>" && isNumber {
			return ""
		}
	}
	return fmt.Sprintf("%s is %.300s, want %v", path, fmt.Sprint(got), want)
}

func fieldDifference(path string, got, want map[string]any) string {
	for name, wanted := range want {
		value, present := got[name]
		if present == (wanted == "<absent>") {
			return fmt.Sprintf("%s.%s: present is %v, want %v", path, name, present, wanted)
		}
		if problem := difference(path+"."+name, value, wanted); present && problem != "" {
			return problem
		}
	}
	return ""
}
