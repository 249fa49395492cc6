package main

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
)

// momentFlags are those that pick a moment.
type momentFlags struct {
	version, at string
	deleted     bool
}

type restoreOptions struct {
	momentFlags
	to, drive      string
	bwlimit        string
	dryRun, asJSON bool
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
restored in its turn. Files made since the chosen time stay.

With --to, the file or the folder's content is written to another folder, and neither
the drive nor a synced folder is changed. With --drive that needs no synced folder.`,
		Example: `  tidemark restore ~/notes/plan.md
  tidemark restore ~/notes/plan.md --version 42
  tidemark restore ~/notes --at "2026-03-01 14:30"
  tidemark restore ~/notes --at 2h --dry-run
  tidemark restore --drive notes work --at 2d --to /tmp/work`,
		Args: func(cmd *cobra.Command, args []string) error {
			if opts.drive != "" {
				return cobra.MaximumNArgs(1)(cmd, args)
			}
			return cobra.ExactArgs(1)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmpty(cmd, "to", "drive"); err != nil {
				return err
			} else if opts.drive != "" && opts.to == "" {
				return usagef("--drive needs --to DIR; to restore in place, give a path in a synced folder")
			}
			return runRestore(cmd.Context(), e, append(args, "")[0], opts)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&opts.version, "version", "", "an `ID` that \"tidemark versions\" lists")
	flags.StringVar(&opts.at, "at", "", "a `TIME`, or how long ago, such as 90m or 2d")
	flags.BoolVar(&opts.deleted, "deleted", false, "bring back all that has been deleted from a folder, whenever that was")
	flags.StringVar(&opts.to, "to", "", "write to this `DIR`, and overwrite nothing there")
	flags.StringVar(&opts.drive, "drive", "", "with --to, take PATH within the drive of this `NAME` (default: all of it)")
	flags.BoolVar(&opts.dryRun, "dry-run", false, "list what would be restored, and change nothing")
	addBandwidthFlag(cmd, &opts.bwlimit)
	addJSONFlag(cmd, &opts.asJSON)
	cmd.MarkFlagsMutuallyExclusive("version", "at", "deleted")
	return cmd
}

func (o momentFlags) moment() (m syncer.Moment, err error) {
	m.Deleted = o.deleted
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
	if ctx, err = e.limitBandwidth(ctx, opts.bwlimit); err != nil {
		return err
	}
	bar, restore := newProgressBar(e.stderr), restoreInPlace
	if opts.to != "" {
		restore = restoreElsewhere
	}
	result, err := restore(ctx, e, path, moment, opts, bar)
	if bar.clear(); err != nil {
		return syncError(err)
	}
	report, verb, outcome := result.Sync, "restored", ""
	if opts.dryRun {
		verb = "would restore"
	}
	if n := len(report.Failures); n > 0 {
		outcome = ", but " + counted(int64(n), "path") + " failed"
	}
	if e.warnOfProblems(report); opts.asJSON {
		err = e.printJSON(result)
	} else {
		e.printPlanned(report)
		e.printf("%s %s%s", verb, counted(int64(result.Restored), "file"), outcome)
	}
	return syncOutcome(report, err)
}

func restoreInPlace(ctx context.Context, e *env, path string, moment syncer.Moment, opts restoreOptions, bar *progressBar) (result restoreResult, err error) {
	folder, rel, err := e.openHolder(ctx, path, bar)
	if err != nil {
		return result, err
	}
	restore := folder.Restore
	if opts.dryRun {
		restore = folder.PlanRestore
	}
	result.Restored, result.Sync, err = restore(ctx, rel, moment)
	return result, err
}

func restoreElsewhere(ctx context.Context, e *env, path string, moment syncer.Moment, opts restoreOptions, bar *progressBar) (result restoreResult, err error) {
	dir, err := settings.Path(opts.to)
	if err != nil {
		return result, err
	}
	d, rel, err := e.openDriveOf(ctx, opts.drive, path, bar, nil)
	if err != nil {
		return result, err
	}
	result.Sync, err = d.Extract(ctx, rel, moment, dir, opts.dryRun)
	result.Restored = result.Sync.Downloaded
	return result, err
}
