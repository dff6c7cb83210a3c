package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
)

func clusterStatusCommand() *cobra.Command {
	r := new(remote)
	return r.attach(&cobra.Command{
		Use:   "status",
		Short: "Show the members of a cluster",
		Long: `Show the members of a cluster, as the node that answers sees them. BEHIND is what a
member still lacks of that node's records.

It needs no majority, and exits with 0 whatever state the members are in.`,
		Example: `  topicmesh cluster status
  topicmesh cluster status --url a:4000,b:4000 --json | jq -r .leader`,
		Args: arguments(), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		cluster, err := c.Cluster(ctx)
		if err != nil {
			return err
		}
		t := table{{"NODE", "ROLE", "STATUS", "URL", "VERSION", "BEHIND"}}
		for _, m := range cluster.Members {
			behind := ""
			if m.LagRecords > 0 {
				behind = plural(m.LagRecords, "record") + ", " + spellSpan(m.Lag)
			}
			t.add(m.Name, m.Role, m.Status, m.URL, m.Version, behind)
		}
		if !r.json {
			leader := "There is no leader, so topics and routers cannot change; records are still taken and served."
			if cluster.Leader != "" {
				leader = "The leader is " + cluster.Leader + "."
			}
			fmt.Printf("Cluster %s, as %s sees it. %s\n\n", cmp.Or(cluster.ID, "not yet formed"), cluster.Node, leader)
		}
		return r.show(cluster, t)
	})
}

func clusterRemoveCommand() *cobra.Command {
	r := newRemoval()
	command := &cobra.Command{
		Use: "remove NODE", Aliases: []string{"rm"},
		Short: "Take a node out of its cluster for good",
		Long: `Take a node out of its cluster for good. It is refused until other nodes hold all its
mirrored records, and all that routers are to bring them from it. Its other records of
topics with mirror "none" go with it.`,
		Example: `  topicmesh cluster remove n3
  topicmesh cluster remove n3 --force`,
		Args: arguments("NODE"), ValidArgsFunction: r.completer(nodeNames, 1),
	}
	force := command.Flags().Bool("force", false, "give up the records that only this node has")
	ifExists := command.Flags().Bool("if-exists", false, "succeed if there is no such member")
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		removed, err := c.RemoveNode(ctx, args[0], client.RemoveNodeOptions{Force: *force})
		result := map[string]any{"node": args[0], "deleted": removed}
		switch {
		case err != nil:
			return err
		case removed && r.repeated:
			return r.tellGone(result, "member", args[0])
		case removed:
			return r.tell(result, "Removed node %s.", args[0])
		case *ifExists:
			return r.tell(result, "There is no member %s.", args[0])
		}
		return fmt.Errorf("%q is not a member of the cluster\n`topicmesh cluster status` lists the members", args[0])
	})
}
