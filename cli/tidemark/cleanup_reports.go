package main

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
)

// report makes cmd a command that fetches one thing and prints it, as JSON or not.
func report[T any](e *env, cmd *cobra.Command, fetch func(context.Context, *client.Client) (T, error), show func(*env, T) error) *cobra.Command {
	var asJSON bool
	addJSONFlag(cmd, &asJSON)
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := e.client(cmd.Context())
		if err != nil {
			return err
		}
		value, err := fetch(cmd.Context(), c)
		if err != nil {
			return err
		} else if asJSON {
			return e.printJSON(value)
		}
		return show(e, value)
	}
	return cmd
}

func cleanupReportCommands(e *env) []*cobra.Command {
	var limit, days int
	history := report(e, &cobra.Command{Use: "history", Short: "List recent cleanups", Example: "  tidemark cleanup history --limit 5"},
		func(ctx context.Context, c *client.Client) ([]cleanup.Record, error) {
			return c.CleanupHistory(ctx, limit)
		}, showCleanupHistory)
	history.Flags().IntVar(&limit, "limit", 30, "show the latest `N`")
	trend := report(e, &cobra.Command{Use: "trend", Short: "Show storage and bytes reclaimed by day", Example: "  tidemark cleanup trend --days 30"},
		func(ctx context.Context, c *client.Client) ([]cleanup.TrendPoint, error) {
			return c.CleanupTrend(ctx, days)
		}, showCleanupTrend)
	trend.Flags().IntVar(&days, "days", 90, "look back `N` days")
	lock := report(e, &cobra.Command{Use: "lock", Short: "Show whether a cleanup is running", Example: "  tidemark cleanup lock"},
		func(ctx context.Context, c *client.Client) (cleanup.Lock, error) { return c.CleanupLock(ctx) }, showCleanupLock)
	jobs := report(e, &cobra.Command{Use: "jobs", Short: "Show each job's retention, last success and next run", Example: "  tidemark cleanup jobs"},
		func(ctx context.Context, c *client.Client) ([]cleanup.JobStatus, error) { return c.CleanupJobs(ctx) }, showCleanupJobs)
	return []*cobra.Command{history, trend, lock, jobs}
}

func showCleanupHistory(e *env, records []cleanup.Record) error {
	if len(records) == 0 {
		e.notef("No cleanup has run yet. `tidemark cleanup` runs one now.")
		return nil
	}
	rows := make([][]string, len(records))
	for i, r := range records {
		took := "unfinished"
		if r.DurationMS != nil {
			took = (time.Duration(*r.DurationMS) * time.Millisecond).String()
		}
		result := r.Summary()
		if len(r.Errors) > 0 {
			result += "; FAILED " + strings.Join(r.Errors, "; ")
		}
		rows[i] = []string{human.Time(r.ExecutedAt), took, human.Bytes(r.StorageReclaimedBytes), result}
	}
	return e.printTable([]string{"STARTED", "TOOK", "RECLAIMED", "RESULT"}, rows)
}

func showCleanupTrend(e *env, points []cleanup.TrendPoint) error {
	rows := make([][]string, len(points))
	for i, p := range points {
		rows[i] = []string{
			p.ExecutedAt.UTC().Format(time.DateOnly), strconv.FormatInt(p.Cleanups, 10),
			human.Bytes(p.StoredBytes), human.Bytes(p.StorageReclaimedBytes), strconv.FormatInt(p.TotalTilesAfter, 10),
		}
	}
	return e.printTable([]string{"DAY (UTC)", "CLEANUPS", "STORED", "RECLAIMED", "TILES"}, rows)
}

func showCleanupLock(e *env, lock cleanup.Lock) error {
	line := lock.Status
	if lock.LockedBy != nil && lock.LockedAt != nil {
		line += " (held by " + *lock.LockedBy + ", last active " + *lock.LockedAt + ")"
	}
	e.printf("%s", human.Escape(line))
	return nil
}

func showCleanupJobs(e *env, jobs []cleanup.JobStatus) error {
	rows := make([][]string, len(jobs))
	for i, job := range jobs {
		rows[i] = []string{job.Name, string(job.State), timeOrDash(job.LastSuccessAt), human.Time(job.NextRunAt), strconv.FormatInt(job.Backlog, 10), job.Keep.String()}
	}
	return e.printTable([]string{"JOB", "STATE", "LAST SUCCESS", "DUE", "BACKLOG", "KEEP"}, rows)
}
