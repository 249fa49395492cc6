package syncer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/drive"
)

// bind checks the tie between folder, database and drive, or makes it.
func (r *run) bind(ctx context.Context) (err error) {
	if r.bound, r.cursor, err = r.binding(ctx, false); err != nil {
		return err
	}
	top, err := r.root.Lstat("")
	if err != nil {
		return err
	}
	if r.db == nil && !r.opts.DryRun && !r.opts.Reset {
		if err := r.followRename(ctx, top.Inode); err != nil {
			return err
		}
	}
	if r.bound.MarkerID != "" && !r.opts.Reset {
		r.report.Drive = r.bound.Drive.Name
		if r.opts.Drive != "" && r.opts.Drive != r.bound.Drive.Name {
			return unsafef("%s syncs with drive %q. To merge it with drive %q instead, add --reset", r.config.Dir, r.bound.Drive.Name, r.opts.Drive)
		}
		return firstError(checkMarker(r.root, r.bound), checkState(r.root, r.bound))
	}
	old, _ := readMarker(r.root) // Without one there is only no name to go by.
	name := cmp.Or(r.opts.Drive, r.bound.Drive.Name, old.Drive, filepath.Base(r.config.Dir))
	if err := drive.CheckName(name); err != nil {
		return usagef("%q cannot name a drive (%v): choose a name with --drive", name, err)
	}
	if err := r.checkNotNested(name); err != nil {
		return err
	}
	r.report.Drive, r.guessedDrive = name, r.opts.Drive+r.bound.Drive.Name+old.Drive == ""
	found, err := r.config.Client.Drive(ctx, drive.DriveRequest{Name: name, Create: !r.opts.DryRun})
	if err != nil && (!r.opts.DryRun || problemCode(err) != drive.CodeDriveNotFound) {
		return err
	}
	r.bound, r.cursor = state.Binding{Path: r.config.Dir, Inode: top.Inode, MarkerID: drive.NewID(), Drive: found}, state.Cursor{}
	if r.fresh = r.opts.DryRun; r.fresh {
		return nil
	}
	if _, _, err := r.binding(ctx, true); err != nil {
		return err
	}
	// The marker goes first: a database without its marker would stop every later sync.
	if err := writeMarker(r.root, &r.bound); err != nil {
		return fmt.Errorf("mark the folder as synced: %w", err)
	}
	r.advanced = true
	return r.save(ctx, state.Update{Binding: &r.bound, ClearBaseline: true, ClearItems: true})
}

// followRename takes over the database of a folder that has been renamed to this one's path. A copy
// has the marker too, but another inode; it may be incomplete, so it starts afresh.
func (r *run) followRename(ctx context.Context, inode uint64) error {
	m, err := readMarker(r.root)
	if err != nil {
		return nil //nolint:nilerr // A folder with no marker has no past.
	}
	entries, _ := os.ReadDir(r.config.StateDir)
	for _, entry := range entries {
		path := filepath.Join(r.config.StateDir, entry.Name())
		if filepath.Ext(path) != ".db" {
			continue
		}
		db, err := state.Open(ctx, path)
		if err != nil {
			continue
		}
		old, _, err := db.Binding(ctx)
		// While its log is there, some process still has the database open.
		if errors.Join(err, db.Close()) != nil || old.MarkerID != m.ID || old.Inode != inode || exists(filepath.Join(old.Path, markerName)) || exists(path+"-wal") {
			continue
		}
		if err := os.Rename(path, r.statePath+".db"); err != nil {
			return err
		}
		if r.bound, r.cursor, err = r.binding(ctx, false); err != nil {
			return err
		}
		r.bound.Path = r.config.Dir
		return r.save(ctx, state.Update{Binding: &r.bound})
	}
	return nil
}

// advance raises the marker's generation, once in a run. On a full disk the sync goes on without.
func (r *run) advance(ctx context.Context) error {
	next := r.bound
	next.Generation++
	if r.advanced || writeMarker(r.root, &next) != nil {
		return nil //nolint:nilerr // The old marker is still valid.
	}
	r.bound, r.advanced = next, true
	return r.save(ctx, state.Update{Binding: &r.bound})
}
