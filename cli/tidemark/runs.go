package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/jobrun"
	"tidemark/internal/human"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

// runsPage is the most runs that the server lists at once.
const runsPage = 500

type runsOptions struct {
	filter                   runs.Filter
	since, until, stuckAfter string
	asJSON                   bool
}

func newRunsCommand(e *env) *cobra.Command {
	var opts runsOptions
	cmd := &cobra.Command{
		Use:   "runs",
		Short: "List recorded runs, newest first",
		Long: `List recorded runs, newest first. One that has been running for over 24 hours
shows as stuck. Cleanup never deletes it until "tidemark runs cancel" ends it.`,
		Example: `  tidemark runs --name backup --status failed --since 7d
  tidemark runs --stuck
  tidemark runs show 12`,
		Args: noSubcommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return runRuns(cmd.Context(), e, opts) },
	}
	flags := cmd.Flags()
	flags.StringVar(&opts.filter.Name, "name", "", "only runs of this `NAME`")
	flags.StringVar((*string)(&opts.filter.Kind), "kind", "", "only this `KIND`: task, flow, step or map")
	flags.StringVar((*string)(&opts.filter.Status), "status", "", "only this `STATUS`: running, completed, failed, skipped or canceled")
	flags.Int64Var(&opts.filter.FlowID, "flow", 0, "only the steps and maps of the flow run with this `ID`")
	flags.StringVar(&opts.since, "since", "", "only runs that started from this `TIME` on, or within a duration such as 7d")
	flags.StringVar(&opts.until, "until", "", "only runs that started before this `TIME`, or longer than a duration ago")
	flags.BoolVar(&opts.filter.Stuck, "stuck", false, "only stuck runs")
	flags.StringVar(&opts.stuckAfter, "stuck-after", "24h", "count a run as stuck after this `DURATION`")
	flags.IntVarP(&opts.filter.Limit, "limit", "n", 50, "list at most `N` runs")
	addJSONFlag(cmd, &opts.asJSON)
	cmd.AddCommand(newRunsShowCommand(e), newRunsCancelCommand(e), newRunsExpectedCommand(e), newRunsForgetCommand(e))
	return cmd
}

func (opts runsOptions) parse() (f runs.Filter, err error) {
	// np spells it with two Ls, so people will here too.
	if f = opts.filter; f.Status == "cancelled" {
		f.Status = runs.Canceled
	}
	switch {
	case f.Limit < 1:
		return f, usagef("--limit must be 1 or more")
	case f.Kind != "" && !isRunKind(f.Kind):
		return f, usagef("--kind must be task, flow, step or map")
	case !slices.Contains([]runs.Status{"", runs.Running, runs.Completed, runs.Failed, runs.Skipped, runs.Canceled}, f.Status):
		return f, usagef("--status must be running, completed, failed, skipped or canceled; for stuck runs, use --stuck")
	case f.FlowID < 0, f.FlowID > 0 && (f.Kind == runs.Task || f.Kind == runs.Flow):
		return f, usagef("--flow takes the number of a flow run, and lists only its steps and maps")
	}
	if f.StuckAfter, err = cleanup.ParseDuration(opts.stuckAfter); err != nil {
		return f, usagef("--stuck-after: %w", err)
	}
	// To a filter, zero means the default.
	f.StuckAfter = max(f.StuckAfter, 1)
	if f.Since, err = timeOrAge(opts.since); err != nil {
		return f, usagef("--since: %w", err)
	}
	if f.Until, err = timeOrAge(opts.until); err != nil {
		return f, usagef("--until: %w", err)
	}
	return f, nil
}

func isRunKind(kind runs.Kind) bool {
	return kind == runs.Task || kind == runs.Flow || kind == runs.Step || kind == runs.Map
}

func timeOrAge(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if age, err := cleanup.ParseDuration(text); err == nil {
		return time.Now().Add(-time.Duration(age)), nil
	}
	t, err := human.ParseTime(text)
	if err != nil {
		return t, fmt.Errorf("%w, or as an age like 7d", err)
	}
	return t, nil
}

// runsClient first sends the records that are waiting, so that they are listed.
func (e *env) runsClient(ctx context.Context) (*client.Client, error) {
	c, err := e.client(ctx)
	if err != nil {
		return nil, err
	}
	s, err := e.settings()
	if err != nil {
		return nil, err
	}
	if err := jobrun.SendUnsent(ctx, c, s); err != nil {
		e.warnf("%v", err)
	}
	return c, nil
}

func runRuns(ctx context.Context, e *env, opts runsOptions) error {
	filter, err := opts.parse()
	if err != nil {
		return err
	}
	c, err := e.runsClient(ctx)
	if err != nil {
		return err
	}
	all := runs.Page{Runs: []runs.Run{}}
	for more := true; more; more = all.Next != "" && len(all.Runs) < opts.filter.Limit {
		filter.After, filter.Limit = all.Next, min(runsPage, opts.filter.Limit-len(all.Runs))
		page, err := c.Runs(ctx, filter)
		if err != nil {
			return err
		}
		all = runs.Page{Runs: append(all.Runs, page.Runs...), Next: page.Next}
	}
	if opts.asJSON {
		return e.printJSON(all)
	}
	if err := printRuns(e, all.Runs); err != nil || all.Next == "" {
		return err
	}
	e.notef("There are more; raise --limit to see them.")
	// Stuck runs are old, so they are the first to drop off the list.
	if !filter.Stuck {
		filter.After, filter.Stuck, filter.Limit = all.Next, true, 1
		if stuck, err := c.Runs(ctx, filter); err == nil && len(stuck.Runs) > 0 {
			e.warnf("%s has been stuck since %s; `tidemark runs --stuck` lists all such runs", stuck.Runs[0].Name, human.Time(stuck.Runs[0].StartedAt))
		}
	}
	return nil
}

func printRuns(e *env, list []runs.Run) error {
	if len(list) == 0 {
		e.notef("No runs found. `tidemark run NAME -- COMMAND` records one.")
		return nil
	}
	rows := make([][]string, len(list))
	for i, run := range list {
		rows[i] = []string{runLabel(run), run.Name, shownStatus(run), human.Time(run.StartedAt), runDuration(run), fmt.Sprintf("%.60s", run.ErrorMessage)}
	}
	return e.printTable([]string{"ID", "NAME", "STATUS", "STARTED", "DURATION", "ERROR"}, rows)
}

func shownStatus(run runs.Run) string {
	if run.Stuck {
		return "stuck"
	}
	return string(run.Status)
}

func runDuration(run runs.Run) string {
	d := max(0, time.Since(run.StartedAt))
	if run.DurationMS != nil {
		d = time.Duration(*run.DurationMS) * time.Millisecond
	}
	if d >= time.Minute || run.DurationMS == nil {
		d = d.Round(time.Second)
	}
	return d.String()
}
