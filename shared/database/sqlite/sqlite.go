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
	"strings"
	"sync"
	"time"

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
}

var _ database.DB = (*DB)(nil)

// Open prepares the file. Connections are made on first use.
func Open(config Config) (*DB, error) {
	path, err := filepath.Abs(config.Path)
	if err != nil {
		return nil, fmt.Errorf("open database: %w", err)
	}
	if _, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) && !config.MustExist {
		err = create(path)
	}
	if err != nil {
		return nil, fmt.Errorf("open database: %w", err)
	}
	config.Path = path
	config.Timeout = cmp.Or(config.Timeout, 20*time.Second)
	if config.Pragmas == nil {
		// SQLite's own wait cannot be cancelled, so it is short and calls retry.
		config.Pragmas = []string{"busy_timeout = 100", "journal_mode = WAL", "synchronous = FULL", "journal_size_limit = 67108864"}
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: "mode=rw"}
	return &DB{config: config, dsn: uri.String(), slots: make(driverutil.Slots, 8), writer: make(driverutil.Slots, 1)}, nil
}

// creating keeps connections from opening while create holds a descriptor:
// closing any descriptor of a file drops all of the process's locks on it.
var creating sync.RWMutex

func create(path string) error {
	creating.Lock()
	defer creating.Unlock()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	return f.Close()
}

// Batch implements [database.DB].
func (db *DB) Batch(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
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
	return driverutil.Run(ctx, db.config.Timeout, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		return db.attempt(ctx, "BEGIN", batch, "ROLLBACK")
	})
}

// Maintain runs statements that SQLite refuses inside a transaction, such as
// VACUUM and checkpoints. They are not atomic as a group.
func (db *DB) Maintain(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return driverutil.Run(ctx, time.Hour, statements, func(ctx context.Context, batch []driverutil.Bound) ([]database.Rows, error) {
		return db.attempt(ctx, "", batch, "")
	})
}

func (db *DB) attempt(ctx context.Context, begin string, batch []driverutil.Bound, end string) ([]database.Rows, error) {
	if err := db.slots.Acquire(ctx); err != nil {
		return nil, err
	}
	defer db.slots.Release()
	c, err := db.idle.Take()
	if c == nil && err == nil {
		c, err = connect(db.dsn, db.config.Pragmas)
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
	for _, c := range db.idle.Drain() {
		errs = append(errs, c.close())
	}
	return errors.Join(errs...)
}
