package harness

import (
	"context"
	"sync"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/catalog"
)

// Fire calls a schedule's function now, and returns its answer.
func (h *Harness) Fire(ctx context.Context, schedule catalog.Schedule) ([]byte, error) {
	return h.Invoke(ctx, schedule.Function, []byte(schedule.Payload()))
}

// RunSchedules fires each schedule at its times until ctx ends. now is the clock.
func (h *Harness) RunSchedules(ctx context.Context, now func() time.Time) {
	var wg sync.WaitGroup
	for _, schedule := range catalog.Schedules() {
		wg.Go(func() {
			for next := schedule.Next(now()); backoff.Sleep(ctx, next.Sub(now())) == nil; {
				_, err := h.Fire(ctx, schedule)
				h.config.Logger.Info("schedule", "name", schedule.Name, "error", err)
				// A timer can end a moment before the clock gets there.
				if t := now(); t.After(next) {
					next = t
				}
				next = schedule.Next(next)
			}
		})
	}
	wg.Wait()
}
