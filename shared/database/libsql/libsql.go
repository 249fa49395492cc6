// Package libsql implements the batch interface on a libSQL server (sqld or
// Turso), over HTTP.
package libsql

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"net/http"
	"sync"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

const (
	// maxStreams stays well under the server's 128 connections.
	maxStreams = 16
	// attemptTimeout is twice the server's limit on a transaction.
	attemptTimeout = 10 * time.Second
)

// DB is a libSQL database.
type DB struct {
	connector driver.Connector
	timeout   time.Duration
	idle      driverutil.Idle[stream]
	slots     driverutil.Slots
}

var _ database.DB = (*DB)(nil)

// Open checks the settings. It sends nothing.
func Open(config Config) (*DB, error) {
	connector, err := config.connector()
	if err != nil {
		return nil, err
	}
	return &DB{connector: connector, timeout: cmp.Or(config.Timeout, 20*time.Second), slots: make(driverutil.Slots, maxStreams)}, nil
}

// Batch implements [database.DB].
func (db *DB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return driverutil.Run(ctx, db.timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		return db.attempt(ctx, "BEGIN IMMEDIATE", batch, "COMMIT")
	})
}

// Read implements [database.DB].
func (db *DB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return driverutil.Run(ctx, db.timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		results, err := db.attempt(ctx, "BEGIN", batch, "ROLLBACK")
		if errors.Is(err, database.ErrUncertain) {
			err = driverutil.Retry{Err: errors.New(err.Error())}
		}
		return results, err
	})
}

func (db *DB) attempt(ctx context.Context, begin string, batch []driverutil.Bound, end string) ([]database.Rows, error) {
	if err := db.slots.Acquire(ctx); err != nil {
		return nil, err
	}
	defer db.slots.Release()
	s, reused, err := db.take(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	var call exchange
	results, err := s.transact(ctx, &call, begin, batch, end)
	// A failed step is rolled back within the same request, so the stream is as
	// good as after a success. Any other failure, such as an answer that grew too
	// large, skips that rollback and leaves the stream holding the write lock.
	if call.status == http.StatusOK {
		s.lastUsed = time.Now()
		if reusable := err == nil || isStepError(err); !reusable || !db.idle.Put(s) {
			s.close()
		}
	}
	if err != nil {
		return nil, classify(err, &call, reused)
	}
	return results, nil
}

// take prefers a live stream: a new one makes the server open the database and
// parse its schema again.
func (db *DB) take(ctx context.Context) (s *stream, reused bool, err error) {
	for {
		if s, err = db.idle.Take(); err != nil {
			return nil, false, err
		} else if s == nil {
			s, err = connect(ctx, db.connector)
			return s, false, err
		} else if s.alive() {
			return s, true, nil
		}
	}
}

// Close ends the open streams, which would otherwise count against the
// server's connections until they expire.
func (db *DB) Close() error {
	var wg sync.WaitGroup
	for _, s := range db.idle.Drain() {
		if s.alive() {
			wg.Go(s.close)
		}
	}
	wg.Wait()
	return nil
}
