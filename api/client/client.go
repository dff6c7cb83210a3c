package client

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
)

const (
	defaultPort     = "4000"
	defaultTimeout  = 10 * time.Second
	defaultRetryFor = 30 * time.Second
	dialTimeout     = 3 * time.Second
)

// Config is what a [Client] is made from. Only URLs is required.
type Config struct {
	// URLs are nodes of one cluster, such as "http://a:4000", in the order in which
	// to try them. A bare "host" or "host:port" means http, and port 4000.
	URLs []string
	// Token is the API key. Default: none.
	Token string
	// Timeout is how long one node has to answer, beyond any wait that the call
	// itself asks for, before the next is tried. Default: 10 s.
	Timeout time.Duration
	// RetryFor is how long a failing call is repeated, counted from its first failure.
	// Keep it well below the topics' idempotency window. Every URL gets one attempt
	// whatever it is, and no more if it is negative. Default: 30 s.
	RetryFor time.Duration
	// OnRetry, if set, is told of each failure that is followed by another attempt.
	// It may be called from several goroutines at once.
	OnRetry func(error)
	// TLS is for https URLs. Default: trust the system's roots.
	TLS *tls.Config
	// Transport replaces the client's own, and excludes TLS. For [Client.Watch] it must
	// speak HTTP/1.1. Default: one that keeps connections, obeys the proxy
	// variables and does not ask for compression.
	Transport http.RoundTripper
}

// Client calls the nodes of one cluster. It is safe for concurrent use, and meant to
// be made once and shared.
type Client struct {
	config  Config // with its defaults filled in, and its URLs in full
	http    *http.Client
	own     *http.Transport // nil unless Close is to release it
	current atomic.Int64    // the index of the URL in use

	longReply atomic.Int64 // see readAll
}

// New checks the config and returns a client. It makes no connection.
func New(config Config) (*Client, error) {
	switch {
	case len(config.URLs) == 0:
		return nil, errors.New("a client needs the URL of at least one node")
	case config.TLS != nil && config.Transport != nil:
		return nil, errors.New("a client takes TLS or Transport, not both; put the TLS settings in the transport")
	case config.Timeout < 0:
		return nil, errors.New("a client's Timeout must not be negative")
	case strings.ContainsFunc(config.Token, unicode.IsControl):
		return nil, errors.New("the token holds a line break or another control character")
	}
	config.URLs = slices.Clone(config.URLs)
	for i, given := range config.URLs {
		var err error
		if config.URLs[i], err = baseURL(given); err != nil {
			return nil, err
		}
	}
	config.Timeout, config.RetryFor = cmp.Or(config.Timeout, defaultTimeout), cmp.Or(config.RetryFor, defaultRetryFor)

	c := &Client{config: config}
	transport := config.Transport
	if transport == nil {
		c.own = &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: dialTimeout}).DialContext,
			TLSClientConfig:     config.TLS.Clone(),
			MaxIdleConnsPerHost: 256,
			IdleConnTimeout:     time.Minute,
			DisableCompression:  true,
			ReadBufferSize:      32 << 10,
			WriteBufferSize:     32 << 10,
		}
		transport = c.own
	}
	// Following a redirect can turn an append into a GET that succeeds.
	c.http = &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return c, nil
}

func baseURL(given string) (string, error) {
	text := strings.TrimSpace(given)
	if strings.ContainsAny(text, "@?#") { // not quoted, since it may hold a secret
		return "", errors.New("a node's URL takes no user, password, query or fragment; give the key as the token")
	}
	bare := !strings.Contains(text, "://")
	if bare {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || strings.Contains(u.Host, ",") {
		return "", fmt.Errorf("%q is not the URL of one node, such as http://127.0.0.1:4000", given)
	}
	if bare && u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPort)
	}
	return strings.TrimRight(u.String(), "/"), nil
}

// URLs returns a copy of the client's URLs, each in full.
func (c *Client) URLs() []string { return slices.Clone(c.config.URLs) }

// Pin returns a client that calls only the node at url, such as [Appended.URL]. Use
// it to pass a seq back to the node that gave it, or to ask one node about itself.
// It shares c's settings and connections, and need not be closed.
func (c *Client) Pin(url string) (*Client, error) {
	base, err := baseURL(url)
	if err != nil {
		return nil, err
	}
	pinned := &Client{config: c.config, http: c.http}
	pinned.config.URLs = []string{base}
	return pinned, nil
}

// Close releases idle connections. It does not block, and ends no call that is
// under way: cancel their contexts for that.
func (c *Client) Close() {
	if c.own != nil {
		c.own.CloseIdleConnections()
	}
}

// checkSeq refuses a seq where a failover could take it to another node.
func (c *Client) checkSeq(option, instead string) error {
	if len(c.config.URLs) > 1 {
		return fmt.Errorf("%s means something on one node only, and this client has several; use %s, or Pin the node", option, instead)
	}
	return nil
}
