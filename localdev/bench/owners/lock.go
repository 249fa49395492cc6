package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	driver "github.com/tursodatabase/libsql-client-go/libsql"
	"golang.org/x/sync/errgroup"

	"tidemark/shared/database"
)

const lockTime = 3 * time.Second

// measureLock times the writes of ten owners, without and with another owner's write lock held.
func (d *deployment) measureLock(ctx context.Context) error {
	others := func() (times []time.Duration, err error) {
		for start := time.Now(); time.Since(start) < lockTime; {
			took, err := timed(ctx, d.clients[1+len(times)%min(10, len(d.clients)-1)], write)
			if err != nil {
				return nil, err
			}
			times = append(times, took)
		}
		return times, nil
	}
	var usual, beside []time.Duration
	// The first round only opens their databases.
	for range 2 {
		var err error
		if usual, err = others(); err != nil {
			return err
		}
	}
	// The bare driver does not ask again for a namespace that sqld is unloading, so this loads it.
	if err := write(ctx, d.clients[0]); err != nil {
		return err
	}
	unlock, err := d.lock(ctx, "owner0")
	if err != nil {
		return err
	}
	var own time.Duration
	var group errgroup.Group
	group.Go(func() (err error) { own, err = timed(ctx, d.clients[0], write); return })
	beside, err = others()
	if err := errors.Join(err, unlock(), group.Wait()); err != nil {
		return err
	}
	fmt.Printf("| Writes of ten other owners | Count | Time, ms | Longest, ms |\n|---|--:|--:|--:|\n")
	for i, times := range [][]time.Duration{usual, beside} {
		cell := spread(times)
		fmt.Printf("| %s | %d | %s | %d |\n", []string{"As usual", "While one owner's write lock is held"}[i], len(times), cell, times[len(times)-1].Milliseconds())
	}
	fmt.Printf("\nThat owner's own write waited %.1f s.\n\n", own.Seconds())
	return nil
}

// lock opens a transaction in an owner's database, which Tidemark's own interface cannot.
func (d *deployment) lock(ctx context.Context, owner string) (unlock func() error, err error) {
	rows, err := database.Query(ctx, d.backend.DB, database.Stmt("SELECT address FROM owner_database WHERE owner = ?", owner))
	if err != nil {
		return nil, err
	}
	connector, err := driver.NewConnector("http://"+strings.TrimPrefix(rows.First().Text(0), "sqld:")+".localhost", driver.WithProxy(d.sqld.URL()))
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector)
	tx, err := db.BeginTx(ctx, nil)
	if err == nil {
		_, err = tx.ExecContext(ctx, "INSERT INTO meta VALUES ('held', 1)")
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return func() error { return errors.Join(tx.Rollback(), db.Close()) }, nil
}
