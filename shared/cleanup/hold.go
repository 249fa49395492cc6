package cleanup

import (
	"context"

	"tidemark/shared/database"
)

// As returns an engine whose runs and holds name a task as the lease's holder. They take the lease over from an
// earlier one of the same task, so a task that was killed can be repeated at once.
func (e *Engine) As(task string) *Engine { return &Engine{config: e.config, holder: task + " by "} }

// Hold is the lease, held for work that is no cleanup and must not meet one.
type Hold struct {
	lease *lease
}

// Hold takes the lease, or returns the problem [CodeLocked].
func (e *Engine) Hold(ctx context.Context) (*Hold, error) {
	h := &Hold{lease: e.newLease()}
	if err := h.lease.acquire(ctx); err != nil {
		return nil, err
	}
	return h, nil
}

// Commit applies a batch only while the lease is still held, and refreshes it. It sends the batch again if the
// answer is lost.
func (h *Hold) Commit(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return h.lease.commit(ctx, database.Repeat, statements...)
}

// Release frees the lease, even after ctx has ended.
func (h *Hold) Release(ctx context.Context) error { return h.lease.release(ctx) }
