package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/cli/syncer"
	"tidemark/internal/human"
)

type statusResult struct {
	InSync  bool              `json:"in_sync"`
	Pending *syncer.Report    `json:"pending"`
	Open    []syncer.Conflict `json:"conflicts"`
}

func newStatusCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status DIR",
		Short:   "Show what a synced folder has yet to sync",
		Long:    "Show what a sync would do, and the unresolved conflicts. It changes nothing, and works beside a running sync.",
		Example: "  tidemark status ~/notes",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runStatus(cmd.Context(), e, args[0], asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runStatus(ctx context.Context, e *env, dir string, asJSON bool) error {
	folder, _, err := e.openHolder(ctx, dir, nil)
	if err != nil {
		return err
	}
	conflicts, err := folder.Conflicts(ctx, false)
	if err != nil {
		return err
	}
	report, err := folder.Sync(ctx, syncer.Options{DryRun: true})
	if err != nil && report.Changes() == 0 {
		return syncError(err)
	}
	e.warnOfProblems(report)
	if asJSON {
		if err := e.printJSON(statusResult{InSync: report.Changes()+len(report.Failures) == 0, Pending: report, Open: conflicts}); err != nil {
			return err
		}
		return syncError(err)
	}
	e.printPlanned(report)
	e.printSummary(report)
	if n := len(conflicts); n > 0 {
		e.printf("%d unresolved %s:", n, human.Plural(n, "conflict"))
		if err := e.printConflicts(conflicts); err != nil {
			return err
		}
	}
	return syncError(err)
}
