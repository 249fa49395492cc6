package main

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// sessionsPage is the most sessions that the server lists at once.
const sessionsPage = 200

func (n *np) startCommand() *cobra.Command {
	return &cobra.Command{
		Use: "start", Aliases: []string{"s"}, Short: "Start a session in this directory", Example: "  np s", Args: cobra.NoArgs,
		RunE: n.run(n.start),
	}
}

func (n *np) start(ctx context.Context, c *client.Client, target tasks.Target) error {
	if n.session != "" {
		return usagef("a new session gets an id of its own; leave out --session")
	}
	dir, _ := settings.Path(n.dir) // the target came from it
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return fmt.Errorf("%s is not a directory; make it, then run `np s` again", dir)
	}
	change, err := c.StartTaskSession(ctx, target)
	switch {
	case err != nil:
		return err
	case n.asJSON:
		return n.printJSON(change)
	case change.Changed == 0:
		n.printf("Session %s is already active for this directory. Ask your operator whether to resume it (`np r`) or archive it (`np a`).",
			human.Escape(change.Session.SID))
	default:
		n.printf("Started session %s in %s.", human.Escape(change.Session.SID), human.Escape(change.Session.DirPath))
	}
	return n.printPlan(change.Plan, false)
}

func (n *np) resumeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "resume", Aliases: []string{"r"}, Short: "Print the whole plan, with its descriptions", Example: "  np r\n  np r --json", Args: cobra.NoArgs,
		RunE: n.run(func(ctx context.Context, c *client.Client, target tasks.Target) error {
			plan, err := n.readPlan(ctx, c, tasks.PlanQuery{Target: target})
			if err != nil {
				return err
			} else if n.asJSON {
				paceCollector(commandHeap)
				return n.printJSON(plan)
			}
			n.printf("%s", human.Escape(fmt.Sprintf("Session %s (%s) in %s", plan.Session.SID, plan.Session.State, plan.Session.DirPath)))
			return n.printPlan(plan, true)
		}),
	}
}

func (n *np) archiveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "archive", Aliases: []string{"a"}, Short: "End the session; it stays readable", Example: "  np a", Args: cobra.NoArgs,
		RunE: n.run(n.archive),
	}
}

func (n *np) archive(ctx context.Context, c *client.Client, target tasks.Target) error {
	change, err := c.ArchiveTaskSession(ctx, target)
	if err != nil {
		return err
	}
	sid, dir := human.Escape(change.Session.SID), human.Escape(change.Session.DirPath)
	switch {
	case n.asJSON:
		err = n.printJSON(change)
	case change.Changed > 0:
		n.printf("Archived session %s of %s; `np s` starts a new one.", sid, dir)
		return n.printPlan(change.Plan, false)
	default:
		n.printf("Session %s of %s is already archived.", sid, dir)
	}
	if change.Changed == 0 && target.Session == "" {
		if outer, err := c.TaskEvents(ctx, tasks.EventQuery{Target: target, Limit: 1}); err == nil {
			n.notef("The session of %s is still active; `np a --session %s` archives it.", human.Escape(outer.Session.DirPath), human.Escape(outer.Session.SID))
		}
	}
	return err
}

func (n *np) listCommand() *cobra.Command {
	var query tasks.SessionQuery
	var active, archived bool
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List sessions, active ones first", Args: cobra.NoArgs,
		Long:    "List the sessions of every directory, or with --dir those of exactly one.",
		Example: "  np ls\n  np ls --archived --dir .",
		RunE: n.run(func(ctx context.Context, c *client.Client, target tasks.Target) error {
			switch {
			case n.session != "":
				return usagef("to see one session, run `np r --session %s`", n.session)
			case query.Limit < 1 || query.Limit > sessionsPage:
				return usagef("--limit must be from 1 to %d; --cursor goes on from there", sessionsPage)
			case n.dir != "":
				query.Dir, query.DirBase64 = target.Dir, target.DirBase64
			}
			if active {
				query.State = tasks.Active
			} else if archived {
				query.State = tasks.Archived
			}
			page, err := c.TaskSessions(ctx, query)
			if err != nil {
				return err
			}
			return n.printSessions(page)
		}),
	}
	cmd.Flags().BoolVar(&active, "active", false, "list only active sessions")
	cmd.Flags().BoolVar(&archived, "archived", false, "list only archived sessions")
	cmd.Flags().IntVar(&query.Limit, "limit", 50, "list at most `N` sessions, up to 200")
	cmd.Flags().StringVar(&query.Cursor, "cursor", "", "go on from the `CURSOR` that the page before printed")
	cmd.MarkFlagsMutuallyExclusive("active", "archived")
	return cmd
}

func (n *np) printSessions(page tasks.SessionPage) error {
	if n.asJSON {
		return n.printJSON(page)
	} else if len(page.Sessions) == 0 {
		n.notef("No sessions; `np s` starts one.")
		return nil
	}
	rows := make([][]string, len(page.Sessions))
	for i, s := range page.Sessions {
		rows[i] = []string{
			s.Session.SID, string(s.Session.State), human.Time(s.Session.LastUpdatedAt), fmt.Sprintf("%d/%d", s.Completed, s.Tasks),
			s.Session.DirPath, cmp.Or(s.GoalTitle, "-"),
		}
	}
	err := n.printTable([]string{"SESSION", "STATE", "UPDATED", "DONE", "DIRECTORY", "GOAL"}, rows)
	if page.Next != "" {
		n.notef("There are more; run it again with --cursor %s", human.Escape(page.Next))
	}
	return err
}
