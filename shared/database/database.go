// Package database is the row store: atomic batches of SQL, each sent in one
// round trip. The sqlite and libsql packages implement it.
//
// There is no open transaction. Over a network one would hold the only write
// lock across several round trips, so callers decide in SQL, and abort a batch
// with a [Guard].
package database

import (
	"context"
	"errors"
	"time"

	"tidemark/internal/backoff"
)

// DB runs batches. It is safe for concurrent use. Every call has a deadline,
// and waits out a busy database until then.
type DB interface {
	// Batch applies all of the statements or none, and returns the rows of each.
	Batch(ctx context.Context, statements ...Statement) ([]Rows, error)

	// Read runs queries on one snapshot without taking the write lock. It never
	// changes the database.
	Read(ctx context.Context, statements ...Statement) ([]Rows, error)

	Close() error
}

var (
	// ErrUnavailable means that the batch was not applied and may succeed later.
	ErrUnavailable = errors.New("database unavailable")

	// ErrUncertain means that the batch was sent but no answer came, so it may
	// or may not have been applied.
	ErrUncertain = errors.New("no answer from the database")
)

// Query runs one statement through [DB.Read].
func Query(ctx context.Context, db DB, statement Statement) (Rows, error) {
	results, err := db.Read(ctx, statement)
	if err != nil {
		return nil, err
	}
	return results[0], nil
}

// Repeat is [DB.Batch] for a batch that does no harm when applied twice: it
// sends the batch again when the answer is lost.
func Repeat(ctx context.Context, db DB, statements ...Statement) ([]Rows, error) {
	const attempts = 5
	for attempt := 0; ; attempt++ {
		results, err := db.Batch(ctx, statements...)
		if !errors.Is(err, ErrUncertain) || attempt == attempts-1 {
			return results, err
		}
		if backoff.Sleep(ctx, backoff.Delay(attempt, 20*time.Millisecond, time.Second)) != nil {
			return nil, err
		}
	}
}
