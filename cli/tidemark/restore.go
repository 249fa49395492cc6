package main

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
	"tidemark/shared/cleanup"
)

type restoreOptions struct {
	version, at string
	asJSON      bool
}

type restoreResult struct {
	Restored int            `json:"restored"`
	Sync     *syncer.Report `json:"sync"`
}

func newRestoreCommand(e *env) *cobra.Command {
	var opts restoreOptions
	cmd := &cobra.Command{
		Use:   "restore PATH",
		Short: "Bring back an earlier or deleted file or folder",
		Long: `Bring back a file or a whole folder, here and in the drive. With no flag, it
undoes a delete. The folder is synced first, so what a restore replaces can be
restored in its turn. Files made since the chosen time stay.`,
		Example: `  tidemark restore ~/notes/plan.md
  tidemark restore ~/notes/plan.md --version 42
  tidemark restore ~/notes --at "2026-03-01 14:30"
  tidemark restore ~/notes --at 2h`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return runRestore(cmd.Context(), e, args[0], opts) },
	}
	cmd.Flags().StringVar(&opts.version, "version", "", "an `ID` that \"tidemark versions\" lists")
	cmd.Flags().StringVar(&opts.at, "at", "", "a `TIME`, or how long ago, such as 90m or 2d")
	addJSONFlag(cmd, &opts.asJSON)
	cmd.MarkFlagsMutuallyExclusive("version", "at")
	return cmd
}

func (o restoreOptions) moment() (m syncer.Moment, err error) {
	if o.version != "" {
		if m.Version, err = strconv.ParseInt(strings.TrimSpace(o.version), 10, 64); err != nil || m.Version < 1 {
			return m, usagef("--version takes an ID that `tidemark versions` lists, not %q", o.version)
		}
	}
	if o.at == "" {
		return m, nil
	}
	if ago, err := cleanup.ParseDuration(o.at); err == nil && ago != cleanup.Forever {
		return syncer.Moment{At: time.Now().Add(-time.Duration(ago))}, nil
	}
	if m.At, err = human.ParseTime(o.at); err != nil {
		return m, usagef("--at: %v, or as an age such as 2h", err)
	}
	return m, nil
}

func runRestore(ctx context.Context, e *env, path string, opts restoreOptions) error {
	moment, err := opts.moment()
	if err != nil {
		return err
	}
	bar := newProgressBar(e.stderr)
	folder, rel, err := e.openHolder(ctx, path, bar)
	if err != nil {
		return err
	}
	restored, report, err := folder.Restore(ctx, rel, moment)
	if bar.clear(); err != nil {
		return syncError(err)
	}
	if e.warnOfProblems(report); opts.asJSON {
		err = e.printJSON(restoreResult{Restored: restored, Sync: report})
	} else {
		e.printf("restored %d %s", restored, human.Plural(restored, "file"))
	}
	return syncOutcome(report, err)
}
