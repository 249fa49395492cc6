// Package backoff spaces out retries.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// Delay returns the pause before retry number attempt, counted from 0. It
// doubles from first up to limit, and its upper half is random so that callers
// who failed together do not return together.
func Delay(attempt int, first, limit time.Duration) time.Duration {
	d := min(first<<min(attempt, 20), limit)
	return d/2 + rand.N(d/2+1)
}

// Sleep waits for d, or returns the context's error if that ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err()
}
