package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/backoff"
	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
)

// lockPatience is how long the command waits for another cleanup to end.
const lockPatience = 10 * time.Second

type cleanupOptions struct {
	request  cleanup.Request
	keep     []string
	asOf     string
	policies string
	asJSON   bool
	yes      bool
}

func newCleanupCommand(e *env) *cobra.Command {
	var opts cleanupOptions
	cmd := &cobra.Command{
		Use:   "cleanup",
		Short: "Delete what has expired, now",
		Long: `Run the cleanup jobs now, whether or not they are due. "tidemark cleanup jobs"
lists the jobs, and "tidemark keep" shows and sets the periods that --keep replaces
for one run. Durations read as 90s, 12h, 30d or forever.`,
		Example: `  tidemark cleanup --dry-run --as-of 2030-01-01
  tidemark cleanup --job runs --keep task-runs=7d
  tidemark cleanup --policies retention.toml`,
		Args:        noSubcommand,
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := refuseEmpty(cmd, "job", "name", "policies", "as-of"); err != nil {
				return err
			}
			if slices.Contains(opts.keep, "") {
				return usagef("--keep is empty; give it NAME=DURATION, or leave it out")
			}
			if cmd.Flags().Changed("batch-size") && opts.request.BatchSize < 1 {
				return usagef("--batch-size must be from 1 to %d", cleanup.MaxBatchSize)
			}
			return runCleanup(cmd.Context(), e, opts)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&opts.request.Jobs, "job", nil, "run only the job of this `NAME` (repeats)")
	flags.StringArrayVar(&opts.keep, "keep", nil, "retention for this run, as `NAME=DURATION` (repeats)")
	flags.IntVar(&opts.request.BatchSize, "batch-size", 0, "delete `N` rows per batch instead of each job's default")
	flags.StringVar(&opts.request.RunName, "name", "", "clean only the runs of this `NAME`")
	flags.StringVar(&opts.policies, "policies", "", "run the retention policies in this `FILE`, and no other job unless --job names it")
	flags.BoolVar(&opts.request.DryRun, "dry-run", false, "report what would go, and change nothing")
	flags.StringVar(&opts.asOf, "as-of", "", "with --dry-run, forecast for this `TIME`")
	flags.BoolVar(&opts.request.DueOnly, "due", false, "run only the jobs that are due")
	flags.StringVar(&opts.request.SpareSession, "spare-session", "", "keep this directory-history `SESSION`, however old")
	flags.BoolVarP(&opts.yes, "yes", "y", false, "do not ask before the first run of a new or changed policy")
	flags.Bool("unattended", false, "") // It does nothing, but an earlier release's commands pass it.
	flags.Lookup("unattended").Hidden = true
	addJSONFlag(cmd, &opts.asJSON)
	for _, child := range cleanupReportCommands(e) {
		child.Annotations = cmd.Annotations
		cmd.AddCommand(child)
	}
	return cmd
}

// refuseEmpty keeps an unset shell variable from widening a command to everything.
func refuseEmpty(cmd *cobra.Command, flags ...string) error {
	for _, name := range flags {
		if flag := cmd.Flag(name); flag.Changed && strings.Trim(flag.Value.String(), "[]") == "" {
			return usagef("--%s is empty; give it a value, or leave it out", name)
		}
	}
	return nil
}

func runCleanup(ctx context.Context, e *env, opts cleanupOptions) error {
	request, err := cleanupRequest(opts)
	if err != nil {
		return err
	}
	if opts.policies != "" {
		if err := usePolicies(ctx, e, opts.policies, &request); err != nil {
			return err
		}
	}
	c, err := e.client(ctx)
	if err != nil {
		return err
	}
	if err := protectLongerPeriods(ctx, e, c, request.Keep); err != nil {
		return err
	}
	e.lengthenOnServer(ctx, c)
	run := c.RunCleanup
	if e.opened != nil {
		// With no server, a dry run of very large tables need not fit in a request.
		run = e.opened.Cleanup.Run
	}
	untried, err := findNewPolicies(ctx, e, request)
	if err != nil {
		return err
	}
	if len(untried) > 0 && !opts.yes && e.hasTerminal() {
		if err := untried.confirm(ctx, e, run, request); err != nil {
			return err
		}
	}
	result, err := cleanUpPatiently(ctx, e, run, request)
	if err != nil {
		return err
	}
	untried.remember(e, result)
	return e.finishCleanup(result, opts.asJSON)
}

// finishCleanup prints a result, and returns the command's error.
func (e *env) finishCleanup(result cleanup.Result, asJSON bool) (err error) {
	for _, warning := range result.Warnings {
		e.warnf("%s", warning)
	}
	if asJSON {
		err = e.printJSON(result)
	} else {
		err = printCleanup(e, result)
	}
	for _, message := range result.Errors {
		e.notef("tidemark: %s", human.EscapeLines(message))
		err = exitStatus(exitFailed)
	}
	return err
}

func cleanupRequest(opts cleanupOptions) (cleanup.Request, error) {
	request := opts.request
	var err error
	if request.Keep, err = cleanup.ParseKeep(opts.keep...); err != nil {
		return request, usagef("--keep: %w", err)
	}
	if request.RunName != "" && len(request.Jobs) == 0 {
		request.Jobs = []string{"runs"}
	}
	if opts.asOf != "" {
		if !request.DryRun {
			return request, usagef("--as-of only forecasts; add --dry-run")
		}
		at, err := human.ParseTime(opts.asOf)
		if err != nil {
			return request, usagef("--as-of: %w", err)
		}
		request.AsOf = &at
	}
	return request, nil
}

type cleanupFunc func(context.Context, cleanup.Request) (cleanup.Result, error)

func cleanUpPatiently(ctx context.Context, e *env, run cleanupFunc, request cleanup.Request) (cleanup.Result, error) {
	start := time.Now()
	for attempt := 0; ; attempt++ {
		result, err := run(ctx, request)
		if err == nil && result.More {
			err = ctx.Err()
		}
		if !api.HasCode(err, cleanup.CodeLocked) || request.DueOnly || time.Since(start) > lockPatience {
			return result, err
		}
		if attempt == 0 {
			e.notef("Waiting for another cleanup to end.")
		}
		if err := backoff.Sleep(ctx, backoff.Delay(attempt, 50*time.Millisecond, time.Second)); err != nil {
			return result, err
		}
	}
}

func printCleanup(e *env, result cleanup.Result) error {
	if len(result.Jobs) == 0 {
		e.printf("Nothing is due.")
		return nil
	}
	rows := make([][]string, len(result.Jobs))
	for i, job := range result.Jobs {
		rows[i] = []string{job.Name, string(job.State), job.Summary()}
	}
	if err := e.printTable([]string{"JOB", "STATE", "RESULT"}, rows); err != nil {
		return err
	}
	printReports(e, result)
	summary := fmt.Sprintf("Reclaimed %s. Recorded as %s.", human.Bytes(result.StorageReclaimedBytes), human.Escape(result.ID))
	if result.DryRun {
		summary = fmt.Sprintf("Dry run as of %s: %s would be reclaimed. Nothing was changed.", human.Time(result.ExecutedAt), human.Bytes(result.StorageReclaimedBytes))
	}
	e.printf("%s", summary)
	return nil
}
