package sender

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"time"
)

// hosts is how to reach the nodes.
type hosts struct {
	*config
	tls *tls.Config
}

func newHosts(c *config) (*hosts, error) {
	h := &hosts{config: c, tls: &tls.Config{InsecureSkipVerify: c.tlsVerify == verifyNever}}
	if c.tlsRoots == "" {
		return h, nil
	}
	text, err := os.ReadFile(c.tlsRoots)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, &ConfigError{"tls_roots", "cannot be read: " + err.Error()}
	}
	if h.tls.RootCAs = x509.NewCertPool(); !h.tls.RootCAs.AppendCertsFromPEM(text) {
		return nil, &ConfigError{"tls_roots", "holds no certificate in PEM form"}
	}
	return h, nil
}

func (h *hosts) url(host, path string) string {
	if h.secure {
		return "https://" + host + path
	}
	return "http://" + host + path
}

func (h *hosts) header() http.Header {
	header := http.Header{"User-Agent": {clientID}}
	if h.token != "" {
		header.Set("Authorization", "Bearer "+h.token)
	}
	return header
}

const clientID = "topicmesh-go"

// client follows no redirect, which would take the token somewhere unnamed.
func (h *hosts) client() (*http.Client, *http.Transport) {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: h.tls, IdleConnTimeout: time.Minute}
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, transport
}

// refusal reads an HTTP reply that is a failure. Its code is empty unless a node gave it.
func refusal(host string, response *http.Response) (code string, err error) {
	var reply struct {
		Error struct{ Code, Message string }
	}
	if response.Body != nil {
		_ = json.NewDecoder(io.LimitReader(response.Body, 64<<10)).Decode(&reply) // or else the status must do
	}
	status, message := response.StatusCode, cmp.Or(reply.Error.Message, http.StatusText(response.StatusCode))
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		return reply.Error.Code, &AuthError{host, status, message}
	}
	return reply.Error.Code, fmt.Errorf("%s answered %d: %s", host, status, message)
}

// unreachable explains a request that got no reply. It does not wrap a timeout: a
// caller must not take that for the end of its own context.
func unreachable(host string, err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s did not answer in time", host)
	}
	if inner, ok := errors.AsType[*url.Error](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", host, err)
}

// rota goes round the hosts, and pauses only when all have failed in a row.
type rota struct {
	config   *config
	at       int
	failures []error // of the round under way
	last     error   // the failures of the round before
	since    time.Time
	backoff  time.Duration
}

func (r *rota) host() string { return r.config.hosts[r.at] }

func (r *rota) succeeded() { *r = rota{config: r.config, at: r.at} }

// failed moves on to the next host, and reports whether that ends a round.
func (r *rota) failed(err error) (roundOver bool) {
	if r.since.IsZero() {
		r.since = time.Now()
	}
	r.at, r.failures = (r.at+1)%len(r.config.hosts), append(r.failures, err)
	if roundOver = len(r.failures) == len(r.config.hosts); roundOver {
		r.last, r.failures = errors.Join(r.failures...), nil
	}
	return roundOver
}

func (r *rota) outage() *OutageError { return &OutageError{r.since, r.last} }

// rest returns the next pause: from half of the backoff to all of it.
func (r *rota) rest() time.Duration {
	r.backoff = min(max(2*r.backoff, r.config.firstBackoff), r.config.maxBackoff)
	return r.backoff/2 + rand.N(r.backoff/2)
}
