package lambdafn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"tidemark/internal/backoff"
)

// longestRoleWait is several times what IAM usually takes to spread a new grant.
const longestRoleWait = 2 * time.Minute

// AwaitRole calls connect until SSM gives the function its secrets. It is for a
// function that runs seconds after its role was made, and whose failure rolls the
// deployment back. It leaves at least half of the time until ctx's deadline for
// the work that follows.
//
// A function that serves requests does not wait: it answers 503, and tries again
// at the next request.
func AwaitRole(ctx context.Context, connect func(context.Context) (*Runtime, error)) (*Runtime, error) {
	start, limit := time.Now(), longestRoleWait
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/2)
	}
	for attempt := 0; ; attempt++ {
		rt, err := connect(ctx)
		if !errors.Is(err, errDenied) && !errors.Is(err, errNoAnswer) {
			return rt, err
		}
		pause := backoff.Delay(attempt, 500*time.Millisecond, 5*time.Second)
		if time.Since(start)+pause > limit {
			return nil, fmt.Errorf("gave up after %s: %w", time.Since(start).Round(time.Second), err)
		}
		slog.WarnContext(ctx, "waiting for the secrets", "error", err)
		if backoff.Sleep(ctx, pause) != nil {
			return nil, err
		}
	}
}
