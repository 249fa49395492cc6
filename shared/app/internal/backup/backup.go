// Package backup copies a deployment's databases and objects while it is in use.
//
// An object is stored before the row that names it, and deleted only under the cleanup's lease. So the objects that
// are listed after a snapshot, with the lease held from before it, include all that the snapshot names.
package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"tidemark/shared/app/internal/lease"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// Target is where a backup goes.
type Target struct {
	// Snapshot copies a database as it is at one moment, and opens the copy. The address is an owner's, or empty for the deployment's.
	Snapshot func(ctx context.Context, address string) (database.DB, error)
	// Objects stands for the deployment's part of a store.
	Objects objects.Store
	// Progress is told of a wait.
	Progress func(string)
}

// Result is a backup that has been written to its end.
type Result struct {
	Databases int   `json:"databases"`
	Objects   int64 `json:"objects"`
	Bytes     int64 `json:"bytes"`
	// Problems say what the deployment itself has lost, so that the backup lacks it too.
	Problems []string `json:"problems"`
}

type copier struct {
	Target
	source objects.Store
	engine *cleanup.Engine
	result Result
}

// Run writes a backup. source is the directory's store.
func Run(ctx context.Context, source objects.Store, engine *cleanup.Engine, target Target) (Result, error) {
	c := &copier{Target: target, source: source, engine: engine.As("a backup"), result: Result{Problems: []string{}}}
	err := c.holding(ctx, func(keepHeld func() error) error {
		listed, err := c.copyDatabase(ctx, "", "", keepHeld)
		if err != nil {
			return err
		}
		for _, row := range listed {
			if err := c.copyOwner(ctx, row.Text(0), row.Text(1), keepHeld); err != nil {
				return fmt.Errorf("the database of %q: %w", row.Text(0), err)
			}
		}
		return nil
	})
	return c.result, err
}

// holding has the lease of the database that ctx reaches. keepHeld refreshes it, and fails if it has been lost.
func (c *copier) holding(ctx context.Context, work func(keepHeld func() error) error) error {
	var hold *cleanup.Hold
	if err := lease.Await(ctx, c.Progress, func() (err error) { hold, err = c.engine.Hold(ctx); return }); err != nil {
		return err
	}
	return errors.Join(work(func() error { _, err := hold.Commit(ctx); return err }), hold.Release(ctx))
}

// copyOwner takes the owner's lease too, which is the only one that their purges take.
func (c *copier) copyOwner(ctx context.Context, owner, address string, keepOuter func() error) error {
	opened := false
	err := c.holding(owners.ForUpkeep(ctx, owner), func(keepInner func() error) error {
		opened = true
		_, err := c.copyDatabase(ctx, address, owners.Folder(owner), func() error { return cmp.Or(keepOuter(), keepInner()) })
		return err
	})
	if err == nil || opened || ctx.Err() != nil {
		return err
	}
	// The other owners still need their backup, and this one's drives can be recovered from the objects.
	c.notef("the database of %q is not in it: %v", owner, err)
	_, err = c.copyObjects(ctx, owners.Folder(owner), keepOuter)
	return err
}

func (c *copier) notef(format string, args ...any) {
	c.result.Problems = append(c.result.Problems, fmt.Sprintf(format, args...))
}

// copyDatabase returns the names and addresses of the owners' databases that the snapshot has in its map.
func (c *copier) copyDatabase(ctx context.Context, address, folder string, keepHeld func() error) (_ database.Rows, err error) {
	snapshot, err := c.Snapshot(ctx, address)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	results, err := snapshot.Batch(ctx,
		database.Stmt("DELETE FROM cleanup_lock"), database.Stmt("DELETE FROM alert_lock"),
		database.Stmt("SELECT owner, address FROM owner_database WHERE state = 'own' ORDER BY id"))
	if err != nil {
		return nil, err
	}
	c.result.Databases++
	copies, err := c.copyObjects(ctx, folder, keepHeld)
	if err != nil {
		return nil, err
	}
	return results[2], cmp.Or(c.verify(ctx, snapshot, folder, copies), keepHeld())
}
