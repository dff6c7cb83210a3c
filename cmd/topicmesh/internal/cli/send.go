package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/input"
	"github.com/topicmesh/topicmesh/transport/qwp"
	"github.com/topicmesh/topicmesh/transport/sender"
)

// sendSpool is enough to keep a connection busy. The input waits behind it.
const sendSpool = "32M"

// sendOptions are the flags of send.
type sendOptions struct {
	remote
	input      input.Options
	conf       string
	tag, node  string
	ack        client.Ack
	ackTimeout time.Duration
	skip       uint64
}

func sendCommand() *cobra.Command {
	o := &sendOptions{input: input.Options{Format: input.Auto}}
	command := &cobra.Command{
		Use: "send TOPIC [FILE]", SuggestFor: []string{"append", "write", "produce", "pub"},
		Short: "Send records from a file or standard input",
		Long: `Send each value of a JSON Lines file, or each element of a JSON array, as the data of one
record. The first one creates a missing topic. Without FILE, or with -, it reads standard input.

The file may be pretty-printed, packed with gzip, zstd or bzip2, and in any Unicode encoding.
At a fault in it, send stops, and says where that is and how much was sent.

When a node fails another takes over, and each record is written once. It exits with 0
only when every record is acknowledged.`,
		Example: `  echo '{"sku":"A-7"}' | topicmesh send orders
  topicmesh send orders export.json.gz --ack quorum --url a:4000,b:4000,c:4000
  tail -F app.log | topicmesh send logs --format text --node "$(hostname)"
  topicmesh tail orders | topicmesh send --records orders.copy
  topicmesh send orders day.jsonl --conf 'ws::addr=a,b,c;sf_dir=/var/spool/till;'`,
		Args: arguments("TOPIC", "[FILE]"),
		ValidArgsFunction: func(command *cobra.Command, args []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if len(args) == 1 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return o.completer(topicNames, 1)(command, args, prefix)
		},
		RunE: func(command *cobra.Command, args []string) error {
			return o.run(command.Context(), args[0], strings.Join(args[1:], ""))
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	wordFlag(command, &o.input.Format, "format", "text sends each line as a string (default auto)", input.Auto, input.Lines, input.Array, input.Text)
	flags.BoolVar(&o.input.Whole, "records", false, "each value is a whole record with data, meta, $tag and $node, as tail prints them")
	flags.StringVar(&o.input.Encoding, "encoding", "", "the `name` of the file's encoding, such as windows-1252, if it is not Unicode")
	flags.Uint64Var(&o.skip, "skip", 0, "leave out this `number` of records, which an earlier run has sent")
	flags.StringVar(&o.tag, "tag", "", "the `tag` of records that have none")
	flags.StringVar(&o.node, "node", "", "the $node `label` of records that have none")
	wordFlag(command, &o.ack, "ack", "wait for this as well as for the topic's own level", client.AckQuorum, client.AckArchive)
	flags.DurationVar(&o.ackTimeout, "ack-timeout", 30*time.Second, "give up when nothing is acknowledged for this long; 0 never does")
	flags.StringVar(&o.conf, "conf", "", "a sender's connect `string`, in place of --url")
	o.offerAddress(command)
	command.MarkFlagsMutuallyExclusive("conf", "url")
	return command
}

func (o *sendOptions) check(topic string) error {
	switch {
	case o.input.Whole && o.input.Format == input.Text:
		return errors.New("--records reads JSON, and so cannot go with --format text")
	case o.ackTimeout < 0:
		return errors.New("--ack-timeout must not be negative")
	case o.input.Encoding != "":
		if err := input.CheckEncoding(o.input.Encoding); err != nil {
			return fmt.Errorf("--encoding: %w", err)
		}
	}
	if err := qwp.CheckName(topic); err != nil {
		return fmt.Errorf("%q cannot be a topic: %w", topic, err)
	}
	return nil
}

func (o *sendOptions) senderConf() (string, error) {
	conf, err := o.connectString(o.conf)
	if o.conf == "" {
		conf += confPair("sf_max_total_bytes", sendSpool)
	}
	if o.ack != "" {
		conf += confPair("request_durable_ack", map[client.Ack]string{client.AckQuorum: "quorum", client.AckArchive: "on"}[o.ack])
	}
	return conf, err
}

func (o *sendOptions) run(ctx context.Context, topic, path string) error {
	conf, err := o.senderConf()
	if err := cmp.Or(o.check(topic), err); err != nil {
		return err
	}
	t := &transfer{sendOptions: o, topic: topic, file: os.Stdin, name: "standard input"}
	if path != "" && path != "-" {
		if t.file, err = os.Open(path); err != nil {
			return failed(err)
		}
		defer t.file.Close()
		t.name = path
	}

	ctx, stop := untilInterrupt(ctx)
	defer stop()
	t.sender, err = sender.FromConfig(ctx, conf, sender.WithErrorHandler(t.onError))
	if _, wrong := errors.AsType[*sender.ConfigError](err); wrong {
		return err
	} else if err != nil {
		return failed(errors.New(o.explainSending(err)))
	}
	if term.IsTerminal(int(t.file.Fd())) {
		fmt.Fprintf(os.Stderr, "Type records for topic %q, one a line, and end with Ctrl-D.\n", topic)
	} else if term.IsTerminal(int(os.Stderr.Fd())) {
		t.bar = newProgressBar(t.file)
	}
	return t.report(t.run(ctx))
}
