package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

const readyTimeout = 4 * time.Second

func readyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "ready",
		Short: "Exit with 0 if the node on this machine is ready",
		Long: `Ask the node on this machine whether it is ready, and exit with 0 if so.

It finds the node from the variables that serve reads, so it works as it is as a
container's health check.`,
		Example: "  topicmesh ready\n  topicmesh ready --port 5000",
		Args:    cobra.NoArgs,
	}
	loader := settings.Offer(command.Flags(), "host", "port", "tls-cert")
	var r remote
	command.Flags().StringVar(&r.token, "token", "", "the `key` to send, if probes need one; also "+settings.TokenVariable)
	command.RunE = func(*cobra.Command, []string) error {
		s, err := loader.Load()
		if err != nil {
			return err
		}
		if err := askReady(command.Context(), s, r.key()); err != nil {
			return failed(err)
		}
		fmt.Println("ready")
		return nil
	}
	return command
}

func askReady(ctx context.Context, s settings.Settings, token string) error {
	if net.ParseIP(s.Host).IsUnspecified() {
		s.Host = "127.0.0.1"
	}
	transport, url := &http.Transport{}, "http://"+s.Address()
	if s.TLSCertFile != "" {
		var err error
		if transport.TLSClientConfig, err = pinned(s.TLSCertFile); err != nil {
			return fmt.Errorf("--tls-cert: %w", err)
		}
		url = "https://" + s.Address()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/v0/ready", nil)
	if err != nil {
		return err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Client{Transport: transport, Timeout: readyTimeout}).Do(request)
	if err != nil {
		return fmt.Errorf("no node answers: %w", err)
	}
	defer response.Body.Close()
	var reply struct {
		Status string
		Error  struct{ Message string }
	}
	// A reply of another shape is told by its status line.
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<16)).Decode(&reply)
	if response.StatusCode != http.StatusOK || reply.Status != "ready" {
		return fmt.Errorf("%s is not ready: %s", url, cmp.Or(reply.Error.Message, "it answered "+response.Status))
	}
	return nil
}

// pinned trusts the very certificate in the file and no other. The usual checks
// would fail, because a node's certificate seldom names its loopback address.
func pinned(certFile string) (*tls.Config, error) {
	chain, err := os.ReadFile(certFile)
	if err != nil {
		return nil, err
	}
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		for block, rest := pem.Decode(chain); block != nil; block, rest = pem.Decode(rest) {
			if bytes.Equal(block.Bytes, state.PeerCertificates[0].Raw) {
				return nil
			}
		}
		return fmt.Errorf("its certificate is not the one in %s", certFile)
	}}, nil
}
