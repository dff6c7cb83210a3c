// Package cli is a part of the topicmesh server: its commands. Results go to
// standard output and messages to standard error. A command exits with 0 on
// success, 1 on failure, and 2 if it was called wrongly.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
)

// failure is an error in doing what was asked. Any other error, such as those
// that cobra makes, is a wrong call.
type failure struct{ error }

// errReported is a failure that the command has told of in its own way.
var errReported = failure{errors.New("already reported")}

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

// Run runs the command that args name, and returns the exit code.
func Run(args []string) int {
	root := group("topicmesh", "An event log that takes writes on every node",
		serveCommand(), devCommand(), readyCommand(), checkCommand(), repairCommand(), restoreCommand(),
		sendCommand(), tailCommand(), topicCommand(), routerCommand(), completionCommand(),
		group("cluster", "Work on a cluster", clusterStatusCommand(), clusterRemoveCommand(), recoverCommand()), spoolCommand(), versionCommand())
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Example = `  topicmesh serve
  echo '{"sku":"A-7"}' | topicmesh send orders
  topicmesh tail -f orders`
	root.Version = version()
	root.SetArgs(args)

	command, err := root.ExecuteC()
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return 1
	}
	fmt.Fprintln(os.Stderr, "topicmesh:", err)
	if errors.As(err, new(failure)) {
		return 1
	}
	fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	return 2
}

// group is a command that only holds others. Left to itself, cobra would answer a
// misspelt subcommand with help and success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{Use: name, Short: short, SuggestionsMinimumDistance: 2, Args: cobra.ArbitraryArgs}
	command.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return command.Help()
		}
		if near := command.SuggestionsFor(args[0]); len(near) > 0 {
			nearest := slices.MinFunc(near, func(a, b string) int {
				return levenshtein.ComputeDistance(args[0], a) - levenshtein.ComputeDistance(args[0], b)
			})
			return fmt.Errorf("unknown command %q; did you mean %q?", args[0], nearest)
		}
		return fmt.Errorf("unknown command %q", args[0])
	}
	var examples []string
	for _, inner := range commands {
		first, _, _ := strings.Cut(inner.Example, "\n")
		examples = append(examples, first)
	}
	command.Example = strings.Join(examples, "\n")
	command.AddCommand(commands...)
	return command
}

// arguments checks that the named arguments are there. A last name that ends in "..." may
// be repeated, and one in brackets left out.
func arguments(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch repeats := len(names) > 0 && strings.HasSuffix(names[len(names)-1], "..."); {
		case len(args) < len(names) && names[len(args)][0] != '[':
			return fmt.Errorf("%s is missing", strings.TrimSuffix(names[len(args)], "..."))
		case len(args) > len(names) && !repeats:
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// untilSignal returns a context that ends at SIGTERM or SIGINT. Later signals are
// ignored: a stop is bounded anyway, and wrappers often pass one on twice.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	// Whoever reads the logs may go away without taking the node along.
	signal.Ignore(syscall.SIGPIPE)
	return signal.NotifyContext(parent, syscall.SIGTERM, syscall.SIGINT)
}

// untilInterrupt is untilSignal for a command that may be stuck on its input or output,
// and so must die of a second signal.
func untilInterrupt(parent context.Context) (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(parent, syscall.SIGTERM, syscall.SIGINT)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
