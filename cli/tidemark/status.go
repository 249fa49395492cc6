package main

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/syncall"
	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

// folderRecord is what is known of a folder without looking at it or its drive.
type folderRecord struct {
	Dir         string     `json:"dir"`
	Drive       string     `json:"drive"`
	LastSuccess *time.Time `json:"last_success"`
	// LastProblem is what the last attempt left undone, if anything.
	LastProblem string   `json:"last_problem,omitempty"`
	LeftOut     []string `json:"left_out,omitempty"`
}

func recordOf(f synced.Folder) folderRecord {
	outcome := f.Outcome()
	record := folderRecord{Dir: f.Name(), Drive: f.Drive, LastProblem: outcome.Problem(), LeftOut: f.LeftOut}
	if !outcome.LastSuccess.IsZero() {
		record.LastSuccess = &outcome.LastSuccess
	}
	return record
}

type statusResult struct {
	folderRecord
	InSync bool `json:"in_sync"`
	trouble
	// Pending is nil if the folder could not be compared with its drive.
	Pending *syncer.Report    `json:"pending"`
	Open    []syncer.Conflict `json:"conflicts"`
}

type statusAllResult struct {
	InSync  bool           `json:"in_sync"`
	Folders []statusResult `json:"folders"`
}

func newStatusCommand(e *env) *cobra.Command {
	var all, asJSON bool
	cmd := &cobra.Command{
		Use:   "status [DIR]",
		Short: "Show what synced folders have yet to sync",
		Long: `Show what a sync would do, what is held back, the unresolved conflicts and the last
success. With no DIR it is of the synced folder that you are in, or else of all.
It changes nothing, and works beside a running sync.`,
		Example: "  tidemark status\n  tidemark status ~/notes\n  tidemark status --all --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) == 1 && all:
				return usagef("give a folder or --all, not both")
			case len(args) == 1:
				return runStatus(cmd.Context(), e, args[0])
			}
			if dir, _, err := e.locate("."); err == nil && !all {
				return runStatus(cmd.Context(), e, dir)
			}
			return runStatusAll(cmd.Context(), e)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "show every synced folder of this machine, wherever you are")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runStatus(ctx context.Context, e *env, path string) error {
	dir, _, err := e.locate(path)
	if err != nil {
		return err
	}
	place, err := e.placeOf(dir)
	if err != nil {
		return err
	}
	folder, _, err := e.openHolder(ctx, dir, nil)
	if err != nil {
		return err
	}
	f, _ := place.Load(ctx)
	f.Dir = dir
	result, err := statusOf(ctx, folder, f)
	if errors.Is(err, context.Canceled) {
		return err
	}
	if result.Pending != nil {
		e.warnOfProblems(result.Pending)
	}
	if e.asJSON {
		return cmp.Or(e.printJSON(result), syncError(err))
	}
	return cmp.Or(e.printStatus(result), syncError(err))
}

func statusOf(ctx context.Context, folder *syncer.Folder, f synced.Folder) (result statusResult, err error) {
	result.folderRecord = recordOf(f)
	if result.Open, err = folder.Conflicts(ctx, false); err == nil {
		var report *syncer.Report
		if report, err = folder.Sync(ctx, syncer.Options{DryRun: true}); err == nil || report.Changes() > 0 {
			result.Pending, result.InSync = report, report.Changes()+len(report.Failures) == 0
		}
	}
	result.trouble = troubleOf(err)
	return result, err
}

func runStatusAll(ctx context.Context, e *env) error {
	config, folders, connectErr := e.openAll(ctx)
	if connectErr != nil && len(folders) == 0 {
		return connectErr
	}
	results := syncall.Each(folders, func(f synced.Folder) statusResult {
		folder, err := syncall.Open(config, f)
		if err == nil {
			defer func() { _ = folder.Close() }() // Nothing was written.
		}
		if err := cmp.Or(err, connectErr); err != nil {
			return statusResult{folderRecord: recordOf(f), trouble: troubleOf(err)}
		}
		result, _ := statusOf(ctx, folder, f) // The result has the error too.
		return result
	})
	if err := ctx.Err(); err != nil {
		return err
	}
	code, inSync := exitStatus(0), true
	for _, result := range results {
		code, inSync = max(code, result.exitCode()), inSync && result.InSync
	}
	if e.asJSON {
		return cmp.Or(e.printJSON(statusAllResult{InSync: inSync, Folders: results}), code.asError())
	}
	for _, result := range results {
		e.printAmongAll(result)
	}
	return code.asError()
}

func (e *env) printStatus(result statusResult) error {
	if result.Pending != nil {
		e.printPlanned(result.Pending)
		e.printSummary(result.Pending)
	}
	e.printRecord(result.folderRecord, result.Error)
	if n := len(result.Open); n > 0 {
		e.printf("%d unresolved %s:", n, human.Plural(n, "conflict"))
		return e.printConflicts(result.Open)
	}
	return nil
}

// printAmongAll is a short printStatus under the folder's name, all of it on stdout.
func (e *env) printAmongAll(result statusResult) {
	below := e.heading(result.Dir)
	if result.Pending != nil {
		below.printSummary(result.Pending)
		below.warnOfProblems(result.Pending)
	}
	if result.Error != "" {
		below.printf("cannot sync: %s", human.EscapeLines(result.Error))
	}
	below.printRecord(result.folderRecord, result.Error)
	if n := len(result.Open); n > 0 {
		below.printf("%d unresolved %s", n, human.Plural(n, "conflict"))
	}
}

// heading prints a folder's name, and returns an env that prints below it.
func (e *env) heading(dir string) *env {
	e.printf("%s", human.Escape(dir))
	indented := prefixWriter{"  ", e.stdout}
	return &env{stdout: indented, stderr: indented}
}

// printRecord leaves out a last problem that has just been said.
func (e *env) printRecord(record folderRecord, said string) {
	if record.LastSuccess == nil {
		e.printf("last success: none recorded")
	} else {
		e.printf("last success: %s", human.Time(*record.LastSuccess))
	}
	if record.LastProblem != "" && record.LastProblem != said {
		e.printf("last attempt: %s", human.EscapeLines(record.LastProblem))
	}
	if len(record.LeftOut) > 0 {
		e.printf("left out on this device: %s", human.Escape(strings.Join(record.LeftOut, ", ")))
	}
}
