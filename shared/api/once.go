package api

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"time"

	"tidemark/shared/database"
)

var alreadyApplied = database.Guard{Table: "core_guard", Name: "already_applied"}

// Write is a batch that must not be applied twice.
type Write struct {
	Now        time.Time
	Statements []database.Statement
	// Result is a query for one short value, usually JSON, that runs after the
	// statements. Repeats of the request get the same value. It may be left empty.
	Result database.Statement
}

// Outcome is what became of a [Write].
type Outcome struct {
	// Result has one column: the value of [Write.Result].
	Result database.Row
	// Rows holds each statement's rows. It is nil if the write had been applied
	// before, which can happen within one request when an answer is lost.
	Rows []database.Rows
}

// Once applies a write at most once for the request's Idempotency-Key, in one
// round trip. A request may have only one successful Once. A batch that fails
// stores nothing, so the key can be tried again.
func Once(ctx context.Context, db database.DB, write Write) (Outcome, error) {
	// Without a key from the caller, one of our own still makes it safe to resend
	// when the database's answer is lost.
	c := *callOf(ctx)
	c.key = cmp.Or(c.key, rand.Text())
	if write.Result.SQL == "" {
		write.Result = database.Stmt("SELECT NULL")
	}
	results, err := database.Repeat(ctx, db, slices.Concat(
		[]database.Statement{alreadyApplied.Require("NOT EXISTS (SELECT 1 FROM idempotency WHERE owner = ? AND key = ?)", c.principal.Owner, c.key)},
		write.Statements,
		[]database.Statement{database.Stmt("INSERT INTO idempotency (owner, key, fingerprint, created_at, result) VALUES (?, ?, ?, ?, (?)) RETURNING result",
			c.principal.Owner, c.key, c.fingerprint, write.Now.UnixMilli(), write.Result)},
	)...)
	if alreadyApplied.Failed(err) {
		result, found, err := storedResult(ctx, db, &c)
		if err == nil && !found {
			err = fmt.Errorf("%w: the stored result expired", database.ErrUncertain)
		}
		return Outcome{Result: result}, err
	} else if err != nil {
		return Outcome{}, err
	}
	last := len(results) - 1
	return Outcome{Result: results[last].First(), Rows: results[1:last]}, nil
}

// Replayed returns the result of this request's earlier [Once], if there was one.
// A handler that reads before it writes asks before it refuses a request, since
// the state that it objects to may be that request's own doing.
func Replayed(ctx context.Context, db database.DB) (result database.Row, found bool, err error) {
	c := callOf(ctx)
	if c.key == "" {
		return nil, false, nil
	}
	return storedResult(ctx, db, c)
}

func storedResult(ctx context.Context, db database.DB, c *call) (database.Row, bool, error) {
	rows, err := database.Query(ctx, db, database.Stmt("SELECT result, fingerprint FROM idempotency WHERE owner = ? AND key = ?", c.principal.Owner, c.key))
	if err != nil || len(rows) == 0 {
		return nil, false, err
	}
	if rows[0].Text(1) != c.fingerprint {
		return nil, false, Errorf(http.StatusUnprocessableEntity, CodeKeyReused, "this Idempotency-Key came with a different request before; use a new key for each operation")
	}
	return rows[0][:1], true, nil
}

// ForgetKeys returns the statement that drops up to limit idempotency keys that
// were stored before the cutoff.
func ForgetKeys(cutoff time.Time, limit int) database.Statement {
	return database.Stmt("DELETE FROM idempotency WHERE rowid IN (SELECT rowid FROM idempotency WHERE created_at < ? LIMIT ?)", cutoff.UnixMilli(), limit)
}

// CountKeys returns the query for how many keys were stored before the cutoff.
func CountKeys(cutoff time.Time) database.Statement {
	return database.Stmt("SELECT count(*) FROM idempotency WHERE created_at < ?", cutoff.UnixMilli())
}
