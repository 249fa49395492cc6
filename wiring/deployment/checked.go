package deployment

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"

	"tidemark/migrations"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Checked is a database whose schema is checked, and whose identity is read, in the round trip of its first
// read. A function's first read is that of a token, so a cold start costs no round trip of its own. A check
// that fails is made again by the next call.
type Checked struct {
	database.DB
	info atomic.Pointer[Info]
}

// CheckOnFirstUse sends nothing.
func CheckOnFirstUse(db database.DB) *Checked { return &Checked{DB: db} }

// Info returns the deployment's identity.
func (c *Checked) Info(ctx context.Context) (Info, error) {
	if c.info.Load() == nil {
		if _, err := c.Read(ctx); err != nil {
			return Info{}, err
		}
	}
	return *c.info.Load(), nil
}

// Batch implements [database.DB].
func (c *Checked) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if _, err := c.Info(ctx); err != nil {
		return nil, err
	}
	return c.DB.Batch(ctx, statements...)
}

// Read implements [database.DB].
func (c *Checked) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if c.info.Load() != nil {
		return c.DB.Read(ctx, statements...)
	}
	isOurs := database.Stmt("SELECT count(*) = ?1 AND max(version) = ?1 FROM schema_migrations", migrations.Latest())
	results, err := c.DB.Read(ctx, append([]database.Statement{isOurs, selectInfo()}, statements...)...)
	if errors.Is(err, database.ErrUnavailable) {
		return nil, err
	}
	// Another schema explains a failed query better than that query's own error.
	if err != nil || !results[0].First().Bool(0) {
		if err := RequireCurrent(ctx, c.DB); err != nil {
			return nil, CannotStart(ctx, err)
		}
	}
	if err != nil {
		return nil, err
	}
	info, err := infoOf(results[1].First())
	if err != nil {
		return nil, CannotStart(ctx, err)
	}
	c.info.Store(&info)
	return results[2:], nil
}

// CannotStart logs why a function cannot serve, and returns what its caller may know of that.
func CannotStart(ctx context.Context, cause error) error {
	slog.ErrorContext(ctx, "start failed", "error", cause)
	return api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "the function could not start; its log has the cause")
}
