package cli

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
)

func TestABrokenPipeIsASuccessOnlyOnTheOutput(t *testing.T) {
	end := func(with error) error {
		command := new(remote).attach(new(cobra.Command), func(context.Context, *client.Client, []string) error { return with })
		command.SilenceErrors, command.SilenceUsage = true, true
		command.SetArgs([]string{"--url", defaultURL})
		return command.ExecuteContext(t.Context())
	}
	if err := end(&os.PathError{Op: "write", Path: "/dev/stdout", Err: syscall.EPIPE}); err != nil {
		t.Errorf("when the reader leaves: %v", err)
	}
	broken := &net.OpError{Op: "write", Net: "tcp", Err: os.NewSyscallError("write", syscall.EPIPE)}
	if err := end(&client.UnreachableError{URL: defaultURL, Err: broken}); !errors.As(err, new(failure)) {
		t.Errorf("when the connection breaks: %v", err)
	}
}
