package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/docker/go-units"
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
			return failed(printSlotsJSON(rows))
		}
		table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "SENDER_ID\tSTATE\tRECORDS\tFRAMES\tSIZE\tREJECTED\tDAMAGED\tNOTE")
		for _, r := range rows {
			note := strings.Join(strings.Fields(r.Problem), " ")
			if r.PID != 0 {
				note = fmt.Sprint("process ", r.PID)
			}
			fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s\t%d\t%d\t%s\n",
				r.ID, r.State, r.Records, r.Frames, units.BytesSize(float64(r.Bytes)), r.Rejected, r.Damaged, note)
		}
		return failed(table.Flush())
	}
	return command
}

func printSlotsJSON(rows any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(map[string]any{"slots": rows})
}

func spoolDrainCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "drain DIR [SENDER_ID...]",
		Short: "Send what stopped senders have left in an sf_dir",
		Long: `Send what stopped senders have left in an sf_dir, and wait for the acknowledgements.

With no SENDER_ID it takes every slot but those that are locked or have failed. A
failed slot is tried again when it is named. Exits with 0 if every slot that it
took is empty, and nothing in them was rejected or damaged. It is safe to interrupt.`,
		Example: `  topicmesh spool drain /var/spool/app --url http://a:4000,http://b:4000
  topicmesh spool drain /var/spool/app till-2 --conf 'ws::addr=a,b;request_durable_ack=quorum;'`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := command.Flags()
	urls := flags.String("url", "", "the nodes, parted by commas (TOPICS_URL; default http://127.0.0.1:4000)")
	token := flags.String("token", "", "the API key (TOPICS_TOKEN)")
	conf := flags.String("conf", "", "a connect string in place of --url, with no sf_dir or sender_id")
	timeout := flags.Duration("timeout", 0, "give up after this long; 0 waits until interrupted")
	asJSON := flags.Bool("json", false, jsonUsage)
	command.MarkFlagsMutuallyExclusive("url", "conf")
	command.RunE = func(_ *cobra.Command, args []string) error {
		base, err := spoolConf(*conf, cmp.Or(*urls, os.Getenv("TOPICS_URL"), "http://127.0.0.1:4000"), *token)
		if err != nil {
			return err
		}
		ctx, cancel := untilSignal(command.Context())
		defer cancel()
		if *timeout > 0 {
			ctx, cancel = context.WithTimeout(ctx, *timeout)
			defer cancel()
		}
		return drainSlots(ctx, base, args[0], args[1:], *asJSON)
	}
	return command
}

func confPair(key, value string) string {
	return key + "=" + strings.ReplaceAll(value, ";", ";;") + ";"
}

// spoolConf returns a connect string that more pairs can be added to.
func spoolConf(conf, urls, token string) (string, error) {
	if conf == "" {
		var scheme string
		var hosts []string
		for url := range strings.SplitSeq(urls, ",") {
			given, host, found := strings.Cut(strings.TrimSuffix(strings.TrimSpace(url), "/"), "://")
			if !found {
				given, host = "http", given
			}
			if given != "http" && given != "https" || scheme != "" && given != scheme {
				return "", errors.New("the nodes' URLs must all begin with http://, or all with https://")
			}
			scheme, hosts = given, append(hosts, withURLPort(host, given, found))
		}
		conf = strings.Replace(scheme, "http", "ws", 1) + "::" + confPair("addr", strings.Join(hosts, ","))
	} else if trailing := len(conf) - len(strings.TrimRight(conf, ";")); trailing%2 == 0 {
		conf += ";"
	}
	if !strings.Contains(conf, ";token=") && !strings.Contains(conf, "::token=") {
		token = cmp.Or(token, os.Getenv("TOPICS_TOKEN"))
	}
	if token != "" {
		conf += confPair("token", token)
	}
	return conf, nil
}

// withURLPort gives a URL its scheme's port, where a connect string would take 4000.
func withURLPort(host, scheme string, isURL bool) string {
	if !isURL || strings.LastIndexByte(host, ':') > strings.LastIndexByte(host, ']') {
		return host
	}
	return host + map[string]string{"http": ":80", "https": ":443"}[scheme]
}

// drained is the outcome for one slot.
type drained struct {
	ID      string `json:"sender_id"`
	Outcome string `json:"outcome"` // drained, skipped or failed
	Records int64  `json:"records"` // acknowledged
	Problem string `json:"problem,omitempty"`
}

func drainSlots(ctx context.Context, conf, dir string, named []string, asJSON bool) error {
	slots, err := sender.Slots(dir)
	if err != nil {
		return failed(err)
	}
	for _, id := range named {
		if !slices.ContainsFunc(slots, func(s sender.Slot) bool { return s.ID == id }) {
			return failed(fmt.Errorf("%s has no slot %q; `topicmesh spool ls` lists them", dir, id))
		}
	}
	outcomes, failures := []drained{}, 0
	for _, s := range slots {
		outcome, state := drained{ID: s.ID, Outcome: "skipped"}, describeSlot(s).State
		switch all := len(named) == 0; {
		case !all && !slices.Contains(named, s.ID), all && state == "empty" && s.DamagedRanges == 0:
			continue
		case all && s.Locked:
			outcome.Problem = fmt.Sprint("it is in use by process ", s.PID)
		case all && s.Failed != "":
			outcome.Problem = "it has failed before; name it to try again"
		default:
			outcome.Outcome = "drained"
			outcome.Records, err = drainSlot(ctx, conf+confPair("sf_dir", dir)+confPair("sender_id", s.ID))
			if _, wrongCall := errors.AsType[*sender.ConfigError](err); wrongCall {
				return err
			} else if err != nil {
				outcome.Outcome, outcome.Problem, failures = "failed", err.Error(), failures+1
			}
		}
		if outcomes = append(outcomes, outcome); !asJSON {
			fmt.Println(strings.TrimSuffix(fmt.Sprintf("%s: %s, %d records acknowledged: %s", s.ID, outcome.Outcome, outcome.Records, outcome.Problem), ": "))
		}
	}
	if asJSON {
		if err := printSlotsJSON(outcomes); err != nil {
			return failed(err)
		}
	} else if len(outcomes) == 0 {
		fmt.Println("There is nothing to drain.")
	}
	if failures > 0 {
		return failed(fmt.Errorf("%d of the slots could not be drained in full", failures))
	}
	return nil
}

func drainSlot(ctx context.Context, conf string) (acked int64, err error) {
	var damage error // the handler is called one error at a time, and not after Close
	s, err := sender.FromConfig(ctx, conf, sender.WithErrorHandler(func(err error) {
		if _, is := errors.AsType[*sender.DamageError](err); is {
			damage = err
		}
		fmt.Fprintln(os.Stderr, "topicmesh:", err)
	}))
	if err != nil {
		return 0, err
	}
	err = s.Drain(ctx)
	closed := s.Close(ctx)
	return s.Stats().AckedRecords, cmp.Or(closed, err, damage)
}
