package cli

import (
	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/collector"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/node"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run one node",
		Long: `Run one node until SIGTERM or SIGINT. With no flags it stands alone.

Each flag is also a variable: --data-dir is TOPICS_DATA_DIR. The flag wins.
Sizes may be written 64MiB or 64M. For a --max flag, 0 lifts the limit.`,
		Example: `  topicmesh serve
  topicmesh serve --host 0.0.0.0 --api-keys-file keys --cluster-secret-file secret \
      --join node1,node2,node3 --bootstrap-expect 3`,
		Args: cobra.NoArgs,
	}
	loader := settings.Offer(command.Flags())
	command.RunE = func(*cobra.Command, []string) error {
		ctx, stop := untilSignal(command.Context())
		defer stop()
		s, err := loader.LoadServer()
		if err != nil {
			return err
		}
		logger := s.Logger()
		for _, name := range loader.Strays() {
			logger.Warn("ignoring a variable that is not a setting", "variable", name)
		}
		collector.Pace(ctx, 1, s.Engine.CacheBytes)
		err = node.Run(ctx, node.Options{Settings: s, Version: version(), Logger: logger})
		if err != nil && s.LogFormat == "json" {
			logger.Error("the node cannot go on", "error", err)
			return errReported
		}
		return failed(err)
	}
	return command
}
