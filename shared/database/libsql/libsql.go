// Package libsql implements the batch interface on a libSQL server (sqld or
// Turso), over HTTP.
//
// The driver sends through [http.DefaultClient]. This package works with
// whatever client is there, and changes it only in [UseTransport].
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
	// maxDenials is how often, over about two seconds, a namespace must be said not to exist
	// before that is believed. sqld says so too of one that it is unloading, as it does at its
	// shutdown and past --max-active-namespaces.
	maxDenials = 14
)

// DB is a libSQL database. It runs no goroutine while it is idle.
type DB struct {
	connector driver.Connector
	timeout   time.Duration
	idle      driverutil.Idle[stream]
	slots     driverutil.Slots
	silence   lastSilence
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
	c := call{db: db, begin: "BEGIN IMMEDIATE", end: "COMMIT", limit: min(attemptTimeout, db.timeout)}
	return driverutil.Run(ctx, db.timeout, statements, c.attempt)
}

// Read implements [database.DB].
func (db *DB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	// An attempt that gets no answer leaves time for another.
	c := call{db: db, begin: "BEGIN", end: "ROLLBACK", limit: min(attemptTimeout, db.timeout/2)}
	return driverutil.Run(ctx, db.timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		results, err := c.attempt(ctx, batch)
		if errors.Is(err, database.ErrUncertain) {
			err = driverutil.Retry{Err: errors.New(err.Error())}
		}
		return results, err
	})
}

// call is one Batch or Read, over all of its attempts.
type call struct {
	db         *DB
	begin, end string
	// limit bounds each attempt.
	limit time.Duration
	// lostStream keeps the next attempt off the idle streams. What ended one
	// stream, such as a restart, has probably ended them all.
	lostStream bool
	denials    int
}

func (c *call) attempt(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
	if err := c.db.slots.Acquire(ctx); err != nil {
		return nil, err
	}
	defer c.db.slots.Release()
	s, err := c.stream(ctx)
	if err != nil {
		return nil, err
	}
	hadBaton := !s.lastUsed.IsZero()
	ctx, cancel := context.WithTimeout(ctx, c.limit)
	defer cancel()
	watch := connWatch{silence: &c.db.silence}
	results, err := s.transact(watch.attach(ctx), c.begin, batch, c.end)
	if err == nil {
		c.db.keep(s)
		return results, nil
	}

	f := readFailure(err)
	c.lostStream = false
	switch {
	case f.rolledBack():
		c.db.keep(s)
	case f.mayHoldLock():
		s.rollBack(ctx)
		s.close()
	default:
		c.lostStream = hadBaton
	}
	if f.gaveUpWaiting() {
		watch.closeIfSilent(min(silentAfter, c.limit/2))
	}
	if f.status == http.StatusNotFound && f.mentions("Namespace") && c.denials < maxDenials {
		c.denials++
		return nil, f.retry()
	}
	return nil, f.classify(watch.mayHaveSent(), hadBaton)
}

// stream prefers an idle stream: a new one makes the server open the database
// and parse its schema again.
func (c *call) stream(ctx context.Context) (*stream, error) {
	for !c.lostStream {
		s, err := c.db.idle.Take()
		if err != nil {
			return nil, err
		}
		if s == nil {
			break
		}
		if s.recent() {
			return s, nil
		}
	}
	return connect(ctx, c.db.connector)
}

// keep puts a stream by for the next call, unless the server has ended it.
func (db *DB) keep(s *stream) {
	s.lastUsed = time.Now()
	if s.open() && !db.idle.Put(s) {
		s.close()
	}
}

// Close ends the open streams, which would otherwise count against the server's
// connections until they expire. It waits for that only after [UseTransport], and
// sends nothing if the database has been idle for some seconds.
func (db *DB) Close() error {
	var wg sync.WaitGroup
	for _, s := range db.idle.Drain() {
		if s.recent() {
			wg.Go(s.close)
		}
	}
	wg.Wait()
	return nil
}
