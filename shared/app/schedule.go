package app

import (
	"context"
	"fmt"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

// RunDue is what every schedule does: it runs the jobs that are due or
// unfinished. Finding the lock held is no failure, as they stay due.
func (a *App) RunDue(ctx context.Context) (cleanup.Result, error) {
	// Alerts follow each cleanup too, but must not wait for one that is long or locked out.
	a.alert(ctx)
	result, err := a.Cleanup.Run(ctx, cleanup.Request{DueOnly: true})
	switch {
	case api.HasCode(err, cleanup.CodeLocked):
		a.config.Logger.InfoContext(ctx, "cleanup skipped", "reason", err.Error())
		return cleanup.Result{More: true}, nil
	case err == nil && len(result.Errors) > 0:
		return result, fmt.Errorf("cleanup %s: %s", result.ID, strings.Join(result.Errors, "; "))
	}
	return result, err
}

// RunSchedules calls [App.RunDue] at once, to make up for time spent switched
// off, and then at each firing of the catalog's schedules until ctx ends.
func (a *App) RunSchedules(ctx context.Context) {
	for ctx.Err() == nil {
		next := nextFiring(a.config.Now())
		// The limit gives every job a turn, however large one backlog is.
		turn, cancel := context.WithTimeout(ctx, catalog.Frequent.Every)
		result, err := a.RunDue(turn)
		cancel()
		if err != nil && result.ID == "" && ctx.Err() == nil {
			a.config.Logger.ErrorContext(ctx, "cleanup failed", "error", err)
		}
		// Timers stand still while a laptop sleeps, so the clock is read again.
		for ctx.Err() == nil && a.config.Now().Before(next) && (!result.More || result.ID == "") {
			_ = backoff.Sleep(ctx, min(next.Sub(a.config.Now()), time.Minute))
		}
	}
}

func nextFiring(now time.Time) time.Time {
	var first time.Time
	for _, schedule := range catalog.Schedules() {
		if next := schedule.Next(now); first.IsZero() || next.Before(first) {
			first = next
		}
	}
	return first
}
