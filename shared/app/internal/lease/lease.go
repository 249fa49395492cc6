// Package lease waits for the cleanup's lease.
package lease

import (
	"context"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
)

// Await repeats a step that needs the lease, until that of a cleanup that has died must have ended. progress is told
// once of a wait that lasts.
func Await(ctx context.Context, progress func(string), step func() error) error {
	const patience, quietWaits = 35 * time.Minute, 3
	for start, n := time.Now(), 0; ; n++ {
		err := step()
		if !api.HasCode(err, cleanup.CodeLocked) || time.Since(start) > patience {
			return err
		} else if n == quietWaits {
			progress("waiting, since " + err.Error())
		}
		if err := backoff.Sleep(ctx, backoff.Delay(n, 100*time.Millisecond, 5*time.Second)); err != nil {
			return err
		}
	}
}
