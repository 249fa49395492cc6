package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"

	engine "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

const maxPrepared = 256

// conn is one connection with its prepared statements.
type conn struct {
	raw      driver.Conn
	prepared map[string]driver.Stmt
	// broken is set when a transaction could not be ended.
	broken bool
}

func connect(dsn string, pragmas []string) (*conn, error) {
	creating.RLock()
	raw, err := (&engine.Driver{}).Open(dsn)
	creating.RUnlock()
	if err != nil {
		return nil, err
	}
	c := &conn{raw: raw, prepared: map[string]driver.Stmt{}}
	for _, pragma := range pragmas {
		if err := c.exec("PRAGMA " + pragma); err != nil {
			return nil, errors.Join(err, c.close())
		}
	}
	return c, nil
}

func (c *conn) transact(ctx context.Context, begin string, batch []driverutil.Bound, end string) (results []database.Rows, err error) {
	if begin != "" {
		if err := c.exec(begin); err != nil {
			return nil, err
		}
		defer func() {
			if err == nil {
				err = c.exec(end)
			}
			if err != nil && c.exec("ROLLBACK") != nil {
				c.broken = true
			}
		}()
	}
	results = make([]database.Rows, len(batch))
	for i, statement := range batch {
		if results[i], err = c.query(ctx, statement); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// exec takes no context: a commit or rollback must never be interrupted.
func (c *conn) exec(sql string) error {
	_, err := c.query(context.Background(), driverutil.Bound{SQL: sql})
	return err
}

func (c *conn) query(ctx context.Context, statement driverutil.Bound) (database.Rows, error) {
	stmt, ok := c.prepared[statement.SQL]
	if !ok {
		if len(c.prepared) >= maxPrepared {
			c.forgetAll()
		}
		var err error
		if stmt, err = c.raw.Prepare(statement.SQL); err != nil {
			return nil, err
		}
		c.prepared[statement.SQL] = stmt
	}
	// These do their work when they are compiled, so a kept one goes stale.
	if strings.HasPrefix(statement.SQL, "PRAGMA") || strings.HasPrefix(statement.SQL, "EXPLAIN") {
		defer c.forget(statement.SQL)
	}
	querier, ok := stmt.(driver.StmtQueryContext)
	if !ok {
		return nil, errors.New("the SQLite driver cannot cancel queries")
	}
	rows, err := querier.QueryContext(ctx, statement.Args)
	if err != nil {
		c.forget(statement.SQL)
		return nil, err
	}
	result, err := driverutil.Collect(rows)
	return result, errors.Join(err, rows.Close())
}

func (c *conn) forget(sql string) {
	if stmt, ok := c.prepared[sql]; ok {
		_ = stmt.Close() // it only repeats the statement's last error
		delete(c.prepared, sql)
	}
}

func (c *conn) forgetAll() {
	for sql := range c.prepared {
		c.forget(sql)
	}
}

func (c *conn) close() error {
	c.forgetAll()
	return c.raw.Close()
}

// isReadOnly reports whether SQLite could open the file only for reading.
func (c *conn) isReadOnly() bool {
	asked, ok := c.raw.(interface{ IsReadOnly(string) (bool, error) })
	if !ok {
		return false
	}
	readOnly, _ := asked.IsReadOnly("main") // it fails only for another name
	return readOnly
}

// keepLog stops the connection from removing the write-ahead log when it closes.
func (c *conn) keepLog() error {
	control, ok := c.raw.(engine.FileControl)
	if !ok {
		return errors.New("the SQLite driver cannot keep a log")
	}
	_, err := control.FileControlPersistWAL("main", 1)
	return err
}

// copyToMemory returns a connection to a copy of the whole database.
func (c *conn) copyToMemory() (*conn, error) {
	source, ok := c.raw.(interface {
		NewBackup(string) (*engine.Backup, error)
	})
	if !ok {
		return nil, errors.New("the SQLite driver cannot copy a database")
	}
	backup, err := source.NewBackup(":memory:")
	if err != nil {
		return nil, err
	}
	if _, err := backup.Step(-1); err != nil {
		_ = backup.Finish() // it only repeats the error
		return nil, err
	}
	raw, err := backup.Commit()
	if err != nil {
		return nil, err
	}
	return &conn{raw: raw, prepared: map[string]driver.Stmt{}}, nil
}

func isBusy(err error) bool { return hasCode(err, codes.SQLITE_BUSY, codes.SQLITE_PROTOCOL) }

// hasCode takes both primary and extended result codes.
func hasCode(err error, wanted ...int) bool {
	e, ok := errors.AsType[*engine.Error](err)
	return ok && (slices.Contains(wanted, e.Code()) || slices.Contains(wanted, e.Code()&0xff))
}
