package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicmesh/topicmesh/api/client"
)

func routerCommand() *cobra.Command {
	command := group("router", "List, show, make, change and delete routers",
		routerListCommand(), routerGetCommand(), routerSetCommand(), routerRemoveCommand())
	command.Example = `  topicmesh router set audit --source orders --dest audit
  topicmesh router ls`
	return command
}

// spellEnd names a topic and, for a mirror router, the node that has it.
func spellEnd(topic, node string) string { return strings.TrimSuffix(topic+"@"+node, "@") }

func spellFilter(m *client.Match) string {
	switch {
	case m == nil:
		return ""
	case m.Prefix:
		return strconv.Quote(m.Tag + "*")
	}
	return strconv.Quote(m.Tag)
}

func routerListCommand() *cobra.Command {
	r, filter := new(remote), client.RouterFilter{}
	command := &cobra.Command{
		Use: "ls [PREFIX]", Aliases: []string{"list"},
		Short: "List routers",
		Long:  "List the routers, or those whose names begin with PREFIX. A mirror router's ends are\nshown as topic@node.",
		Example: `  topicmesh router ls
  topicmesh router ls --source orders`,
		Args: arguments("[PREFIX]"), ValidArgsFunction: r.completer(routerNames, 1),
	}
	command.Flags().StringVar(&filter.Source, "source", "", "only those from this `topic`")
	command.Flags().StringVar(&filter.Dest, "dest", "", "only those into this `topic`")
	completeFlag(command, "source", r.completer(topicNames, 0))
	completeFlag(command, "dest", r.completer(topicNames, 0))
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		filter.Prefix = strings.Join(args, "")
		return showList(r, "routers", c.Routers(ctx, filter), []any{"ROUTER", "SOURCE", "DEST", "FILTER", "STATE", "FORWARDED", "LAG"},
			func(x client.Router) []any {
				return []any{x.Name, spellEnd(x.Source, x.SourceNode), spellEnd(x.Dest, x.DestNode), spellFilter(x.Filter), x.State, x.Forwarded, x.LagRecords}
			})
	})
}

// routerTable names each setting by its flag.
func routerTable(c client.RouterConfig) table {
	t := table{{"source", c.Source}, {"dest", c.Dest}}
	if c.SourceNode != "" {
		t = append(t, table{{"source-node", c.SourceNode}, {"dest-node", c.DestNode}}...)
	}
	return append(t, table{
		{"filter", spellFilter(c.Filter)}, {"preserve-node", c.PreserveNode}, {"preserve-tag", c.PreserveTag},
		{"guarantee", c.Guarantee}, {"allow-cycle", c.AllowCycle}, {"max-hops", c.MaxHops},
	}...)
}

func routerGetCommand() *cobra.Command {
	r := new(remote)
	return r.attach(&cobra.Command{
		Use: "get ROUTER", SuggestFor: []string{"info", "show", "describe"},
		Short: "Show a router's progress and settings",
		Example: `  topicmesh router get audit
  topicmesh router get 'orders->audit' --json`,
		Args: arguments("ROUTER"), ValidArgsFunction: r.completer(routerNames, 1),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		x, err := c.Router(ctx, args[0])
		if err != nil {
			return err
		}
		state := strings.TrimSuffix(x.State+": "+x.HeldReason, ": ")
		t := table{{"router", x.Name}, {"state", state}, {"forwarded", x.Forwarded}, {"lag", x.LagRecords}, {"hop-capped", x.HopCapped}, nil}
		return r.show(x, append(t, routerTable(x.RouterConfig)...))
	})
}

