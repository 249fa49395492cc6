package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/cli/tui"
	"tidemark/internal/human"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

func (n *np) eventsCommand() *cobra.Command {
	var after int64
	cmd := &cobra.Command{
		Use: "events", Aliases: []string{"e"}, Short: "List the session's changes, oldest first", Example: "  np e\n  np e --after 12 --json", Args: cobra.NoArgs,
		RunE: n.reading(func(ctx context.Context, c *client.Client, target tasks.Target) error {
			if after < 0 {
				return usagef("--after must be 0 or more; `np e` prints each event's number first")
			}
			return n.events(ctx, c, tasks.EventQuery{Target: target, After: after})
		}),
	}
	cmd.Flags().Int64Var(&after, "after", 0, "list only the events after sequence number `N`")
	return cmd
}

func (n *np) events(ctx context.Context, c *client.Client, query tasks.EventQuery) error {
	events := []tasks.Event{}
	for {
		page, err := c.TaskEvents(ctx, query)
		if err != nil {
			return err
		}
		if n.asJSON {
			events = append(events, page.Events...)
		} else {
			for _, event := range page.Events {
				n.printf("%d %s %s", event.Seq, human.Time(event.At), tui.Describe(event))
			}
		}
		if count := len(page.Events); count > 0 && page.Events[count-1].Seq < page.LastSeq {
			// The directory could have another session by the next page.
			query = tasks.EventQuery{Target: tasks.Target{Session: page.Session.SID}, After: page.Events[count-1].Seq}
			continue
		}
		if page.Events = events; n.asJSON {
			return n.printJSON(page)
		}
		return nil
	}
}
