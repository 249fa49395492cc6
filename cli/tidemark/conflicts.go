package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

type conflictsOptions struct {
	all, asJSON bool
}

func newConflictsCommand(e *env) *cobra.Command {
	var opts conflictsOptions
	cmd := &cobra.Command{
		Use:     "conflicts DIR",
		Short:   "List the files that were changed in two places",
		Long:    "List the conflicts in this folder, whichever device found them. It needs no server.",
		Example: "  tidemark conflicts ~/notes\n  tidemark conflicts ~/notes --all --json",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runConflicts(cmd.Context(), e, args[0], opts) },
	}
	cmd.Flags().BoolVar(&opts.all, "all", false, "list the resolved ones too")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

func runConflicts(ctx context.Context, e *env, dir string, opts conflictsOptions) error {
	config, err := e.folderConfig(dir)
	if err != nil {
		return err
	}
	if config.Dir, _, err = e.locate(dir); err != nil {
		return err
	}
	folder, err := syncer.Open(config)
	if err != nil {
		return syncError(err)
	}
	e.closeLater(folder)
	conflicts, err := folder.Conflicts(ctx, opts.all)
	switch {
	case err != nil:
		return err
	case opts.asJSON:
		return e.printJSON(conflicts)
	case len(conflicts) == 0:
		e.printf("no conflicts")
		return nil
	}
	defer e.notef("Settle one with `tidemark resolve FILE --keep local|remote|both|manual`: on every device, local keeps the copy and remote the file.")
	return e.printConflicts(conflicts)
}

func (e *env) printConflicts(conflicts []syncer.Conflict) error {
	rows := make([][]string, len(conflicts))
	for i, c := range conflicts {
		rows[i] = []string{c.Path, string(c.Type), human.Time(c.DetectedAt), c.Resolution, cmp.Or(c.CopyPath, "-"), cmp.Or(c.Device, "-")}
	}
	return e.printTable([]string{"PATH", "TYPE", "DETECTED", "RESOLUTION", "COPY", "FROM DEVICE"}, rows)
}
