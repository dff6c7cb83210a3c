package cli

import (
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/transport/sender"
)

func spoolCommand() *cobra.Command {
	return group("spool", "Work on senders' directories", spoolListCommand(), spoolDrainCommand())
}

// spoolSlot is a slot as the commands print it.
type spoolSlot struct {
	ID       string `json:"sender_id"`
	State    string `json:"state"`
	Records  int64  `json:"records"`
	Frames   int64  `json:"frames"`
	Bytes    int64  `json:"bytes"`
	Rejected int    `json:"rejected_frames"`
	Damaged  int    `json:"damaged_ranges"`
	PID      int    `json:"pid,omitempty"`
	Problem  string `json:"problem,omitempty"`
}

func describeSlot(s sender.Slot) spoolSlot {
	row := spoolSlot{s.ID, "empty", s.Records, s.Frames, s.Bytes, s.RejectedFrames, s.DamagedRanges, s.PID, s.Failed}
	switch {
	case s.Locked:
		row.State = "locked"
	case s.Err != nil:
		row.State, row.Problem = "unreadable", s.Err.Error()
	case s.Failed != "":
		row.State = "failed"
	case s.Frames > 0:
		row.State = "orphaned"
	}
	return row
}

func spoolListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "ls DIR",
		Short: "List the slots in a sender's sf_dir",
		Long: `List the slots in a sender's sf_dir, with what each has yet to get acknowledged.
It changes nothing, and may run beside the senders.`,
		Example: "  topicmesh spool ls /var/spool/app",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := command.Flags().Bool("json", false, jsonUsage)
	command.RunE = func(_ *cobra.Command, args []string) error {
		slots, err := sender.Slots(args[0])
		if err != nil {
			return failed(err)
		}
		rows := make([]spoolSlot, len(slots))
		for i, s := range slots {
			rows[i] = describeSlot(s)
		}
		if *asJSON {
			return failed(printJSON(map[string]any{"slots": rows}))
		}
		table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "SENDER_ID\tSTATE\tRECORDS\tFRAMES\tSIZE\tREJECTED\tDAMAGED\tNOTE")
		for _, r := range rows {
			note := strings.Join(strings.Fields(r.Problem), " ")
			if r.PID != 0 {
				note = fmt.Sprint("process ", r.PID)
			}
			fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s\t%d\t%d\t%s\n",
				r.ID, r.State, r.Records, r.Frames, spellSize(r.Bytes), r.Rejected, r.Damaged, note)
		}
		return failed(table.Flush())
	}
	return command
}
