// Package sqlite implements the batch interface on a local SQLite file.
package sqlite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	codes "modernc.org/sqlite/lib"

	"tidemark/internal/backoff"
	"tidemark/internal/fsutil"
	"tidemark/internal/readonly"
	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// Config says which file to open, and how.
type Config struct {
	Path string

	// MustExist refuses a missing file. Otherwise it is created, with its
	// folders, readable by this user alone.
	MustExist bool

	// Pragmas are set on each connection, in order, as in "synchronous = FULL".
	// Nil means a write-ahead log that is synced at each commit.
	Pragmas []string

	// Timeout bounds each call, waiting for locks included. Zero means 20 s.
	Timeout time.Duration
}

// DB is a SQLite file. Other processes may use it at the same time.
type DB struct {
	config Config
	dsn    string
	idle   driverutil.Idle[conn]
	slots  driverutil.Slots
	// writer queues this process's writers, which is fairer and quicker than
	// letting them poll for SQLite's lock.
	writer driverutil.Slots
	// readOnly is nil if this process may write. Otherwise it takes every call.
	readOnly *readOnlyFile
}

var _ database.DB = (*DB)(nil)

const walPragma = "journal_mode = WAL"

// Open prepares the file. Connections are made on first use.
//
// A database with a write-ahead log can be read even if this process may not write to
// it or its folder. Each write then fails, and a missing file reads as an empty one.
func Open(config Config) (*DB, error) {
	path, err := filepath.Abs(config.Path)
	if err != nil {
		return nil, fmt.Errorf("open database: %w", err)
	}
	config.Path = path
	config.Timeout = cmp.Or(config.Timeout, 20*time.Second)
	if config.Pragmas == nil {
		// SQLite's own wait cannot be cancelled, so it is short and calls retry.
		config.Pragmas = []string{"busy_timeout = 100", walPragma, "synchronous = FULL", "journal_size_limit = 67108864"}
	}
	db := &DB{config: config, dsn: dataSource(path, "mode=rw"), slots: make(driverutil.Slots, 8), writer: make(driverutil.Slots, 1)}
	mayBeReadOnly, refused := supportsReadOnly && slices.Contains(config.Pragmas, walPragma), false
	if _, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) && !config.MustExist {
		err = create(path)
		refused = isRefusal(err)
	}
	if mayBeReadOnly && (refused || err == nil && isReadOnly(path)) {
		db.readOnly = newReadOnlyFile(path, config.Pragmas)
	} else if err != nil {
		return nil, fmt.Errorf("open database: %w", err)
	}
	return db, nil
}

func dataSource(path, query string) string {
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: query}
	return uri.String()
}

// creating keeps connections from opening while create holds a descriptor:
// closing any descriptor of a file drops all of the process's locks on it.
var creating sync.RWMutex

func create(path string) error {
	creating.Lock()
	defer creating.Unlock()
	return fsutil.Touch(path)
}

// Batch implements [database.DB].
func (db *DB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if db.readOnly != nil {
		return db.runReadOnly(ctx, statements, true)
	}
	return driverutil.Run(ctx, db.config.Timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		if err := db.writer.Acquire(ctx); err != nil {
			return nil, err
		}
		defer db.writer.Release()
		return db.attempt(ctx, "BEGIN IMMEDIATE", batch, "COMMIT")
	})
}

// Read implements [database.DB].
func (db *DB) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if db.readOnly != nil {
		return db.runReadOnly(ctx, statements, false)
	}
	return driverutil.Run(ctx, db.config.Timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		return db.attempt(ctx, "BEGIN", batch, "ROLLBACK")
	})
}

// Maintain runs statements that SQLite refuses inside a transaction, such as
// VACUUM and checkpoints. They are not atomic as a group.
func (db *DB) Maintain(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if db.readOnly != nil {
		return nil, db.readOnly.refusal()
	}
	return driverutil.Run(ctx, time.Hour, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		return db.attempt(ctx, "", batch, "")
	})
}

func (db *DB) runReadOnly(ctx context.Context, statements []database.Statement, write bool) ([]database.Rows, error) {
	if write && !readonly.IsProvisional(ctx) {
		return nil, db.readOnly.refusal()
	}
	return driverutil.Run(ctx, db.config.Timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		results, err := db.readOnly.transact(ctx, batch, write)
		if err != nil {
			return nil, db.classify(ctx, err)
		}
		return results, nil
	})
}

func (db *DB) attempt(ctx context.Context, begin string, batch []driverutil.Bound, end string) ([]database.Rows, error) {
	if err := db.slots.Acquire(ctx); err != nil {
		return nil, err
	}
	defer db.slots.Release()
	c, err := db.idle.Take()
	if c == nil && err == nil {
		c, err = db.connect(ctx)
	}
	if err != nil {
		return nil, db.classify(ctx, err)
	}
	results, err := c.transact(ctx, begin, batch, end)
	// An interrupt can outlive the statement that it was meant for.
	if ctx.Err() != nil || c.broken || !db.idle.Put(c) {
		_ = c.close()
	}
	if err != nil {
		return nil, db.classify(ctx, err)
	}
	return results, nil
}

// connect tries again for a moment if a file cannot be opened. When root opens another user's
// database, SQLite makes the -wal and -shm files first, and then gives them to that user.
func (db *DB) connect(ctx context.Context) (*conn, error) {
	const retries = 7
	for attempt := 0; ; attempt++ {
		c, err := connect(db.dsn, db.config.Pragmas)
		if !hasCode(err, codes.SQLITE_CANTOPEN) || attempt == retries || backoff.Sleep(ctx, backoff.Delay(attempt, 2*time.Millisecond, time.Second)) != nil {
			return c, err
		}
	}
}

func (db *DB) classify(ctx context.Context, err error) error {
	err = fmt.Errorf("%s: %w", db.config.Path, err)
	if isBusy(err) || ctx.Err() != nil {
		return driverutil.Retry{Err: err}
	}
	return err
}

// Close closes the connections. The last one to go checkpoints the log.
func (db *DB) Close() error {
	var errs []error
	if db.readOnly != nil {
		errs = append(errs, db.readOnly.close())
	}
	for _, c := range db.idle.Drain() {
		errs = append(errs, c.close())
	}
	return errors.Join(errs...)
}
