package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
	"github.com/topicmesh/topicmesh/cmd/topicmesh/internal/settings"
)

func topicCommand() *cobra.Command {
	command := group("topic", "List, show, make, change and delete topics", topicListCommand(), topicGetCommand(), topicSetCommand(), topicRemoveCommand())
	command.Example = `  topicmesh topic set orders --durability fsync --ttl 30d
  topicmesh topic ls`
	return command
}

func topicListCommand() *cobra.Command {
	r := new(remote)
	return r.attach(&cobra.Command{
		Use: "ls [PREFIX]", Aliases: []string{"list"},
		Short: "List topics",
		Long:  "List the topics, or those whose names begin with PREFIX. The numbers are those of the\nnode that answers.",
		Example: `  topicmesh topic ls
  topicmesh topic ls orders. --json`,
		Args: arguments("[PREFIX]"), ValidArgsFunction: r.completer(topicNames, 1),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return showList(r, "topics", c.Topics(ctx, client.TopicFilter{Prefix: strings.Join(args, "")}),
			[]any{"TOPIC", "TYPE", "DURABILITY", "RECORDS", "SIZE", "HEAD"},
			func(t client.TopicSummary) []any {
				return []any{t.Name, t.Type, t.Durability, t.Count, spellSize(t.Bytes), t.HeadSeq}
			})
	})
}

func topicGetCommand() *cobra.Command {
	r := new(remote)
	return r.attach(&cobra.Command{
		Use: "get TOPIC", SuggestFor: []string{"info", "show", "describe"},
		Short: "Show a topic's state and settings",
		Example: `  topicmesh topic get orders
  topicmesh topic get orders --json | jq .count`,
		Args: arguments("TOPIC"), ValidArgsFunction: r.completer(topicNames, 1),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		topic, err := c.Topic(ctx, args[0])
		if err != nil {
			return err
		}
		t := table{
			{"topic", topic.Name}, {"records", topic.Count}, {"size", spellSize(topic.Bytes)}, {"earliest seq", topic.EarliestSeq},
			{"head seq", topic.HeadSeq}, {"last write", spellTime(topic.LastWrite)}, {"last read", spellTime(topic.LastRead)},
		}
		if q := topic.Queue; q != nil {
			home := q.Home
			if q.Estimated {
				home += " (it does not answer, so every job counts as ready)"
			}
			t = append(t, table{{"ready", q.Ready}, {"in flight", q.InFlight}, {"dead-lettered", q.DeadLettered}, {"home", home}}...)
		}
		return r.show(topic, append(append(t, nil), configTable(topic.Config)...))
	})
}

// configTable names each setting by its flag.
func configTable(c client.TopicConfig) table {
	var priority any = "none"
	if c.Priority != nil {
		priority = *c.Priority
	}
	t := table{
		{"type", c.Type}, {"durability", c.Durability}, {"mirror", c.Mirror}, {"ack", c.Ack}, {"ttl", orOff(c.TTL, spellSpan(c.TTL))},
		{"cap-records", orOff(c.CapRecords, c.CapRecords)}, {"cap-bytes", orOff(c.CapBytes, spellSize(c.CapBytes))}, {"discard", c.Discard},
		{"idempotency-window", spellSpan(c.IdempotencyWindow)}, {"dedupe-node", c.DedupeNode}, {"priority", priority}, {"auto-priority", c.AutoPriority},
	}
	if c.Type != client.TypeQueue {
		return t
	}
	return append(t, table{
		{"lease", spellSpan(c.Lease)}, {"claim-jitter", spellSpan(c.ClaimJitter)}, {"max-deliveries", orOff(c.MaxDeliveries, c.MaxDeliveries)},
		{"dead-letter", c.DeadLetter}, {"auto-create", c.AutoCreate}, {"leases-durable", c.LeasesDurable},
	}...)
}

func topicSetCommand() *cobra.Command {
	r, patch := new(remote), new(client.TopicPatch)
	command := &cobra.Command{
		Use: "set TOPIC", SuggestFor: []string{"create", "add", "edit", "update"},
		Short: "Make a topic, or change its settings",
		Long: `Make a topic, or change its settings. Those that are not given keep their values; the
defaults below are for a new topic. Turn a switch off as in --dedupe-node=false.`,
		Example: `  topicmesh topic set orders --durability fsync --ack quorum
  topicmesh topic set clicks --ttl 7d --cap-bytes 10G
  topicmesh topic set emails --type queue --max-deliveries 5 --dead-letter emails.dead`,
		Args: arguments("TOPIC"), ValidArgsFunction: r.completer(topicNames, 1),
	}
	offerTopicSettings(command, patch)
	completeFlag(command, "dead-letter", r.completer(topicNames, 0))
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		config, created, err := c.PutTopic(ctx, args[0], *patch)
		if err != nil {
			return err
		}
		if r.json {
			return r.show(map[string]any{"topic": args[0], "created": created, "config": config}, nil)
		}
		fmt.Printf("%s topic %s.\n\n", createdOrUpdated(created), args[0])
		return configTable(config).print()
	})
}

