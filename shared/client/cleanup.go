package client

import (
	"context"
	"net/url"
	"slices"
	"strconv"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

// RunCleanup runs a cleanup to its end, in as many requests as that takes. A
// job's failure is in the result's Errors.
func (c *Client) RunCleanup(ctx context.Context, r cleanup.Request) (cleanup.Result, error) {
	var warnings []string
	var reports []cleanup.Report
	for {
		result, err := call[cleanup.Result](ctx, c, request{route: catalog.CleanupRun, body: r})
		for _, warning := range result.Warnings {
			if !slices.Contains(warnings, warning) {
				warnings = append(warnings, warning)
			}
		}
		reports = cleanup.JoinReports(reports, result.Reports)
		result.Warnings, result.Reports = warnings, reports
		if err != nil || !result.More {
			return result, err
		}
		r.Continue = result.ID
	}
}

// CleanupHistory returns the latest cleanups, newest first.
func (c *Client) CleanupHistory(ctx context.Context, limit int) ([]cleanup.Record, error) {
	resp, err := call[cleanup.HistoryResponse](ctx, c, request{route: catalog.CleanupHistory, query: url.Values{"limit": {strconv.Itoa(limit)}}})
	return resp.Records, err
}

// CleanupTrend returns storage and bytes reclaimed for each of the last days.
func (c *Client) CleanupTrend(ctx context.Context, days int) ([]cleanup.TrendPoint, error) {
	resp, err := call[cleanup.TrendResponse](ctx, c, request{route: catalog.CleanupTrend, query: url.Values{"days": {strconv.Itoa(days)}}})
	return resp.Points, err
}

// CleanupLock reports who holds the cleanup lock.
func (c *Client) CleanupLock(ctx context.Context) (cleanup.Lock, error) {
	return call[cleanup.Lock](ctx, c, request{route: catalog.CleanupLock})
}

// CleanupJobs returns where each job stands.
func (c *Client) CleanupJobs(ctx context.Context) ([]cleanup.JobStatus, error) {
	resp, err := call[cleanup.JobsResponse](ctx, c, request{route: catalog.CleanupJobs})
	return resp.Jobs, err
}

// CleanupPeriods returns the retention periods. Those of policies need an admin token.
func (c *Client) CleanupPeriods(ctx context.Context) ([]cleanup.Period, error) {
	resp, err := call[cleanup.PeriodsResponse](ctx, c, request{route: catalog.CleanupPeriods})
	return resp.Periods, err
}

// ChangeCleanupPeriods stores or resets retention periods, and returns them all.
func (c *Client) ChangeCleanupPeriods(ctx context.Context, change cleanup.PeriodChange) ([]cleanup.Period, error) {
	resp, err := call[cleanup.PeriodsResponse](ctx, c, request{route: catalog.CleanupPeriodsChange, body: change})
	return resp.Periods, err
}

// Status checks the token, and the server's schema and object store.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return call[api.Status](ctx, c, request{route: catalog.Status})
}
