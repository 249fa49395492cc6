package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/runs"
)

func newRunsExpectedCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "expected", Short: "List the jobs that are expected, and where each stands",
		Example: "  tidemark runs expected",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runRunsExpected(cmd.Context(), e, asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runRunsExpected(ctx context.Context, e *env, asJSON bool) error {
	c, err := e.runsClient(ctx)
	if err != nil {
		return err
	}
	jobs, err := c.Expectations(ctx)
	if err != nil {
		return err
	}
	// With no server there is no log or dashboard to learn this from.
	if e.opened != nil {
		if err := e.opened.CheckAlerts(ctx); err != nil {
			e.warnf("%v", err)
		}
	}
	if asJSON {
		return e.printJSON(runs.ExpectationList{Expectations: jobs})
	}
	if len(jobs) == 0 {
		e.notef("No job is expected. `tidemark run NAME --expect 1d -- COMMAND` expects one.")
		return nil
	}
	rows := make([][]string, len(jobs))
	for i, job := range jobs {
		rows[i] = []string{
			job.Name, string(job.State), job.Schedule, job.Grace.String(), human.Time(job.DueAt), timeOrDash(job.LastSuccessAt), fmt.Sprintf("%.60s", job.Detail),
		}
	}
	return e.printTable([]string{"NAME", "STATE", "SCHEDULE", "GRACE", "DUE", "LAST SUCCESS", "TROUBLE"}, rows)
}

func newRunsForgetCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "forget NAME", Short: "Stop expecting a job",
		Long:    "Stop expecting a job. Its recorded runs stay. The next run with --expect\nexpects it again, so take that flag off its command line too.",
		Example: "  tidemark runs forget backup",
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return runRunsForget(cmd.Context(), e, args[0], asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runRunsForget(ctx context.Context, e *env, name string, asJSON bool) error {
	if err := runs.CheckName(name); err != nil {
		return usageError{err}
	}
	c, err := e.runsClient(ctx)
	if err != nil {
		return err
	}
	if err := c.ForgetExpectation(ctx, name); err != nil {
		return err
	}
	if asJSON {
		return e.printJSON(struct {
			Forgotten string `json:"forgotten"`
		}{name})
	}
	e.printf("%s is no longer expected.", human.Escape(name))
	return nil
}