func createdOrUpdated(created bool) string {
	if created {
		return "Created"
	}
	return "Updated"
}

func offerTopicSettings(c *cobra.Command, p *client.TopicPatch) {
	c.Flags().SortFlags = false
	wordFlag(c, &p.Type, "type", "fixed at creation (default log)", client.TypeLog, client.TypeQueue)
	wordFlag(c, &p.Durability, "durability", "what an ack means (default disk)",
		client.DurabilityEphemeral, client.DurabilityMemory, client.DurabilityDisk, client.DurabilityFsync)
	wordFlag(c, &p.Mirror, "mirror", "the nodes that get the records; fixed at creation (default all)", client.MirrorAll, client.MirrorNone)
	wordFlag(c, &p.Ack, "ack", "for appends that name none (default local)", client.AckLocal, client.AckQuorum, client.AckArchive)
	optionalFlag(c, &p.TTL, "ttl", "time", "evict records older than this; 0 is off", parseSpan)
	optionalFlag(c, &p.CapRecords, "cap-records", "number", "the most records on each node; 0 is off", parseWhole)
	optionalFlag(c, &p.CapBytes, "cap-bytes", "size", "the most data and meta on each node; 0 is off", settings.ParseSize)
	wordFlag(c, &p.Discard, "discard", "at a cap, evict records or refuse appends (default old)", client.DiscardOld, client.DiscardReject)
	optionalFlag(c, &p.IdempotencyWindow, "idempotency-window", "time", "how long an append's key is remembered (default 2m)", parseSpan)
	switchFlag(c, &p.DedupeNode, "dedupe-node", "let readers leave out records by their $node (default true)")
	c.Flags().Var(parsedFlag{"number", func(text string) error {
		if p.ClearPriority = text == "none" || text == ""; p.ClearPriority {
			return nil
		}
		value, err := strconv.Atoi(text)
		if p.Priority = &value; err != nil {
			return errors.New("write a number from -1000 to 1000, or none")
		}
		return nil
	}}, "priority", "-1000 to 1000, or none: orders mirror traffic (default none)")
	switchFlag(c, &p.AutoPriority, "auto-priority", "with no priority, favour the topic while it is being read (default true)")

	optionalFlag(c, &p.Lease, "lease", "time", "queues: how long a claim holds a job (default 30s)", parseSpan)
	optionalFlag(c, &p.ClaimJitter, "claim-jitter", "time", "queues: claims this close together share the ready jobs; at most 5s", parseSpan)
	optionalFlag(c, &p.MaxDeliveries, "max-deliveries", "number", "queues: move a job to --dead-letter after so many; 0 is off", parseWhole)
	c.Flags().Var(parsedFlag{"topic", func(text string) error {
		p.DeadLetter, p.ClearDeadLetter = text, text == ""
		return nil
	}}, "dead-letter", "queues: where such jobs go; '' clears it")
	switchFlag(c, &p.AutoCreate, "auto-create", "queues: create the dead-letter topic when it is needed (default true)")
	switchFlag(c, &p.LeasesDurable, "leases-durable", "queues: keep leases and delivery counts across a restart")
}

func topicRemoveCommand() *cobra.Command {
	r := newRemoval()
	command := &cobra.Command{
		Use: "rm TOPIC", Aliases: []string{"delete"}, SuggestFor: []string{"remove"},
		Short: "Delete a topic and its records",
		Long:  "Delete a topic and its records on every node, and every router that names it. It does\nnot ask first, and cannot be undone.",
		Example: `  topicmesh topic rm scratch
  topicmesh topic rm orders.old --if-empty --if-exists`,
		Args: arguments("TOPIC"), ValidArgsFunction: r.completer(topicNames, 1),
	}
	ifEmpty := command.Flags().Bool("if-empty", false, "fail if a node has records of it")
	ifExists := command.Flags().Bool("if-exists", false, "succeed if there is no such topic")
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		result, err := c.DeleteTopic(ctx, args[0], client.DeleteTopicOptions{IfEmpty: *ifEmpty})
		switch {
		case err != nil:
			return err
		case !result.Deleted && !*ifExists:
			return &client.Error{Code: client.ErrTopicNotFound, Message: fmt.Sprintf("topic %q does not exist", args[0])}
		case !result.Deleted:
			return r.tell(result, "There is no topic %s.", args[0])
		case len(result.RoutersRemoved) > 0:
			return r.tell(result, "Deleted topic %s, and its routers: %s.", args[0], strings.Join(result.RoutersRemoved, ", "))
		case r.repeated:
			return r.tellGone(result, "topic", args[0])
		}
		return r.tell(result, "Deleted topic %s.", args[0])
	})
}
