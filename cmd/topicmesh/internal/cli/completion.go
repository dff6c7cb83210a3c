package cli

import (
	"context"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
)

func completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print a script that completes commands in bash, zsh, fish or powershell",
		Long: `Print a script that completes commands and flags in bash, zsh, fish or powershell.

It also completes the names of topics, routers and nodes, which it asks the cluster for.`,
		Example: `  source <(topicmesh completion bash)
  topicmesh completion zsh > "${fpath[1]}/_topicmesh"
  topicmesh completion fish > ~/.config/fish/completions/topicmesh.fish`,
		Args:      arguments("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(command *cobra.Command, args []string) error {
			switch root := command.Root(); args[0] {
			case "bash":
				return failed(root.GenBashCompletionV2(os.Stdout, true))
			case "zsh":
				return failed(root.GenZshCompletion(os.Stdout))
			case "fish":
				return failed(root.GenFishCompletion(os.Stdout, true))
			case "powershell":
				return failed(root.GenPowerShellCompletionWithDesc(os.Stdout))
			}
			return fmt.Errorf("the shell is bash, zsh, fish or powershell, not %q", args[0])
		},
	}
}

const (
	completionTime  = 2 * time.Second
	mostCompletions = 1000
)

// lookup finds the names that begin with a prefix. A failure finds none, since a shell
// has no place for a message.
type lookup func(ctx context.Context, c *client.Client, prefix string) []string

// completer completes names from the cluster, for as many arguments as most; 0 is any number.
func (r *remote) completer(find lookup, most int) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
		r.retryFor = 0
		c, err := r.connect()
		if err != nil || most > 0 && len(args) >= most {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		defer c.Close()
		ctx, cancel := context.WithTimeout(command.Context(), completionTime)
		defer cancel()
		return slices.DeleteFunc(find(ctx, c, prefix), func(name string) bool { return slices.Contains(args, name) }), cobra.ShellCompDirectiveNoFileComp
	}
}

func completeFlag(command *cobra.Command, name string, complete cobra.CompletionFunc) {
	if err := command.RegisterFlagCompletionFunc(name, complete); err != nil {
		panic(err) // there is no such flag
	}
}

func namesIn[T any](list iter.Seq2[T, error], name func(T) string) (names []string) {
	for item, err := range list {
		if err != nil {
			break
		}
		if names = append(names, name(item)); len(names) == mostCompletions {
			break
		}
	}
	return names
}

func topicNames(ctx context.Context, c *client.Client, prefix string) []string {
	return namesIn(c.Topics(ctx, client.TopicFilter{Prefix: prefix}), func(t client.TopicSummary) string { return t.Name })
}

func routerNames(ctx context.Context, c *client.Client, prefix string) []string {
	return namesIn(c.Routers(ctx, client.RouterFilter{Prefix: prefix}), func(r client.Router) string { return r.Name })
}

func nodeNames(ctx context.Context, c *client.Client, prefix string) (names []string) {
	cluster, _ := c.Cluster(ctx)
	for _, m := range cluster.Members {
		if strings.HasPrefix(m.Name, prefix) {
			names = append(names, m.Name)
		}
	}
	return names
}
