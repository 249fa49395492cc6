package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/plans"
	"tidemark/internal/human"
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

func (n *np) start(ctx context.Context, c *client.Client) error {
	if n.session != "" {
		return usagef("a new session gets an id of its own; leave out --session")
	}
	if err := n.look(ctx, c); err != nil {
		return err
	} else if err := n.here.RequireDir(); err != nil {
		return err
	}
	shadowed := n.here.Shadowed(ctx)
	change, err := c.StartTaskSession(ctx, n.here.Target)
	if err != nil {
		return err
	}
	sid := human.Escape(change.Session.SID)
	if change.Changed == 0 {
		n.noteReplacement()
		n.noteOffers()
		return n.announce(change, "Session %s is already active for this directory. Ask your operator whether to resume it (`np r`) or archive it (`np a`).", sid)
	}
	n.remember(ctx, change.Session)
	for _, other := range shadowed {
		n.notef("The session of %s may be this project's. To use that one instead, run `np a --session %s`, then `np attach %s` in %s.",
			human.Escape(other.DirPath), sid, human.Escape(other.SID), human.Escape(n.here.Dir))
	}
	return n.announce(change, "Started session %s in %s.", sid, human.Escape(change.Session.DirPath))
}

func (n *np) resumeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "resume", Aliases: []string{"r"}, Short: "Print the whole plan, with its descriptions", Example: "  np r\n  np r --json", Args: cobra.NoArgs,
		RunE: n.reading(func(ctx context.Context, c *client.Client, target tasks.Target) error {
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

func (n *np) listCommand() *cobra.Command {
	var query tasks.SessionQuery
	var active, archived bool
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List sessions, active ones first", Args: cobra.NoArgs,
		Long:    "List the sessions of every directory, or with --dir those of exactly one.",
		Example: "  np ls\n  np ls --archived --dir .",
		RunE: n.writingNothing(n.run(func(ctx context.Context, c *client.Client) error {
			switch {
			case n.session != "":
				return usagef("to see one session, run `np r --session %s`", n.session)
			case query.Limit < 1 || query.Limit > sessionsPage:
				return usagef("--limit must be from 1 to %d; --cursor goes on from there", sessionsPage)
			case n.dir != "":
				target, err := n.dirTarget()
				if err != nil {
					return err
				}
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
			return n.printSessions(query, page)
		})),
	}
	cmd.Flags().BoolVar(&active, "active", false, "list only active sessions")
	cmd.Flags().BoolVar(&archived, "archived", false, "list only archived sessions")
	cmd.Flags().IntVar(&query.Limit, "limit", 50, "list at most `N` sessions, up to 200")
	cmd.Flags().StringVar(&query.Cursor, "cursor", "", "go on from the `CURSOR` that the page before printed")
	cmd.MarkFlagsMutuallyExclusive("active", "archived")
	return cmd
}

func (n *np) printSessions(query tasks.SessionQuery, page tasks.SessionPage) error {
	if n.asJSON {
		return n.printJSON(page)
	} else if len(page.Sessions) == 0 {
		n.notef("%s", human.Escape(noSessions(query)))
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

// noSessions says what an empty list was limited to.
func noSessions(query tasks.SessionQuery) string {
	none := "No " + strings.TrimSpace(string(query.State)+" sessions")
	dir := plans.PathOf(tasks.Target{Dir: query.Dir, DirBase64: query.DirBase64})
	switch info, err := os.Stat(dir); {
	case dir == "" && query.State == tasks.Archived:
		return none + "."
	case dir == "":
		return none + "; `np s` starts one."
	case err != nil || !info.IsDir():
		return fmt.Sprintf("%s in %s, which is not a directory; check its spelling, or run `np ls` for those of every directory.", none, dir)
	}
	return fmt.Sprintf("%s in %s itself; `np ls` lists those of every directory.", none, dir)
}
