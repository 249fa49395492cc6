package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

const keepDays = 30

// workload is a table of login sessions with an index on its time. The expired
// ones are followed by a tenth as many that must stay.
type workload struct {
	options
	dir, format string
	now         time.Time
	// newest spares each user's newest rows. The users with a recent session are few.
	newest bool
}

// trial is one way's run on a fresh copy of the table.
type trial struct {
	took, longestWait time.Duration
	// peak is the resident memory of the command, in bytes.
	peak int64
}

// way deletes the expired rows from a file. Only the command reports its memory.
type way func(w workload, ctx context.Context, path string) (peak int64, err error)

// open has SQLite's defaults, as the command has, and waits for a lock the way that
// applications do.
func open(path string) (*sqlite.DB, error) {
	return sqlite.Open(sqlite.Config{Path: path, Pragmas: []string{"busy_timeout = 120000"}, Timeout: 5 * time.Minute})
}

func (w workload) template() string {
	return filepath.Join(w.dir, fmt.Sprintf("%s-%d-%t.db", w.format, w.rows, w.newest))
}

// stamp spells a number of Unix seconds in the workload's format.
func (w workload) stamp(seconds database.Statement) database.Statement {
	if w.format == "unix" {
		return seconds
	}
	return database.Stmt("strftime('%Y-%m-%dT%H:%M:%SZ', ?, 'unixepoch')", seconds)
}

func (w workload) expired() database.Statement {
	return database.Stmt("seen_at < ?", w.stamp(database.Stmt("?", w.now.AddDate(0, 0, -keepDays).Unix())))
}

func (w workload) seed(ctx context.Context) error {
	db, err := open(w.template())
	if err != nil {
		return err
	}
	kind := map[string]string{"unix": "INTEGER", "iso8601": "TEXT"}[w.format]
	seconds := database.Stmt("iif(i <= ?1, ?2 - (?1 - i) * 10, ?3)", w.rows, w.now.AddDate(0, 0, -keepDays-1).Unix(), w.now.Unix())
	idleUpTo := 2 * w.rows
	if w.newest {
		idleUpTo = w.rows
	}
	_, err = db.Maintain(ctx,
		database.Stmt("CREATE TABLE sessions (id INTEGER PRIMARY KEY, user_id INTEGER NOT NULL, token TEXT NOT NULL, agent TEXT NOT NULL, seen_at "+kind+" NOT NULL)"),
		database.Stmt("CREATE INDEX sessions_seen_at ON sessions (seen_at)"),
		database.Stmt(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1)
			INSERT INTO sessions SELECT i, iif(i > ?3, 1, i % ?4), hex(randomblob(16)), 'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0', ?2 FROM n`,
			w.rows+w.rows/10, w.stamp(seconds), idleUpTo, w.users()),
		database.Stmt("PRAGMA journal_mode = "+w.journal))
	return errors.Join(err, db.Close())
}

// copyFile flushes the copy, so that no trial pays for writing it.
func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	target, err := os.Create(to)
	if err == nil {
		_, err = io.Copy(target, source)
		err = errors.Join(err, target.Sync(), target.Close())
	}
	return errors.Join(err, source.Close())
}

func (w workload) try(ctx context.Context, way way, withWriter bool) (t trial, err error) {
	dir, err := os.MkdirTemp(w.dir, "")
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "app.db")
	if err := copyFile(w.template(), path); err != nil {
		return t, err
	}
	db, err := open(path)
	if err != nil {
		return t, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	stop, done := make(chan struct{}), make(chan writes, 1)
	if withWriter {
		go func() { done <- w.write(ctx, db, stop) }()
	} else {
		done <- writes{}
	}
	start := time.Now()
	t.peak, err = way(w, ctx, path)
	t.took = time.Since(start)
	close(stop)
	written := <-done
	if err := errors.Join(err, written.err); err != nil {
		return t, err
	}
	t.longestWait = written.longest
	return t, w.verify(ctx, db, w.rows/10+w.spared()+written.count)
}

func (w workload) verify(ctx context.Context, db database.DB, want int) error {
	rows, err := database.Query(ctx, db, database.Stmt("SELECT count(*), count(*) FILTER (WHERE ?), (SELECT * FROM pragma_journal_mode) FROM sessions", w.expired()))
	if err != nil {
		return err
	}
	if row := rows.First(); row.Int(0) != int64(want) || row.Int(1) != int64(w.spared()) || row.Text(2) != w.journal {
		return fmt.Errorf("%d rows are left, %d of them expired, in journal mode %s; want %d, %d and %s", row.Int(0), row.Int(1), row.Text(2), want, w.spared(), w.journal)
	}
	return nil
}

type writes struct {
	count   int
	longest time.Duration
	err     error
}

// write plays the application: it inserts a row every 5 ms until stopped.
func (w workload) write(ctx context.Context, db database.DB, stop <-chan struct{}) (result writes) {
	insert := database.Stmt("INSERT INTO sessions (user_id, token, agent, seen_at) VALUES (1, hex(randomblob(16)), 'writer', ?)", w.stamp(database.Stmt("unixepoch()")))
	for result.err == nil {
		start := time.Now()
		_, result.err = db.Batch(ctx, insert)
		result.count, result.longest = result.count+1, max(result.longest, time.Since(start))
		select {
		case <-stop:
			return result
		case <-time.After(5 * time.Millisecond):
		}
	}
	return result
}
