// Package autocleanup decides when a command should start a cleanup, which it
// does in place of the schedules when there is no server.
package autocleanup

import (
	"context"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/wiring/deployment"
)

// IsDue reports whether one of the engine's jobs is due and no cleanup is running.
// Nothing is due in a database that has only just been made, or that cannot be
// read. Unless a job is due, it costs one query and does not call info.
func IsDue(ctx context.Context, engine *cleanup.Engine, info func() (deployment.Info, error)) bool {
	due, err := engine.AnyDue(ctx)
	if err != nil || !due {
		return false
	}
	deployed, err := info()
	if err != nil || time.Since(deployed.CreatedAt) < catalog.Frequent.Every {
		return false
	}
	lock, err := engine.Lock(ctx)
	return err == nil && lock.Status != "locked"
}
