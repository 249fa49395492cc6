package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/plans"
	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

func (n *np) archiveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "archive", Aliases: []string{"a"}, Short: "End the session; it stays readable", Example: "  np a",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%.40q follows no flag; to archive a session by its id, run `np a --session ID`", args[0])
			}
			return nil
		},
		RunE: n.onSession(toArchive, n.archive),
	}
}

func (n *np) archive(ctx context.Context, c *client.Client, target tasks.Target) error {
	change, err := c.ArchiveTaskSession(ctx, target)
	if err != nil {
		return err
	}
	sid, dir := human.Escape(change.Session.SID), human.Escape(change.Session.DirPath)
	if change.Changed > 0 {
		if n.here != nil {
			if path, replaced := n.here.Replaced(); replaced {
				n.notef("Session %s came from another folder with the path %s: on another machine, or moved or deleted since. It has ended there too.", sid, human.Escape(path))
			}
		}
		return n.announce(change, "Archived session %s of %s; `np s` starts a new one, and `np unarchive %[1]s` brings this one back.", sid, dir)
	}
	if n.asJSON {
		err = n.printJSON(change)
	} else {
		n.printf("Session %s of %s is already archived.", sid, dir)
	}
	if n.here != nil {
		if outer, ok := n.here.InUse(); ok && outer.SID != change.Session.SID {
			n.notef("The session of %s is still active; `np a --session %s` archives it.", human.Escape(outer.DirPath), human.Escape(outer.SID))
		}
	}
	return err
}

func (n *np) unarchiveCommand() *cobra.Command {
	return &cobra.Command{
		Use: "unarchive [ID]", Short: "Make an archived session active again",
		Long: `Make an archived session active again. Without an id, that is the last one
archived in the nearest directory that has had a session.`,
		Example: "  np unarchive\n  np unarchive 01KA8HFCJN7WFGPN7QMD8TWTEZ",
		Args:    n.sessionArgument, ValidArgsFunction: firstArgument(n.completeSessions(tasks.Archived)),
		RunE: n.onSession(toUnarchive, n.unarchive),
	}
}

func (n *np) unarchive(ctx context.Context, c *client.Client, target tasks.Target) error {
	change, err := c.UnarchiveTaskSession(ctx, target)
	switch {
	case plans.LacksRoute(ctx, err):
		return fmt.Errorf("the server may be too old to unarchive a session, and need an upgrade: %w", err)
	case api.HasCode(err, tasks.CodeNoSession) && target.Session == "":
		return errors.New("no session has been archived in this directory or above it; pick one from `np ls --archived`, and run `np unarchive ID`")
	case err != nil:
		return err
	}
	format := "Session %s of %s is active again."
	if change.Changed == 0 {
		format = "Session %s of %s is already active."
	}
	return n.announce(change, format, human.Escape(change.Session.SID), human.Escape(change.Session.DirPath))
}

// sessionArgument takes an argument as another way to give --session.
func (n *np) sessionArgument(_ *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case len(args) > 1 || n.session != "":
		return errors.New("give one session's id; `np ls` lists them")
	case strings.TrimSpace(args[0]) == "":
		return errors.New("the session's id is empty; `np ls` lists them")
	}
	n.session = args[0]
	return nil
}
