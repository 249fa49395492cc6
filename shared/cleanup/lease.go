package cleanup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// CodeLocked is the problem code for a cleanup that found another one running.
const CodeLocked = "cleanup_locked"

const (
	staleAfter = 30 * time.Minute
	isoLayout  = "2006-01-02T15:04:05.000Z"
)

var errLeaseLost = errors.New("another cleanup took over the lock, so this one stopped")

func iso(t time.Time) string { return t.UTC().Format(isoLayout) }

// tables names the engine's tables in one database.
type tables struct {
	lock, guard, outbox, cursor string
}

var ownTables = tables{lock: "cleanup_lock", guard: "cleanup_guard", outbox: "cleanup_outbox", cursor: "cleanup_cursor"}

// lease is the right to delete from one database.
type lease struct {
	tables
	db     database.DB
	holder string
	// task, if set, starts the names of the holders that this one takes over from.
	task string
	now  func() time.Time
	// refreshed is when the lock's time was last moved on.
	refreshed time.Time
}

func (e *Engine) newLease() *lease {
	host, _ := os.Hostname()
	holder := fmt.Sprintf("%s%s:%d:%s", e.holder, strings.ToValidUTF8(host, "?"), os.Getpid(), rand.Text()[:8])
	return &lease{tables: ownTables, db: e.config.DB, holder: holder, task: e.holder, now: e.config.Now}
}

// isStale is true of a lock row that is too old. A time that is unreadable, or
// as far ahead, counts too: such a lock might never come free.
func isStale(now time.Time) database.Statement {
	return database.Stmt("coalesce(abs(unixepoch(locked_at) - ?) > ?, 1)", now.Unix(), int64(staleAfter.Seconds()))
}

func (l *lease) acquire(ctx context.Context) error {
	l.refreshed = l.now()
	results, err := database.Repeat(ctx, l.db,
		database.Stmt(`INSERT INTO `+l.lock+` (id, locked_at, locked_by) VALUES (1, ?1, ?2)
			ON CONFLICT (id) DO UPDATE SET locked_at = ?1, locked_by = ?2 WHERE ?3 OR (?4 <> '' AND instr(locked_by, ?4) = 1)`,
			iso(l.refreshed), l.holder, isStale(l.refreshed), l.task),
		database.Stmt("SELECT locked_by, locked_at FROM "+l.lock+" WHERE id = 1"))
	if err != nil {
		// The lock may have been taken with only the answer lost.
		_ = l.release(ctx)
		return fmt.Errorf("take the cleanup lock: %w", err)
	}
	row := results[1].First()
	if task, process, isTask := strings.Cut(row.Text(0), " by "); isTask && row.Text(0) != l.holder {
		return api.Errorf(http.StatusConflict, CodeLocked,
			"%s holds the cleanup lock (%s, last active %s); try again when it ends. If it was killed, run it again, or wait until %d minutes after that time",
			task, process, row.Text(1), int(staleAfter.Minutes()))
	} else if row.Text(0) != l.holder {
		return api.Errorf(http.StatusConflict, CodeLocked,
			"another cleanup holds the lock (%s, last active %s); try again when it ends, or %d minutes after that time if it died",
			row.Text(0), row.Text(1), int(staleAfter.Minutes()))
	}
	return nil
}

// commit applies statements only while the lock is still this holder's, and
// refreshes it. The send function is [database.Repeat] or [sendOnce].
func (l *lease) commit(ctx context.Context, send sendFunc, statements ...database.Statement) ([]database.Rows, error) {
	held, now := database.Guard{Table: l.guard, Name: "lease_lost"}, l.now()
	results, err := send(ctx, l.db, append([]database.Statement{
		database.Stmt("UPDATE "+l.lock+" SET locked_at = ? WHERE id = 1 AND locked_by = ?", iso(now), l.holder),
		held.Require("changes() = 1"),
	}, statements...)...)
	if held.Failed(err) {
		return nil, errLeaseLost
	} else if err != nil {
		return nil, err
	}
	l.refreshed = now
	return results[2:], nil
}

type sendFunc func(context.Context, database.DB, ...database.Statement) ([]database.Rows, error)

func sendOnce(ctx context.Context, db database.DB, statements ...database.Statement) ([]database.Rows, error) {
	return db.Batch(ctx, statements...)
}

// release frees the lock if it is still this holder's, even after ctx has ended.
func (l *lease) release(ctx context.Context) error {
	ctx, cancel := afterwards(ctx)
	defer cancel()
	if _, err := database.Repeat(ctx, l.db, database.Stmt("DELETE FROM "+l.lock+" WHERE id = 1 AND locked_by = ?", l.holder)); err != nil {
		return fmt.Errorf("release the cleanup lock: %w", err)
	}
	return nil
}

// afterwards gives bookkeeping a little time of its own, so that an interrupted
// run still says what it did and frees the lock.
func afterwards(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
}
