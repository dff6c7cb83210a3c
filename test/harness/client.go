package harness

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/topicmesh/topicmesh/api/contract"
)

// Client calls one node. Methods that return an error may be called from any
// goroutine. The others end the test on a failure, and so belong to its own.
type Client struct {
	URL    string
	Secret string // the key to send, if any
	HTTP   *http.Client

	t testing.TB
}

// NewClient returns a client for a base URL.
func NewClient(t testing.TB, url string) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &Client{URL: url, HTTP: &http.Client{Transport: transport, Timeout: patience}, t: t}
}

// Refusal is a node's answer with a status of failure. Any other error from a
// call leaves it open whether the call took effect.
type Refusal struct {
	Status        int
	Code, Message string
}

func (r *Refusal) Error() string { return fmt.Sprintf("%d %s: %s", r.Status, r.Code, r.Message) }

// Call makes a call such as "GET /v0/ready", and decodes the answer into reply
// unless that is nil. A body of bytes is sent as it is, and any other as JSON.
func (c *Client) Call(call string, body, reply any) error {
	if err := c.exchange(call, body, reply); err != nil {
		return fmt.Errorf("%s on %s: %w", call, c.URL, err)
	}
	return nil
}

// Insist is Call for something that needs a majority, where there is one. It repeats
// the call while an election has it refused.
func (c *Client) Insist(call string, body, reply any) error {
	return c.repeat(func() error { return c.Call(call, body, reply) }, func(err error) bool {
		refusal, refused := errors.AsType[*Refusal](err)
		return refused && refusal.Code == "no_quorum"
	})
}

// repeat tries again for as long as the error is one that passes.
func (c *Client) repeat(try func() error, passes func(error) bool) error {
	for deadline := time.Now().Add(patience); ; <-time.After(10 * time.Millisecond) {
		if err := try(); err == nil || !passes(err) || time.Now().After(deadline) || c.t.Failed() {
			return err
		}
	}
}

func (c *Client) exchange(call string, body, reply any) (err error) {
	text, raw := body.([]byte)
	if !raw && body != nil {
		if text, err = json.Marshal(body); err != nil {
			return err
		}
	}
	method, path, _ := strings.Cut(call, " ")
	request, err := http.NewRequest(method, c.URL+path, bytes.NewReader(text))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json")
	if c.Secret != "" {
		request.Header.Set("Authorization", "Bearer "+c.Secret)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if text, err = io.ReadAll(response.Body); err != nil {
		return err
	}
	if response.StatusCode >= http.StatusBadRequest {
		refusal := &Refusal{Status: response.StatusCode, Message: string(text)}
		_ = json.Unmarshal(text, &struct{ Error *Refusal }{refusal}) // or else the whole text stands
		return refusal
	}
	if reply == nil {
		return nil
	}
	return json.Unmarshal(text, reply)
}

// Ready returns why the node is not ready, or nil.
func (c *Client) Ready() error { return c.Call("GET /v0/ready", nil, nil) }

// Target returns the node as the contract suite knows one.
func (c *Client) Target() contract.Target {
	return contract.Target{URL: c.URL, Client: c.HTTP, Secret: c.Secret}
}

// Session returns the contract suite's way to make calls and check their replies.
// It is for tests and not for benchmarks.
func (c *Client) Session() *contract.Session {
	return contract.NewSession(c.t.(*testing.T), c.Target())
}

// Do makes a call whose reply the test then checks.
func (c *Client) Do(call, body string) *contract.Reply {
	c.t.Helper()
	return c.Session().Do(call, body)
}

// Change is Do for a change of the catalog that must succeed. It outlasts an election.
func (c *Client) Change(call, body string) *contract.Reply {
	c.t.Helper()
	return c.Session().Insist(call, body)
}

// Create makes a topic or a router, at a path such as "topics/orders".
func (c *Client) Create(path, body string) {
	c.t.Helper()
	if reply := c.Change("PUT /v0/"+path, body); !reply.Repeated || reply.Status != http.StatusOK {
		reply.Is(http.StatusCreated, "")
	}
}

// AwaitReply repeats a call with no body until its reply has what is wanted, in
// the sense of contract.Reply.Is.
func (c *Client) AwaitReply(call, want string) {
	c.t.Helper()
	Eventually(c.t, func() error {
		if reply := c.Do(call, ""); !reply.Has(want) {
			return fmt.Errorf("%s on %s gives %.1000s, want %s", call, c.URL, reply.Text, want)
		}
		return nil
	})
}

// Metric returns a metric that has no labels.
func (c *Client) Metric(name string) float64 {
	c.t.Helper()
	var all map[string]any
	Must(c.t, c.Call("GET /v0/metrics", nil, &all))
	value, ok := all[name].(float64)
	if !ok {
		c.t.Fatalf("the metric %s on %s is %v", name, c.URL, all[name])
	}
	return value
}
