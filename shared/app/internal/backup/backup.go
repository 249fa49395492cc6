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
	"io"
	"strings"

	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/internal/lease"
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
	// Missing are objects that rows name, and that the store itself lacks or has cut short.
	Missing []string `json:"missing"`
}

type copier struct {
	Target
	source objects.Store
	engine *cleanup.Engine
	result Result
}

// Run writes a backup. source is the directory's store.
func Run(ctx context.Context, source objects.Store, engine *cleanup.Engine, target Target) (Result, error) {
	c := &copier{Target: target, source: source, engine: engine.As("a backup"), result: Result{Missing: []string{}}}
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
	return c.holding(owners.ForUpkeep(ctx, owner), func(keepInner func() error) error {
		_, err := c.copyDatabase(ctx, address, owners.Folder(owner), func() error { return cmp.Or(keepOuter(), keepInner()) })
		return err
	})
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
	sizes, err := c.copyObjects(ctx, folder, keepHeld)
	if err != nil {
		return nil, err
	}
	return results[2], cmp.Or(keepHeld(), c.noteMissing(ctx, snapshot, folder, sizes))
}

// copyObjects returns the size of each copy. The deployment's own folder is "", and does not include those of owners.
func (c *copier) copyObjects(ctx context.Context, folder string, keepHeld func() error) (map[string]int64, error) {
	const refreshBytes = 256 << 20
	sizes, refreshedAt := map[string]int64{}, c.result.Bytes
	for after := ""; ; {
		page, err := c.source.List(ctx, objects.ListParams{Prefix: folder, After: after})
		if err = cmp.Or(err, keepHeld()); err != nil {
			return nil, err
		}
		for _, o := range page.Objects {
			after = o.Key
			if folder == "" && strings.HasPrefix(o.Key, owners.Folders) {
				continue
			}
			// One that has gone since it was listed was named by no row, or is reported later.
			if err := c.copyObject(ctx, o); err == nil {
				sizes[o.Key] = o.Size
			} else if !errors.Is(err, objects.ErrNotFound) {
				return nil, fmt.Errorf("copy %s: %w", o.Key, err)
			}
			if c.result.Bytes-refreshedAt > refreshBytes {
				refreshedAt = c.result.Bytes
				if err := keepHeld(); err != nil {
					return nil, err
				}
			}
		}
		if !page.More {
			return sizes, nil
		}
	}
}

func (c *copier) copyObject(ctx context.Context, o objects.Info) error {
	body, err := c.source.Get(ctx, o.Key, objects.Range{})
	if err != nil {
		return err
	}
	data := make([]byte, o.Size)
	_, err = io.ReadFull(body, data)
	if err := errors.Join(err, body.Close()); err != nil {
		return err
	}
	c.result.Objects, c.result.Bytes = c.result.Objects+1, c.result.Bytes+o.Size
	return c.Objects.Put(ctx, o.Key, data, "")
}

func (c *copier) noteMissing(ctx context.Context, snapshot database.DB, folder string, sizes map[string]int64) error {
	for _, t := range ownerrows.Tables() {
		o := t.Object
		if o == nil {
			continue
		}
		rows, err := database.Query(ctx, snapshot, database.Stmt("SELECT "+o.Key+", "+o.Size+" FROM "+t.Name+" WHERE "+o.Key+" IS NOT NULL AND NOT "+o.Optional))
		if err != nil {
			return err
		}
		for _, row := range rows {
			if size, copied := sizes[folder+row.Text(0)]; !copied || size != row.Int(1) {
				c.result.Missing = append(c.result.Missing, folder+row.Text(0))
			}
		}
	}
	return nil
}
