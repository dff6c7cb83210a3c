package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/node"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
	"github.com/topicmesh/topicmesh/engine/archive"
	"github.com/topicmesh/topicmesh/routers/archiver"
)

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore",
		Short: "Rebuild a data directory from the archive",
		Long: `Rebuild a data directory from the archive, which is only read.

The node has the topics, routers and records of the whole cluster, and founds a new
one. With --rejoin it joins the cluster that lives on instead, in the place of the
lost node --name, and hands it the records that only that node had.

An object that is missing or damaged is named, and ends the restore unless
--allow-missing is given.`,
		Example: "  topicmesh restore --archive-url s3://backups/payments --data-dir /var/lib/topicmesh\n" +
			"  topicmesh restore --archive-url s3://backups/payments --data-dir /var/lib/topicmesh --rejoin --name node3",
		Args: cobra.NoArgs,
	}
	var o node.RestoreOptions
	loader := settings.Offer(command.Flags(), "archive-url", "data-dir", "name")
	command.Flags().BoolVar(&o.Rejoin, "rejoin", false, "join the surviving cluster rather than found a new one")
	command.Flags().BoolVar(&o.AllowMissing, "allow-missing", false, "restore what can be read, although objects are missing or damaged")
	asJSON := command.Flags().Bool("json", false, jsonUsage)
	command.RunE = func(*cobra.Command, []string) error {
		s, err := loader.Load()
		if err != nil {
			return err
		}
		if s.Archive == nil {
			return errors.New("--archive-url: name the archive to restore from")
		}
		if err := catalog.CheckMemberName(s.Cluster.Name); err != nil && s.Cluster.Name != "" {
			return fmt.Errorf("--name: %w", err)
		}
		ctx, stop := untilSignal(command.Context())
		defer stop()
		o.Store, o.DataDir, o.Name, o.Logger = s.Archive, s.DataDir, s.Cluster.Name, s.Logger()
		restored, err := node.Restore(ctx, o)
		if errors.As(err, new(*archiver.IncompleteError)) {
			err = fmt.Errorf("%w\nNothing was restored. Put the objects back, or give --allow-missing to restore the rest", err)
		}
		if err != nil {
			return failed(err)
		}
		return failed(printRestored(restored, o, *asJSON))
	}
	return command
}

func printRestored(r *archiver.Restored, o node.RestoreOptions, asJSON bool) error {
	if len(r.PassedOver) > 0 {
		fmt.Fprintf(os.Stderr, "Topics with mirror \"none\" were left empty. To have a node's records of them, restore with the --name of %s.\n",
			strings.Join(r.PassedOver, " or "))
	}
	if asJSON {
		return printJSON(struct {
			Topics   int                `json:"topics"`
			Routers  int                `json:"routers"`
			Records  int64              `json:"records"`
			Problems []*archive.Problem `json:"problems"`
		}{r.Catalog.TopicCount(), r.Catalog.RouterCount(), r.Records, append([]*archive.Problem{}, r.Problems...)})
	}
	for _, p := range r.Problems {
		cost := "what it held is lost"
		if p.Spare {
			cost = "another object has all that it held"
		}
		fmt.Printf("%s/%v; %s\n", o.Store, p, cost)
	}
	next := "It founds a new cluster when it starts; other nodes can join it with empty directories."
	if o.Rejoin {
		next = "Start it with --join and --cluster-secret."
	}
	_, err := fmt.Printf("The node in %s is restored (topics: %d, routers: %d, records: %d).\n%s\n",
		o.DataDir, r.Catalog.TopicCount(), r.Catalog.RouterCount(), r.Records, next)
	return err
}
