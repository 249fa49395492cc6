// Package summary gives the dashboard and the metrics their figures over all databases. Each cleanup of an owner's
// database leaves a summary of it in the deployment's, so that a page need open only those that have changed since.
package summary

import (
	"context"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/internal/alerts"
	"tidemark/shared/runs"
)

// RecentRuns is how many runs a summary has.
const RecentRuns = 15

// Sources are the services that a summary is taken from. Each goes to the database that its context names.
type Sources struct {
	DB      database.DB
	Cleanup *cleanup.Engine
	Runs    *runs.Service
	Alerts  *alerts.Service
	Now     func() time.Time
}

// summary is one owner's database at one time.
type summary struct {
	owner       string
	takenAt     time.Time
	storedBytes int64
	hasDrives   bool
	exportLag   time.Duration
	runs        []runs.Run
	expected    []runs.Outlook
}

// take is called in the owner's context.
func (s Sources) take(ctx context.Context, owner string) (sum summary, err error) {
	sum.owner, sum.takenAt = owner, s.Now()
	if sum.storedBytes, err = s.Cleanup.StoredBytes(ctx); err != nil {
		return sum, err
	}
	if sum.exportLag, err = s.Runs.ExportLag(ctx); err != nil {
		return sum, err
	}
	if sum.runs, err = s.Runs.Recent(ctx, RecentRuns); err != nil {
		return sum, err
	}
	if sum.expected, err = s.Runs.Outlooks(ctx, owner); err != nil {
		return sum, err
	}
	drives, err := database.Query(ctx, s.DB, database.Stmt("SELECT 1 FROM drive WHERE owner = ? LIMIT 1", owner))
	sum.hasDrives = len(drives) > 0
	return sum, err
}

// Note takes a summary in an owner's context, and returns the statement that stores it in the deployment's database.
func (s Sources) Note(ctx context.Context, owner string) (database.Statement, error) {
	sum, err := s.take(ctx, owner)
	var lastRunAt int64
	if len(sum.runs) > 0 {
		lastRunAt = sum.runs[0].StartedAt.UnixMilli()
	}
	return database.Stmt(`INSERT INTO owner_summary (owner, taken_at, stored_bytes, has_drives, export_lag, last_run_at, runs, expected)
		VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, nullif(?8, 'null'))
		ON CONFLICT DO UPDATE SET (taken_at, stored_bytes, has_drives, export_lag, last_run_at, runs, expected) = (?2, ?3, ?4, ?5, ?6, ?7, nullif(?8, 'null'))`,
		owner, sum.takenAt.UnixMilli(), sum.storedBytes, sum.hasDrives, sum.exportLag.Milliseconds(), lastRunAt,
		database.JSON{Value: sum.runs}, database.JSON{Value: sum.expected}), err
}

// NoteAlerts returns the statement that stores what the hook has not taken from an owner's database.
func NoteAlerts(owner string, backlog alerts.Backlog) database.Statement {
	return database.Stmt(`INSERT INTO owner_summary (owner, alerts_waiting, alerts_error) VALUES (?1, ?2, ?3)
		ON CONFLICT DO UPDATE SET alerts_waiting = ?2, alerts_error = ?3 WHERE (alerts_waiting, alerts_error) <> (?2, ?3)`, owner, backlog.Messages, backlog.LastError)
}
