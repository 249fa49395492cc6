package cleanup

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// Oldest finds the row that a period will expire first.
type Oldest struct {
	Retention Retention
	// Query yields the Unix millisecond from which that row's age counts, or NULL. It must not scan.
	Query database.Statement
}

// nextWork returns when a cleanup of this database can next find something to do, if nothing is written to it
// after activeUntil. Until then no schedule need open it.
func (e *Engine) nextWork(ctx context.Context, jobs []JobStatus, activeUntil time.Time) (time.Time, error) {
	var queries []database.Statement
	for _, job := range e.config.Jobs {
		for _, oldest := range job.Oldest {
			queries = append(queries, oldest.Query)
		}
	}
	results, err := e.config.DB.Read(ctx, queries...)
	if err != nil {
		return time.Time{}, fmt.Errorf("find what expires next: %w", err)
	}
	// What no query foresees, such as an orphan or a damaged pack, waits no longer than this.
	next := e.config.Now().Add(owners.LongestSleep)
	for i, job := range e.config.Jobs {
		status := jobs[i]
		if status.State != Done || status.LastSuccessAt.Before(activeUntil) {
			next = earlier(next, status.NextRunAt)
		}
		for _, oldest := range job.Oldest {
			row, period := results[0].First(), status.Keep[oldest.Retention.Name]
			results = results[1:]
			if row.IsNull(0) || period == Forever || status.State != Done {
				continue
			}
			expires := time.UnixMilli(row.Int(0) + 1).Add(time.Duration(period))
			// The job has seen it expired, and had a reason to leave it.
			if expires.Before(*status.LastSuccessAt) {
				expires = status.LastSuccessAt.Add(time.Duration(Day))
			}
			next = earlier(next, later(expires, status.NextRunAt))
		}
	}
	return next, nil
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
