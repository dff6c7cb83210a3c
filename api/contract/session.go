package contract

import (
	"cmp"
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

// Target is a node and the way to reach it.
type Target struct {
	URL    string
	Client *http.Client // nil: http.DefaultClient
	Secret string       // empty: send no key
	// QueueHome is the URL of the node through which the suite creates its queues, and
	// which so is their home. Empty: this one.
	QueueHome string
}

// NewTransport returns a transport that speaks one version of HTTP, in cleartext, and
// asks for no compression by itself. The test's end closes its idle connections.
func NewTransport(t testing.TB, http2 bool) *http.Transport {
	transport := &http.Transport{Protocols: new(http.Protocols), DisableCompression: true, MaxIdleConnsPerHost: 64}
	transport.Protocols.SetHTTP1(!http2)
	transport.Protocols.SetUnencryptedHTTP2(http2)
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// Session makes calls for one test. In every path, body and expectation, @ stands
// for Prefix.
type Session struct {
	*testing.T
	Target
	Prefix string

	mayStartOver bool // a call that an election spoils abandons the check
}

// NewSession returns a Session with a random prefix.
func NewSession(t *testing.T, target Target) *Session {
	return &Session{T: t, Target: target, Prefix: "c" + rand.Text()[:8] + "."}
}

func (s *Session) expand(text string) string { return strings.ReplaceAll(text, "@", s.Prefix) }

// Do sends a call such as "PUT /v0/topics/@t", with the path exactly as written.
// Each header is "Name: value"; one with no value is left out.
func (s *Session) Do(call, body string, headers ...string) *Reply {
	s.Helper()
	return s.Send(call, strings.NewReader(s.expand(body)), headers...)
}

// Insist is Do for a call that needs a majority, where there is one. It repeats the
// call while the answer is no_quorum: a busy machine can start an election at any
// time, and draw it out for longer than a node waits.
func (s *Session) Insist(call, body string, headers ...string) (r *Reply) {
	s.Helper()
	s.Until(call+" finds a majority", func() bool {
		repeated := r != nil
		r = s.Do(call, body, headers...)
		r.Repeated = repeated
		return !r.lacksQuorum()
	})
	return r
}

// Send is Do with a body that is sent as it is. It checks what holds for every reply.
func (s *Session) Send(call string, body io.Reader, headers ...string) *Reply {
	s.Helper()
	r := s.exchange(call, body, headers)
	r.checkConventions()
	return r
}

// Start is Do in the background. The function that it returns waits for the reply.
func (s *Session) Start(call, body string, headers ...string) func() *Reply {
	done := make(chan *Reply, 1)
	go func() { done <- s.exchange(call, strings.NewReader(s.expand(body)), headers) }()
	return func() *Reply {
		s.Helper()
		r := <-done
		r.checkConventions()
		return r
	}
}

func (s *Session) exchange(call string, body io.Reader, headers []string) *Reply {
	response, err := s.request(call, body, headers)
	if err != nil {
		return &Reply{session: s, call: call, err: err}
	}
	defer func() { _ = response.Body.Close() }()
	return s.replyOf(call, response)
}

func (s *Session) request(call string, body io.Reader, headers []string) (*http.Response, error) {
	method, path, _ := strings.Cut(s.expand(call), " ")
	request, err := http.NewRequestWithContext(s.Context(), method, s.URL, body)
	if err != nil {
		return nil, err
	}
	request.URL.Opaque, request.URL.RawQuery, _ = strings.Cut(path, "?")
	request.Header.Set("Content-Type", "application/json")
	if s.Secret != "" {
		request.Header.Set("Authorization", "Bearer "+s.Secret)
	}
	for _, header := range headers {
		if name, value, given := strings.Cut(header, ": "); given {
			request.Header.Set(name, value)
		} else {
			request.Header.Del(name)
		}
	}
	return cmp.Or(s.Client, http.DefaultClient).Do(request)
}

func (s *Session) replyOf(call string, response *http.Response) *Reply {
	r := &Reply{session: s, call: call, Status: response.StatusCode, Header: response.Header}
	text := io.Reader(response.Body)
	if r.Header.Get("Content-Encoding") == "gzip" {
		if text, r.err = gzip.NewReader(text); r.err != nil {
			return r
		}
	}
	raw, err := io.ReadAll(text)
	if r.Text, r.err = string(raw), err; err == nil && r.Header.Get("Content-Type") == "application/json" {
		r.err = json.Unmarshal(raw, &r.value)
	}
	return r
}

// skipIfShort leaves out a check that moves many megabytes, which the race detector
// makes very slow.
func (s *Session) skipIfShort() {
	if testing.Short() {
		s.Skip("it moves many megabytes")
	}
}

// Until waits for a condition, and fails the test if it does not come.
func (s *Session) Until(what string, holds func() bool) {
	s.Helper()
	if !comesToHold(holds) {
		s.Fatalf("gave up waiting until %s", what)
	}
}

// Await repeats a call until its reply has what is wanted, and returns that reply.
func (s *Session) Await(call, body, want string, headers ...string) (r *Reply) {
	s.Helper()
	comesToHold(func() bool {
		r = s.Do(call, body, headers...)
		return r.Has(want)
	})
	return r.Is(r.Status, want)
}

func comesToHold(holds func() bool) bool {
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(time.Minute); !holds(); <-tick.C {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// Poll starts a long poll of a topic that nobody has read yet, and returns once
// the node has taken it up.
func (s *Session) Poll(topic, body string) func() *Reply {
	s.Helper()
	reply := s.Start("POST /v0/topics/"+topic+"/diff", body)
	s.Await("GET /v0/topics/"+topic+"?touch=false", "", `{"last_read_ts":"<number>"}`)
	return reply
}
