package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/client"
	"tidemark/shared/owners"
)

func newOwnerCommand(e *env) *cobra.Command {
	return parent(&cobra.Command{
		Use:   "owner",
		Short: "List and remove owners, or move one to a database of their own",
		Long: `With TIDEMARK_OWNER_DATABASES set, each new owner gets a database. Those who were there
before stay in the shared one until they are moved. On the server's machine these
commands open the stores themselves. list and remove also work on a device that is
logged in with an admin token.`,
		Example: "  TIDEMARK_OWNER_DATABASES=files tidemark owner move alice",
	}, newOwnerListCommand(e), newOwnerMoveCommand(e), newOwnerRemoveCommand(e))
}

func withOwners(ctx context.Context, e *env, use func(*client.Client) error) error {
	place, err := e.findAdminPlace(ctx)
	if err != nil {
		return err
	} else if place.server != nil {
		return place.explain(use(place.server))
	}
	b, err := e.backend(ctx)
	if err != nil {
		return err
	}
	c, err := b.Client(api.Principal{Owner: localOwner, Admin: true})
	if err != nil {
		return err
	}
	return use(c)
}

func newOwnerListCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "list", Short: "List owners, and where their data is", Example: "  tidemark owner list", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withOwners(cmd.Context(), e, func(c *client.Client) error { return runOwnerList(cmd.Context(), e, c, asJSON) })
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runOwnerList(ctx context.Context, e *env, c *client.Client, asJSON bool) error {
	list, err := c.ListOwners(ctx)
	if err != nil {
		return err
	} else if asJSON {
		return e.printJSON(list)
	}
	rows := make([][]string, len(list))
	for i, entry := range list {
		rows[i] = []string{entry.Owner, cmp.Or(entry.Address, string(entry.State)), "-"}
		if entry.MoveUnfinished {
			rows[i][2] = "unfinished move"
		} else if entry.State == owners.Removing {
			rows[i][1], rows[i][2] = "-", "unfinished removal"
		}
	}
	return e.printTable([]string{"OWNER", "DATABASE", "NOTE"}, rows)
}

func newOwnerMoveCommand(e *env) *cobra.Command {
	var asJSON, allowMissing bool
	cmd := &cobra.Command{
		Use:   "move OWNER",
		Short: "Move an owner out of the shared database, with all their data",
		Long: `Move an owner's drives and versions, plans, runs, canvases and directory history into a
database of their own, and their objects into a folder of their own. Servers keep
running. The owner's writes wait while the rows are copied, and devices then carry on.
If it is interrupted, run it again.`,
		Example:     "  TIDEMARK_OWNER_DATABASES=files tidemark owner move alice",
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, args []string) error {
			return runOwnerMove(cmd.Context(), e, args[0], allowMissing, asJSON)
		},
	}
	cmd.Flags().BoolVar(&allowMissing, "allow-missing", false, "move the owner even though the store has lost some of their objects")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runOwnerMove(ctx context.Context, e *env, owner string, allowMissing, asJSON bool) error {
	place, err := e.findAdminPlace(ctx)
	if err != nil {
		return err
	} else if place.server != nil {
		return fmt.Errorf("this device uses %s, and a move needs that server's own settings; run it there, or set TIDEMARK_DB_URL and TIDEMARK_BUCKET", place.server.URL())
	}
	b, err := e.backend(ctx)
	if err != nil {
		return err
	}
	moved, err := b.MoveOwner(ctx, owner, app.MoveOptions{AllowMissing: allowMissing, Progress: func(step string) { e.notef("%s: %s", human.Escape(owner), step) }})
	switch {
	case err != nil:
		return err
	case asJSON:
		err = e.printJSON(moved)
	case moved.Already:
		e.printf("%s has the database %s, and nothing in the shared one", human.Escape(owner), moved.Address)
	default:
		e.printf("moved %s to %s: %s and %s (%s)", human.Escape(owner), moved.Address, counted(moved.Rows, "row"), counted(moved.Objects, "object"), human.Bytes(moved.Bytes))
	}
	if len(moved.Missing) > 0 {
		e.warnf("the store lacked %s; as that owner, run `tidemark check`", someOf(moved.Missing))
	}
	return err
}
