package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
)

type lsOptions struct {
	momentFlags
	depth  int
	asJSON bool
}

// listedEntry is a state with its path.
type listedEntry struct {
	Path string `json:"path"`
	fileVersion
}

func newDrivesLsCommand(e *env) *cobra.Command {
	var opts lsOptions
	cmd := &cobra.Command{
		Use:   "ls NAME [PATH]",
		Short: "List what a drive holds, held, or has had deleted",
		Long:  "List all that is at and below a path of a drive. The ID is what `tidemark restore --version` takes.",
		Example: `  tidemark drives ls notes
  tidemark drives ls notes work --at 2d
  tidemark drives ls notes --deleted`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmpty(cmd, "at"); err != nil {
				return err
			} else if opts.depth < 0 {
				return usagef("--depth must be 1 or more")
			}
			return runDrivesLs(cmd.Context(), e, args[0], append(args, "")[1], opts)
		},
	}
	cmd.Flags().StringVar(&opts.at, "at", "", "list what was there at a `TIME`, or so long ago, such as 90m or 2d")
	cmd.Flags().BoolVar(&opts.deleted, "deleted", false, "list what has been deleted and can be restored")
	cmd.Flags().IntVar(&opts.depth, "depth", 0, "list only `N` levels of folders")
	addJSONFlag(cmd, &opts.asJSON)
	cmd.MarkFlagsMutuallyExclusive("at", "deleted")
	return cmd
}

func runDrivesLs(ctx context.Context, e *env, name, path string, opts lsOptions) error {
	moment, err := opts.moment()
	if err != nil {
		return err
	}
	d, err := e.openDrive(ctx, name, nil)
	if err != nil {
		return err
	}
	found, err := d.List(ctx, path, moment, opts.depth)
	if err != nil {
		return syncError(err)
	}
	entries, rows := make([]listedEntry, len(found)), make([][]string, len(found))
	header := []string{"ID", "SYNCED", "SIZE", "PATH"}
	if opts.deleted {
		header[1] = "DELETED"
	}
	for i, entry := range found {
		v := describeVersion(entry.Version)
		when := v.SyncedAt
		if opts.deleted {
			when = v.ReplacedAt
		}
		entries[i], rows[i] = listedEntry{Path: entry.Path, fileVersion: v}, []string{v.ID, human.Time(when), v.sizeOrType(), entry.Path}
	}
	if opts.asJSON {
		return e.printJSON(entries)
	}
	return e.printTable(header, rows)
}
