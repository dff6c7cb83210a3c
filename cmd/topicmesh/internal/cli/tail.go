package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
)

// tail is one run of the command.
type tail struct {
	remote
	follow, onlyNew, onlyData, withOrigin bool
	skipNodes                             []string
	cursors                               cursorFile

	topics []string
	buf    []byte
	// complaints are the failures told of since the last event. It is nil before the first.
	complaints map[string]bool
}

func tailCommand() *cobra.Command {
	t := new(tail)
	command := &cobra.Command{
		Use: "tail TOPIC...", SuggestFor: []string{"read", "consume", "watch", "sub", "cat"},
		Short: "Print topics' records, and follow them",
		Long: `Print records as JSON Lines, from a topic's start to its head. With -f go on as more are
written, until interrupted: when a node fails another takes over, and no record is missed
or printed twice.

With several topics each record has a "$topic". Records that were lost to retention are
told of on standard error.`,
		Example: `  topicmesh tail orders
  topicmesh tail -f --new orders refunds --url a:4000,b:4000,c:4000
  topicmesh tail orders --data --cursor-file orders.cursor >> orders.jsonl
  topicmesh tail orders | topicmesh send --records orders.copy`,
		Args: arguments("TOPIC..."), ValidArgsFunction: t.completer(topicNames, 0),
	}
	flags := command.Flags()
	flags.BoolVarP(&t.follow, "follow", "f", false, "wait for more records")
	flags.BoolVar(&t.onlyNew, "new", false, "begin at the head, where --cursor-file has no place")
	flags.BoolVar(&t.onlyData, "data", false, "print only each record's data")
	flags.BoolVar(&t.withOrigin, "origin", false, "add $origin: an id that is the same on every node, and where and when it was written")
	flags.StringArrayVar(&t.skipNodes, "skip-node", nil, "leave out records with this $node `label`; may be repeated")
	flags.StringVar(&t.cursors.path, "cursor-file", "", "go on from the places in this `file`, and keep it up to date")
	command.MarkFlagsMutuallyExclusive("data", "origin")
	t.attach(command, t.run)
	flags.Lookup("json").Usage = "tell of lost records in JSON too"
	t.onRetry = t.complain
	return command
}

func (t *tail) run(ctx context.Context, c *client.Client, topics []string) error {
	if t.onlyNew && !t.follow && t.cursors.path == "" {
		return wrongCall{errors.New("--new needs -f or --cursor-file, or there would be nothing to print")}
	}
	for _, topic := range topics {
		if !slices.Contains(t.topics, topic) {
			t.topics = append(t.topics, topic)
		}
	}
	if err := t.cursors.open(); err != nil {
		return err
	}
	defer t.cursors.close()
	read := t.readToHead
	if t.follow {
		read = t.watch
	}
	err := read(ctx, c)
	if e, ok := errors.AsType[*client.Error](err); ok && e.Detail["field"] == "cursor" {
		return t.cursors.damaged(e.Message)
	}
	return err
}

func (t *tail) readToHead(ctx context.Context, c *client.Client) error {
	for _, topic := range t.topics {
		cursor := t.cursors.places[topic]
		if cursor == "" && t.onlyNew {
			head, err := c.Head(ctx, topic)
			if err == nil {
				err = t.cursors.save(topic, head)
			}
			if err != nil {
				return err
			}
			continue
		}
		options := client.ReadOptions{Cursor: cursor, SkipNodes: t.skipNodes, WithOrigin: t.withOrigin, OmitMeta: t.onlyData, OmitTags: t.onlyData}
		for page, err := range c.Pages(ctx, topic, options) {
			if err == nil {
				err = t.print(topic, page.Tombstone, page.Records, page.Cursor)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *tail) watch(ctx context.Context, c *client.Client) error {
	starts := map[string]client.Start{}
	for _, topic := range t.topics {
		starts[topic] = client.Start{Cursor: t.cursors.places[topic], Tail: t.onlyNew}
	}
	options := client.WatchOptions{SkipNodes: t.skipNodes, WithOrigin: t.withOrigin, OmitMeta: t.onlyData, OmitTags: t.onlyData}
	for event, err := range c.Watch(ctx, starts, options) {
		if ctx.Err() != nil { // the one way to end a follow
			return nil
		}
		if err != nil {
			return err
		}
		if len(t.complaints) > 0 {
			fmt.Fprintln(os.Stderr, "topicmesh: going on with", event.URL)
		}
		t.complaints = map[string]bool{}
		if event.Kind == client.EventTopicDeleted {
			fmt.Fprintf(os.Stderr, "topicmesh: topic %q was deleted\n", event.Topic)
		} else if err := t.print(event.Topic, event.Tombstone, event.Records, event.Cursor); err != nil {
			return err
		}
	}
	return errReported
}

// complain tells of each new failure while a follow looks for a node.
func (t *tail) complain(err error) {
	if text := err.Error(); t.complaints != nil && !t.complaints[text] {
		t.complaints[text] = true
		fmt.Fprintf(os.Stderr, "topicmesh: %s; trying again\n", text)
	}
}

// print writes records before it saves the cursor after them, so that a crash in between
// repeats them rather than loses them.
func (t *tail) print(topic string, gap *client.Tombstone, records []client.Record, after client.Cursor) error {
	if gap != nil {
		t.tellOfGap(topic, gap)
	}
	b := t.buf[:0]
	for i := range records {
		switch {
		case t.onlyData:
			b = append(b, records[i].Data...)
		case len(t.topics) > 1:
			b = append(append(append(b, `{"$topic":"`...), topic...), '"') // a name needs no escapes
			brace := len(b)
			b = records[i].AppendJSON(b)
			b[brace] = ','
		default:
			b = records[i].AppendJSON(b)
		}
		b = append(b, '\n')
	}
	if t.buf = b; len(b) > 0 {
		if _, err := os.Stdout.Write(b); err != nil {
			return err
		}
	}
	return t.cursors.save(topic, after)
}

var gapCauses = map[string]string{
	"cap":              "evicted by the topic's cap",
	"ttl":              "evicted by the topic's TTL",
	"source_trim":      "dropped elsewhere before they were carried here",
	"restart":          "lost when a node stopped",
	"from_seq_too_old": "evicted before they could be read",
}

func (t *tail) tellOfGap(topic string, gap *client.Tombstone) {
	switch cause, known := gapCauses[gap.Reason]; {
	case t.json:
		_ = json.NewEncoder(os.Stderr).Encode(map[string]any{"topic": topic, "tombstone": gap}) // there is nowhere else to tell
	case gap.Reason == "recreated":
		fmt.Fprintf(os.Stderr, "topicmesh: %s: the cursor is from an earlier topic of this name, so reading starts over\n", topic)
	default:
		count := "records"
		if gap.Missed > 0 {
			count = "about " + plural(gap.Missed, "record")
		}
		if !known {
			cause = gap.Reason
		}
		fmt.Fprintf(os.Stderr, "topicmesh: %s: missed %s: %s\n", topic, count, cause)
	}
}
