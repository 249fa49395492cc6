package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
)

type resolveOptions struct {
	keep          string
	force, asJSON bool
}

func newResolveCommand(e *env) *cobra.Command {
	var opts resolveOptions
	choices := []string{"local", "remote", "both", "manual"}
	cmd := &cobra.Command{
		Use:   "resolve FILE --keep local|remote|both|manual",
		Short: "Settle a conflict",
		Long: `Settle the conflict of a file, named by itself or by its conflict copy.

  local   the conflict copy takes the name back
  remote  the file stays, and the conflict copy goes
  both    keep the two files as they are
  manual  you have merged them yourself; no file is touched

The copy is the version of the device that found the conflict, which
"tidemark conflicts" names. These words mean the same on every device.
The version that goes stays restorable.`,
		Example: "  tidemark resolve ~/notes/plan.md --keep local",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains(choices, opts.keep) {
				return usagef("say which version to keep: --keep local, remote, both or manual")
			}
			return runResolve(cmd.Context(), e, args[0], opts)
		},
	}
	cmd.Flags().StringVar(&opts.keep, "keep", "", "`WHICH` version to keep: local, remote, both or manual")
	cmd.Flags().BoolVar(&opts.force, "force", false, "give up a version even if it has been edited since the conflict")
	addJSONFlag(cmd, &opts.asJSON)
	_ = cmd.RegisterFlagCompletionFunc("keep", cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func runResolve(ctx context.Context, e *env, path string, opts resolveOptions) error {
	ctx, err := e.limitBandwidth(ctx, "")
	if err != nil {
		return err
	}
	folder, rel, err := e.openHolder(ctx, path, nil)
	if err != nil {
		return err
	}
	conflict, report, err := folder.Resolve(ctx, rel, opts.keep, opts.force)
	if err != nil {
		return syncError(err)
	}
	e.warnOfProblems(report)
	if opts.asJSON {
		err = e.printJSON(conflict)
	} else {
		e.printf("%s: resolved as %s", human.Escape(conflict.Path), conflict.Resolution)
	}
	return syncOutcome(report, err)
}
