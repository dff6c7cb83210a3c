package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/transport/sender"
)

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
	var r remote
	r.offerAddress(command)
	conf := command.Flags().String("conf", "", "a sender's connect `string` in place of --url, with no sf_dir or sender_id")
	timeout := command.Flags().Duration("timeout", 0, "give up after this long; 0 waits until interrupted")
	command.MarkFlagsMutuallyExclusive("url", "conf")
	command.RunE = func(_ *cobra.Command, args []string) error {
		base, err := r.connectString(*conf)
		if err != nil {
			return err
		}
		ctx, cancel := untilSignal(command.Context())
		defer cancel()
		if *timeout > 0 {
			ctx, cancel = context.WithTimeout(ctx, *timeout)
			defer cancel()
		}
		return drainSlots(ctx, base, args[0], args[1:], r.json)
	}
	return command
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
		if err := printJSON(map[string]any{"slots": outcomes}); err != nil {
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
