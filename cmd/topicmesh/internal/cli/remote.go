package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

const defaultURL = "http://127.0.0.1:4000"

// remote is how a client command reaches the cluster, and how it prints.
type remote struct {
	url, token, tlsRoots string
	retryFor             time.Duration
	json                 bool
	onRetry              func(error)
}

// offerAddress adds the flags that all client commands have.
func (r *remote) offerAddress(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&r.url, "url", "", "the nodes' `URLs`, parted by commas; also "+settings.URLVariable+" (default "+defaultURL+")")
	flags.StringVar(&r.token, "token", "", "the API `key`; also "+settings.TokenVariable)
	flags.StringVar(&r.tlsRoots, "tls-roots", "", "a PEM `file` of the certificates to trust, in place of the system's")
	flags.BoolVar(&r.json, "json", false, "print JSON")
}

// action is the body of a client command.
type action func(ctx context.Context, c *client.Client, args []string) error

// wrongCall is an action's error that lies in how the command was called.
type wrongCall struct{ error }

// attach makes command one that calls the cluster.
func (r *remote) attach(command *cobra.Command, run action) *cobra.Command {
	r.offerAddress(command)
	command.Flags().DurationVar(&r.retryFor, "retry-for", 2*time.Second, "how long to keep trying while no node will do")
	command.RunE = func(_ *cobra.Command, args []string) error {
		c, err := r.connect()
		if err != nil {
			return err
		}
		defer c.Close()
		ctx, stop := untilInterrupt(command.Context())
		defer stop()
		err = run(ctx, c, args)
		switch {
		case err == nil || readerLeft(err):
			return nil
		case errors.As(err, new(failure)), errors.As(err, new(wrongCall)):
			return err
		case errors.Is(err, client.ErrInvalidRequest):
			return errors.New(r.explain(err))
		case ctx.Err() != nil:
			return failed(errors.New("interrupted"))
		}
		return failed(errors.New(r.explain(err)))
	}
	return command
}

// readerLeft reports whether the reader of the output has had enough. A connection to a
// node breaks with the same errno, but not as a file.
func readerLeft(err error) bool {
	e, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(e, syscall.EPIPE)
}

func (r *remote) urls() string { return cmp.Or(r.url, os.Getenv(settings.URLVariable), defaultURL) }

func (r *remote) key() string {
	return strings.TrimSpace(cmp.Or(r.token, os.Getenv(settings.TokenVariable)))
}

func (r *remote) connect() (*client.Client, error) {
	config := client.Config{
		URLs:  strings.FieldsFunc(r.urls(), func(c rune) bool { return c == ',' || c == ' ' }),
		Token: r.key(), RetryFor: cmp.Or(r.retryFor, -1), OnRetry: r.onRetry,
	}
	if r.tlsRoots != "" {
		text, err := os.ReadFile(r.tlsRoots)
		if err != nil {
			return nil, fmt.Errorf("--tls-roots: %w", err)
		}
		if config.TLS = (&tls.Config{RootCAs: x509.NewCertPool()}); !config.TLS.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("--tls-roots: %s holds no certificate in PEM form", r.tlsRoots)
		}
	}
	return client.New(config)
}