func routerSetCommand() *cobra.Command {
	r, patch := new(remote), new(client.RouterPatch)
	command := &cobra.Command{
		Use: "set ROUTER", SuggestFor: []string{"create", "add", "edit", "update"},
		Short: "Make a router, or change its settings",
		Long: `Make a router, which copies what is appended to --source from now on into --dest, or
change one. Settings that are not given keep their values. Turn a switch off as in
--preserve-tag=false.

With --source-node and --dest-node it is a mirror router, which carries all of one topic
from one node to another.`,
		Example: `  topicmesh router set audit --source orders --dest audit
  topicmesh router set 'orders->eu' --source orders --dest eu --filter 'eu:*'
  topicmesh router set uplink --source sensors --dest sensors --source-node edge --dest-node hub`,
		Args: arguments("ROUTER"), ValidArgsFunction: r.completer(routerNames, 1),
	}
	offerRouterSettings(command, patch)
	for name, find := range map[string]lookup{"source": topicNames, "dest": topicNames, "source-node": nodeNames, "dest-node": nodeNames} {
		completeFlag(command, name, r.completer(find, 0))
	}
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		given := command.Flags().Changed
		if patch.ClearNodes = given("source-node") && patch.SourceNode == "" || given("dest-node") && patch.DestNode == ""; patch.ClearNodes && patch.SourceNode+patch.DestNode != "" {
			return wrongCall{errors.New("a router has both --source-node and --dest-node, or neither")}
		}
		if patch.Source == "" || patch.Dest == "" { // the API wants both each time
			old, err := c.Router(ctx, args[0])
			if errors.Is(err, client.ErrRouterNotFound) {
				return wrongCall{fmt.Errorf("there is no router %q yet, and a new one needs --source and --dest", args[0])}
			} else if err != nil {
				return err
			}
			patch.Source, patch.Dest = cmp.Or(patch.Source, old.Source), cmp.Or(patch.Dest, old.Dest)
		}
		config, created, err := c.PutRouter(ctx, args[0], *patch)
		if err != nil {
			return err
		}
		if r.json {
			return r.show(struct {
				client.RouterConfig
				Created bool `json:"created"`
			}{config, created}, nil)
		}
		fmt.Printf("%s router %s.\n\n", createdOrUpdated(created), args[0])
		return routerTable(config).print()
	})
}

func offerRouterSettings(c *cobra.Command, p *client.RouterPatch) {
	flags := c.Flags()
	flags.SortFlags = false
	flags.StringVar(&p.Source, "source", "", "the `topic` to copy from; created if missing")
	flags.StringVar(&p.Dest, "dest", "", "the `topic` to copy into")
	switchFlag(c, &p.CreateDest, "create-dest", "create a missing dest (default true)")
	flags.Var(parsedFlag{"tag", func(text string) error {
		tag, prefix := strings.CutSuffix(text, "*")
		if p.Filter, p.ClearFilter = (&client.Match{Tag: tag, Prefix: prefix}), text == ""; strings.Contains(tag, "*") {
			return errors.New("a star can only come at the end, as in 'order:*'")
		}
		return nil
	}}, "filter", "copy only records with this tag, or with a final * this start of one; '' clears it")
	switchFlag(c, &p.PreserveNode, "preserve-node", "keep $node on the copies (default true)")
	switchFlag(c, &p.PreserveTag, "preserve-tag", "keep $tag on the copies (default true)")
	wordFlag(c, &p.Guarantee, "guarantee", "the latter stamps each copy's meta (default at_least_once)", client.GuaranteeAtLeastOnce, client.GuaranteeExactlyOnce)
	switchFlag(c, &p.AllowCycle, "allow-cycle", "let the router close a ring")
	flags.Var(parsedFlag{"number", func(text string) (err error) {
		if p.MaxHops, err = strconv.Atoi(text); err != nil || p.MaxHops < 1 {
			return errors.New("write a number from 1 to 32")
		}
		return nil
	}}, "max-hops", "how many routers of a ring a record may pass, 1 to 32 (default 8)")
	flags.StringVar(&p.SourceNode, "source-node", "", "mirror routers: the `node` to carry from; '' clears both nodes")
	flags.StringVar(&p.DestNode, "dest-node", "", "mirror routers: the `node` to carry to")
}

func routerRemoveCommand() *cobra.Command {
	r := newRemoval()
	command := &cobra.Command{
		Use: "rm ROUTER", Aliases: []string{"delete"}, SuggestFor: []string{"remove"},
		Short:   "Delete a router, and leave its copies",
		Example: "  topicmesh router rm audit",
		Args:    arguments("ROUTER"), ValidArgsFunction: r.completer(routerNames, 1),
	}
	ifExists := command.Flags().Bool("if-exists", false, "succeed if there is no such router")
	return r.attach(command, func(ctx context.Context, c *client.Client, args []string) error {
		deleted, err := c.DeleteRouter(ctx, args[0])
		result := map[string]any{"router": args[0], "deleted": deleted}
		switch {
		case err != nil:
			return err
		case deleted && r.repeated:
			return r.tellGone(result, "router", args[0])
		case deleted:
			return r.tell(result, "Deleted router %s.", args[0])
		case *ifExists:
			return r.tell(result, "There is no router %s.", args[0])
		}
		return &client.Error{Code: client.ErrRouterNotFound, Message: fmt.Sprintf("router %q does not exist", args[0])}
	})
}
