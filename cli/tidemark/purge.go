package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/cli/syncer/drives"
	"tidemark/internal/human"
	"tidemark/shared/syncplan"
)

type purgeOptions struct {
	drive                        string
	current, yes, dryRun, asJSON bool
}

type purgeResult struct {
	*drives.Purge
	DryRun bool `json:"dry_run"`
	// OutOfReach is where copies may still be.
	OutOfReach []string `json:"out_of_reach"`
}

var outOfReach = []string{
	"other devices, and whatever they send later",
	"the old objects of a versioned bucket",
	"backups of the store or of the database",
	"another file with the same content, and the history in a git repository",
	"an unfinished upload, until cleanup takes it",
	"names in each device's state, and in the database's free pages until `tidemark vacuum`",
}

func newPurgeCommand(e *env) *cobra.Command {
	var opts purgeOptions
	cmd := &cobra.Command{
		Use:   "purge PATH",
		Short: "Remove the past versions of a file or folder, and their bytes, for good",
		Long: `Remove all past versions of a file, or of everything in a folder, and take their bytes
out of the store now. This cannot be undone. What is at the path today stays, so delete
or change a secret first; the folder is synced before the purge. To keep a file here and
have it out of the drive, ignore it and add --current.`,
		Example: `  rm ~/app/.env && tidemark purge ~/app/.env
  tidemark purge --drive app .env --yes`,
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := refuseEmpty(cmd, "drive"); err != nil {
				return err
			} else if args[0] == "" {
				return usagef("the path is empty; use . for all of a folder or a drive")
			}
			return syncError(runPurge(cmd.Context(), e, args[0], opts))
		},
	}
	cmd.Flags().StringVar(&opts.drive, "drive", "", "take PATH within the drive of this `NAME`, with no synced folder")
	cmd.Flags().BoolVar(&opts.current, "current", false, "also delete and purge the files that the drive has there now; devices that do not ignore them delete theirs")
	cmd.Flags().BoolVarP(&opts.yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&opts.dryRun, "dry-run", false, "say what would go, and change nothing")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

// openDriveOf returns the drive of a name, or else that of the synced folder which holds path, with path's name in it.
// before may be nil, and is otherwise called on such a folder.
func (e *env) openDriveOf(ctx context.Context, name, path string, bar *progressBar, before func(*syncer.Folder) error) (*drives.Drive, string, error) {
	if name != "" {
		d, err := e.openDrive(ctx, name, bar)
		return d, path, err
	}
	if _, _, err := e.locate(path); err != nil {
		return nil, "", fmt.Errorf("%w, or name the drive with --drive", err)
	}
	folder, rel, err := e.openHolder(ctx, path, bar)
	if err == nil && before != nil {
		err = before(folder)
	}
	if err != nil {
		return nil, "", err
	}
	owner, err := e.drives(ctx, bar)
	if err != nil {
		return nil, "", err
	}
	d, err := owner.OpenBound(ctx, folder)
	return d, rel, err
}

func runPurge(ctx context.Context, e *env, path string, opts purgeOptions) error {
	if !opts.yes && !opts.dryRun && !e.hasTerminal() {
		return safetyError{errors.New("a purge cannot be undone, and there is no terminal to ask on; nothing was changed. Add --yes, or see what would go with --dry-run")}
	}
	bar := newProgressBar(e.stderr)
	// A dry run counts what the sync would delete or replace in the drive.
	unsent := map[string]bool{}
	d, rel, err := e.openDriveOf(ctx, opts.drive, path, bar, func(folder *syncer.Folder) error {
		sync := folder.CatchUp
		if opts.dryRun {
			sync = func(ctx context.Context) (*syncer.Report, error) {
				return folder.Sync(ctx, syncer.Options{DryRun: true})
			}
		}
		report, err := sync(ctx)
		bar.clear()
		if e.warnOfProblems(report); err != nil {
			return fmt.Errorf("a purge begins with a sync, and %w", err)
		}
		for _, p := range report.Planned {
			unsent[p.Path] = p.Action == string(syncplan.Upload) || p.Action == string(syncplan.DeleteRemote)
		}
		return nil
	})
	if err != nil {
		return err
	}
	purge, err := d.PlanPurge(ctx, rel, drives.PurgeScope{Current: opts.current, Unsent: func(path string) bool { return unsent[path] }})
	if err != nil {
		return err
	}
	kind := "past version"
	if opts.current {
		kind = "past or current version"
	}
	what := fmt.Sprintf("%s of %s (%s) from drive %s",
		counted(int64(purge.Versions), kind), counted(int64(purge.Paths), "path"), human.Bytes(purge.Bytes), human.Escape(purge.Drive))
	if len(purge.Deleting) > 0 {
		e.warnf("--current deletes %s for good, also on each device that does not ignore them: %s",
			counted(int64(len(purge.Deleting)), "current file"), someOf(purge.Deleting))
	}
	verb := "would purge"
	if !opts.dryRun {
		if !opts.yes && !e.confirm(ctx, "Purge "+what+"? This cannot be undone.") {
			return safetyError{errors.New("nothing was purged; answer y, or add --yes")}
		}
		if opts.current {
			if err := purge.DeletePresent(ctx); err != nil {
				return err
			}
		}
		waiting := func(why error) {
			e.notef("The versions are gone, but their bytes are still stored. Waiting, since %v. If you stop now, the daily cleanup finishes this.", why)
		}
		if err := purge.Run(ctx, waiting); err != nil {
			return err
		}
		verb = "purged"
	}
	if opts.asJSON {
		err = e.printJSON(purgeResult{Purge: purge, DryRun: opts.dryRun, OutOfReach: outOfReach})
	} else {
		e.printf("%s %s", verb, what)
		e.printf("A purge cannot reach:\n  %s", strings.Join(outOfReach, "\n  "))
	}
	warnOfWhatStays(e, purge, path, opts.current)
	if err == nil && purge.PacksMissing > 0 {
		return fmt.Errorf("the store lacks %s that may hold purged bytes; if that is put back, purge again. `tidemark check` says what else is affected",
			counted(purge.PacksMissing, "pack"))
	}
	return err
}

func warnOfWhatStays(e *env, purge *drives.Purge, path string, current bool) {
	if purge.Present > 0 && current {
		e.warnf("the ignore rules stay, or the next sync would send what they keep out: %s", someOf(purge.Staying))
	} else if purge.Present > 0 {
		e.warnf("the drive still has %s (%s), since a purge takes only the past. Delete or change that and purge again; "+
			"if it is ignored, no sync deletes it, so add --current", counted(int64(purge.Present), "current file"), someOf(purge.Staying))
	}
	if len(purge.Shared) > 0 {
		e.warnf("content of %s is still stored, since another file or version has it too, in this or another of your drives, deleted ones included; purge those as well",
			someOf(purge.Shared))
	}
	if len(purge.SharedWith) > 0 {
		e.warnf("it is the content of %s", someOf(purge.SharedWith))
	}
	if purge.Unknown {
		e.warnf("the drive has no version of %s. If it had, they have expired or been purged, and a purge takes out any bytes that are left; if not, check the path", path)
	}
}

func someOf(paths []string) string {
	const most = 10
	if len(paths) > most {
		return fmt.Sprintf("%s and %d more", someOf(paths[:most]), len(paths)-most)
	}
	return human.Escape(strings.Join(paths, ", "))
}
