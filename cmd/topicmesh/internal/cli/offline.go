package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/node"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

// onStoppedNode makes command one that works on a data directory.
func onStoppedNode(command *cobra.Command, run func(dataDir string) error) *cobra.Command {
	loader := settings.Offer(command.Flags(), "data-dir")
	command.Args = cobra.NoArgs
	command.RunE = func(*cobra.Command, []string) error {
		s, err := loader.Load()
		if err != nil {
			return err
		}
		return failed(run(s.DataDir))
	}
	return command
}

const jsonUsage = "print the report as JSON"

func checkCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Verify every checksum in a stopped node's directory",
		Long: `Verify every checksum in a stopped node's directory, and change nothing.

Exits with 0 if all is sound, and with 1 if there is damage or it cannot tell. The
torn end that a crash leaves in a log is not damage.`,
		Example: "  topicmesh check --data-dir /var/lib/topicmesh",
	}
	asJSON := command.Flags().Bool("json", false, jsonUsage)
	return onStoppedNode(command, func(dataDir string) error {
		report, err := node.Check(dataDir)
		if err == nil {
			err = printReport(report, dataDir, *asJSON)
		}
		if err == nil && len(report.Findings) > 0 {
			err = fmt.Errorf("%s is damaged; copy it somewhere safe, then run `topicmesh repair --data-dir %[1]s`", dataDir)
		}
		return err
	})
}

func repairCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "repair",
		Short: "Set damage in a stopped node's directory aside",
		Long: `Set damage in a stopped node's directory aside, so that the node starts again.

Every record that can still be read keeps its seq, and the damaged files are kept.
A sound directory is left as it is. Exits with 0 if the node can now start.`,
		Example: "  topicmesh repair --data-dir /var/lib/topicmesh",
	}
	asJSON := command.Flags().Bool("json", false, jsonUsage)
	return onStoppedNode(command, func(dataDir string) error {
		report, err := node.Repair(dataDir)
		if err != nil {
			return fmt.Errorf("the repair did not finish; mend the cause and run it again: %w", err)
		}
		return printReport(report, dataDir, *asJSON)
	})
}

func printReport(report node.Report, dataDir string, asJSON bool) error {
	if asJSON {
		return printJSON(report)
	}
	verdict := "is sound"
	for _, f := range report.Findings {
		fmt.Printf("%s, offset %d: %s\n", f.Path, f.Offset, f.Problem)
		verdict = "is damaged"
		if f.Remedy != "" {
			fmt.Printf("  repaired: %s\n", f.Remedy)
			verdict = "is repaired"
		}
	}
	_, err := fmt.Printf("%s %s (record files: %d, readable records: %d)\n", dataDir, verdict, report.Files, report.Records)
	return err
}

func recoverCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "recover",
		Short: "Make a stopped node the only member of its cluster",
		Long: `Make a stopped node the only member of its cluster, with its catalog and records.

Use it only when a majority of the nodes is gone for good, and on one survivor
only. The other members are removed, and are refused if they return; new or wiped
nodes can join.`,
		Example: "  topicmesh cluster recover --data-dir /var/lib/topicmesh",
	}
	return onStoppedNode(command, func(dataDir string) error {
		if err := node.Recover(dataDir); err != nil {
			return err
		}
		_, err := fmt.Printf("The node in %s is now the only member of its cluster. Start it, and join new nodes to it.\n", dataDir)
		return err
	})
}
