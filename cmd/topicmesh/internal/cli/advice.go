package cli

import (
	"crypto/tls"
	"errors"
	"net/http"
	"strings"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
	"github.com/topicmesh/topicmesh/transport/sender"
)

const (
	adviceOnAddress = "Start a node with `topicmesh serve`, or name a running one with --url or " + settings.URLVariable + "."
	adviceOnTrust   = "Give the certificate that signed the node's with --tls-roots."
)

func (r *remote) adviceOnKey() string {
	if r.key() == "" {
		return "Give a key with --token or " + settings.TokenVariable + "."
	}
	return "Check the key in --token or " + settings.TokenVariable + " against the node's TOPICS_API_KEYS."
}

// explain says what went wrong and, on a second line, what to do next.
func (r *remote) explain(err error) string {
	text := err.Error()
	e, refused := errors.AsType[*client.Error](err)
	if refused && err == error(e) { //nolint:errorlint // only one node's own refusal is shortened
		text = e.Message
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, unreachable := errors.AsType[*client.UnreachableError](err)

	var advice string
	switch is := func(code client.Code) bool { return errors.Is(err, code) }; {
	case is(client.ErrUnauthorized), is(client.ErrForbidden):
		advice = r.adviceOnKey()
	case is(client.ErrTopicNotFound):
		advice = "`topicmesh topic ls` lists the topics, and `topicmesh topic set` makes one."
	case is(client.ErrRouterNotFound):
		advice = "`topicmesh router ls` lists the routers."
	case is(client.ErrNoQuorum):
		advice = "`topicmesh cluster status` shows which nodes are missing."
	case is(client.ErrNotReady):
		advice = "To wait for it, give a longer --retry-for."
	case errors.Is(err, http.ErrSchemeMismatch):
		advice = "The node does not use TLS, so begin its URL with http://."
	case untrusted:
		advice = adviceOnTrust
	case unreachable && !refused, refused && e.Code == "":
		advice = adviceOnAddress
	}
	return strings.TrimSpace(asFlags.Replace(text) + "\n" + advice)
}

// asFlags spells the remedies that nodes name as this command line has them.
var asFlags = strings.NewReplacer(
	"?force=true", "--force", "leave out if_empty", "leave out --if-empty", "set allow_cycle to true", "give --allow-cycle",
)

// explainSending is explain for a sender's errors.
func (o *sendOptions) explainSending(err error) string {
	var advice string
	switch {
	case errors.As(err, new(*sender.AuthError)):
		advice = o.adviceOnKey()
	case errors.As(err, new(*tls.CertificateVerificationError)):
		advice = adviceOnTrust
	case errors.As(err, new(*sender.OutageError)) && o.conf == "":
		advice = adviceOnAddress
	}
	return strings.TrimSpace(err.Error() + "\n" + advice)
}
