package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

func (n *np) attachCommand() *cobra.Command {
	var move bool
	cmd := &cobra.Command{
		Use: "attach ID", Short: "Use a session in this directory too",
		Long: `Make this directory and its subfolders use an active session, as in a clone or in
a synced folder on another device. The session stays in its own directory too,
unless --move is given or this is that directory under a new name. If the
folder was moved to the path of another session, that one makes room and stays active.`,
		Example: "  np attach 01KA8HFCJN7WFGPN7QMD8TWTEZ\n  np attach 01KA8HFCJN7WFGPN7QMD8TWTEZ --move -C ~/src/importer",
		Args:    n.sessionArgument, ValidArgsFunction: firstArgument(n.completeSessions(tasks.Active)),
		RunE: n.run(func(ctx context.Context, c *client.Client) error { return n.attach(ctx, c, move) }),
	}
	cmd.Flags().BoolVar(&move, "move", false, "take the session from the directory that it belongs to")
	return cmd
}

func (n *np) attach(ctx context.Context, c *client.Client, move bool) error {
	if n.session == "" {
		return usagef("give a session's id, as in `np attach ID`; `np ls` lists them")
	}
	if err := n.look(ctx, c); err != nil {
		return err
	}
	attachment, err := n.here.Attach(ctx, n.session, move)
	change, here := attachment.Change, human.Escape(n.here.Dir)
	if other := attachment.Displaced; other.SID != "" {
		n.notef("Session %s had the path %s. It stays active, under %s; run `np attach %[1]s` in the folder where it belongs.",
			human.Escape(other.SID), here, human.Escape(other.DirPath))
	}
	if err != nil {
		return err
	}
	n.remember(ctx, change.Session)
	sid := human.Escape(change.Session.SID)
	if attachment.WasHome && !n.here.IsHomeOf(change.Session) {
		n.notef("The session also stays in %s, where another folder may be using it. If that is another project, run `np attach %s --move` in %s.",
			human.Escape(change.Session.DirPath), sid, here)
	}
	switch {
	case change.Changed == 0:
		return n.announce(change, "%s uses session %s already.", here, sid)
	case n.here.IsHomeOf(change.Session):
		return n.announce(change, "Moved session %s to %s.", sid, here)
	}
	return n.announce(change, "Attached %s to session %s of %s; `np detach` undoes that.", here, sid, human.Escape(change.Session.DirPath))
}

func (n *np) detachCommand() *cobra.Command {
	return &cobra.Command{
		Use: "detach", Short: "Stop using an attached session in this directory", Example: "  np detach", Args: cobra.NoArgs,
		RunE: n.run(n.detach),
	}
}

func (n *np) detach(ctx context.Context, c *client.Client) error {
	if n.session != "" {
		return usagef("a directory is attached to one session at most; leave out --session")
	}
	if err := n.look(ctx, c); err != nil {
		return err
	}
	change, dir, err := n.here.Detach(ctx)
	if err != nil {
		return err
	} else if n.asJSON {
		return n.printJSON(change)
	}
	n.printf("Detached %s from session %s of %s.", human.Escape(dir), human.Escape(change.Session.SID), human.Escape(change.Session.DirPath))
	return nil
}
