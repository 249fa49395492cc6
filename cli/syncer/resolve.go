package syncer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/syncplan"
)

// Conflict is one collision between the folder and the drive, with its history.
type Conflict = state.Conflict

// Conflicts returns the folder's unresolved conflicts, or all that it has had. It needs no server.
func (f *Folder) Conflicts(ctx context.Context, all bool) ([]Conflict, error) {
	if _, _, err := f.binding(ctx, false); err != nil {
		return nil, err
	}
	if f.db == nil {
		return nil, fmt.Errorf("%s has not been synced: run `tidemark sync` on it first", f.config.Dir)
	}
	return f.db.Conflicts(ctx, all)
}

// Resolve settles the newest unresolved conflict of a path, which may be the conflict copy's. keep is
// local, remote, both or manual; the last two change no file. force gives up a version even if it has
// been edited since the conflict.
func (f *Folder) Resolve(ctx context.Context, path, keep string, force bool) (Conflict, *Report, error) {
	resolution, ok := map[string]string{"local": "keep_local", "remote": "keep_remote", "both": "keep_both", "manual": "manual"}[keep]
	if !ok {
		return Conflict{}, nil, usagef("--keep is local, remote, both or manual, not %q", keep)
	}
	var conflict Conflict
	report, err := f.with(ctx, Options{}, func(r *run, ctx context.Context) error {
		open, err := r.db.Conflicts(ctx, false)
		if err != nil {
			return err
		}
		slices.Reverse(open)
		i := slices.IndexFunc(open, func(c Conflict) bool { return c.Path == path || (c.CopyPath == path && path != "") })
		if i < 0 {
			return fmt.Errorf("%s has no unresolved conflict: `tidemark conflicts` lists those there are", path)
		}
		conflict = open[i]
		if keep == "local" || keep == "remote" {
			// Syncing first puts both versions, as they are now, in the drive, where they stay restorable.
			if err := r.sync(ctx); err != nil {
				return err
			}
			// The sync may have moved the conflict's folder.
			if open, err = r.db.Conflicts(ctx, false); err != nil {
				return err
			}
			if i := slices.IndexFunc(open, func(c Conflict) bool { return c.ID == conflict.ID || sameConflict(c, conflict) }); i >= 0 {
				conflict = open[i]
			}
			if err := (&cycle{run: r}).choose(ctx, conflict, keep == "local", force); err != nil {
				return err
			}
		}
		conflict.Resolution, conflict.ResolvedAt, conflict.ResolvedBy = resolution, r.now(), "user"
		conflict.History = append(conflict.History, state.Event{Action: resolution, At: conflict.ResolvedAt, By: "user"})
		if err := r.save(ctx, state.Update{Conflicts: []Conflict{conflict}}); err != nil || keep == "both" || keep == "manual" {
			return err
		}
		return r.sync(ctx)
	})
	return conflict, report, err
}

// sameConflict recognises a conflict that was found again, because its file could not be set aside.
func sameConflict(a, b Conflict) bool {
	return a.Path == b.Path && a.LocalHash == b.LocalHash && a.RemoteHash == b.RemoteHash
}

// choose leaves one version under the conflict's name.
func (c *cycle) choose(ctx context.Context, conflict Conflict, keepLocal, force bool) error {
	if err := c.observe(ctx, false); err != nil {
		return err
	}
	current := c.local.Find(conflict.Path)
	if conflict.CopyPath == "" {
		// The drive's side was a delete.
		if keepLocal || current == nil {
			return nil
		}
		return c.giveUp(ctx, current, conflict.LocalHash, conflict, force, nil)
	}
	copied := c.local.Find(conflict.CopyPath)
	switch there := c.remote.Find(conflict.Path); {
	case copied == nil && current != nil && there != nil && current.Val.hash != there.Val.Hash:
		return fmt.Errorf("%s is not in sync, so nothing was resolved: `tidemark sync` says what is in the way", conflict.Path)
	case keepLocal && copied == nil:
		return fmt.Errorf("the local version, %s, is gone: restore it, or use --keep manual to leave things as they are", conflict.CopyPath)
	case keepLocal && current == nil:
		return c.putBack(ctx, copied, c.spell(conflict.Path))
	case keepLocal:
		return c.giveUp(ctx, current, conflict.RemoteHash, conflict, force, copied)
	case current == nil:
		return fmt.Errorf("%s is gone, so its conflict copy is the only version: use --keep local, or --keep manual", conflict.Path)
	case copied == nil:
		return nil
	default:
		return c.giveUp(ctx, copied, conflict.LocalHash, conflict, force, nil)
	}
}

// giveUp removes the losing version, which had this hash in the conflict, and puts winner in its place.
func (c *cycle) giveUp(ctx context.Context, loser *localNode, hash string, conflict Conflict, force bool, winner *localNode) error {
	all := []*localNode{loser}
	loser.Walk(func(l *localNode) { all = append(all, l) })
	for _, l := range all {
		if r := c.remote.Find(l.Path()); l.Val.opaque || r == nil || r.Val.Type != l.Val.typ || r.Val.Hash != l.Val.hash {
			return unsafef("%s is not in the drive as it is now, so it cannot be given up. Delete it yourself, then use --keep manual", l.Path())
		}
		edited := l.Val.hash != hash
		if l != loser {
			edited = l.Val.typ != syncplan.Folder && l.Val.stat.Mtime > conflict.DetectedAt.UnixNano()
		}
		if edited && !force {
			return unsafef("%s has been edited since the conflict, and would be given up. Merge the two yourself and use --keep manual, "+
				"or add --force (`tidemark versions` will still have it)", l.Path())
		}
	}
	path := loser.Spelled()
	if winner != nil && !isFolder(winner) && !isFolder(loser) {
		if err := c.checkUnchanged(ctx, loser); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		c.touchParent(path)
		return errors.Join(c.root.Replace(winner.Spelled(), path), c.commit(ctx))
	}
	for _, l := range slices.Backward(all) {
		if err := c.remove(ctx, l); err != nil {
			return fmt.Errorf("%s: %w", l.Spelled(), err)
		}
	}
	if winner == nil {
		return c.commit(ctx)
	}
	return c.putBack(ctx, winner, path)
}

func (c *cycle) putBack(ctx context.Context, l *localNode, path string) error {
	c.touchParent(path)
	return errors.Join(c.root.Rename(l.Spelled(), path), c.commit(ctx))
}
