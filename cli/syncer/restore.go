package syncer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/human"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Moment picks what to restore: a version, a time, or with neither the state before a delete.
type Moment struct {
	Version int64
	At      time.Time
}

// Restore makes path, a file or a folder, hold again what it held at a moment, and returns how many
// files that changed. It deletes nothing, and what it replaces becomes a version in its turn.
func (f *Folder) Restore(ctx context.Context, path string, moment Moment) (restored int, report *Report, err error) {
	report, err = f.with(ctx, Options{}, func(r *run, ctx context.Context) error {
		// What is in the folder goes up first, so that the restore itself can be undone.
		if err := r.sync(ctx); errors.Is(err, ErrUnsafe) {
			return fmt.Errorf("a restore begins with a sync, and %w", err)
		} else if err != nil {
			return err
		}
		c := &cycle{run: r}
		if err := c.observe(ctx, false); err != nil {
			return err
		}
		past, err := c.recollect(ctx, path, moment)
		if err != nil {
			return err
		}
		if !c.visible(path, past.Val.Type == syncplan.Folder) {
			return fmt.Errorf("%s is ignored or unreadable here, so nothing was restored: see %s, or what `tidemark sync` reports", path, ignoreName)
		}
		var problems []Problem
		changes := c.revive(path, past, &problems)
		for _, page := range pages(changes, r.pageSize, func(change *drive.Change) (int, int) { return weighChange(&change.Entry) }) {
			if items, err := c.commitChanges(ctx, page); items == nil {
				return firstError(err, fmt.Errorf("restore again: %w", c.raced))
			}
			if err := c.commit(ctx); err != nil {
				return err
			}
			for _, change := range page {
				if change.Type != syncplan.Folder {
					restored++
				}
			}
		}
		err = r.sync(ctx)
		r.report.Failures = append(r.report.Failures, problems...)
		return err
	})
	return restored, report, err
}

// recollect returns path as it was, with all that was below it.
func (c *cycle) recollect(ctx context.Context, path string, moment Moment) (*remoteNode, error) {
	var top *drive.Version
	var err error
	at, deleted := moment.At, false
	if at.IsZero() {
		if top, err = c.pick(ctx, path, moment.Version); err != nil {
			return nil, err
		}
		// A large folder is deleted in several commits, its content first.
		if at, deleted = top.ChangedAt, top.Deleted; deleted {
			at = top.ReplacedAt.Add(-time.Minute)
		} else if top.Type == syncplan.Folder {
			return nil, usagef("%s is a folder: choose a time with --at", path)
		}
	} else if top, err = c.stateAt(ctx, path, at); err != nil {
		return nil, err
	} else if top == nil {
		return nil, fmt.Errorf("the drive has nothing at %s for %s: `tidemark versions` shows what it has", path, human.Time(at))
	}
	past := &remoteNode{Val: top.Item}
	if top.Type != syncplan.Folder {
		return past, nil
	}
	if err = c.descend(ctx, past, at, deleted); err == nil && path == "" && len(past.Kids) == 0 {
		err = fmt.Errorf("the drive has nothing for %s: that is before its first sync, or the versions have expired", human.Time(at))
	}
	return past, err
}

func (c *cycle) pick(ctx context.Context, path string, version int64) (*drive.Version, error) {
	if path == "" || (version == 0 && c.remote.Find(path) != nil) {
		return nil, usagef("%s is not deleted: say what to go back to with --at TIME, or for a file --version ID", tree.Join(c.config.Dir, path))
	}
	all, err := c.history(ctx, c.bound.Drive.ID, path)
	if err != nil {
		return nil, err
	}
	// What was moved away from the path is not deleted, but its last state there is what the user means.
	_, key := tree.Split(path)
	i := slices.IndexFunc(all, func(v drive.Version) bool {
		return v.Version == version || (version == 0 && tree.Key(v.Name) == key)
	})
	switch {
	case i >= 0:
		return &all[i], nil
	case version != 0:
		return nil, fmt.Errorf("%s has no version %d: `tidemark versions` lists those it has", path, version)
	default:
		return nil, errNoVersions(path)
	}
}

// revive returns the changes that put past at path, parents first.
func (c *cycle) revive(path string, past *remoteNode, problems *[]Problem) []drive.Change {
	var changes []drive.Change
	var put func(path string, was *drive.Item) *remoteNode
	put = func(path string, was *drive.Item) *remoteNode {
		now := c.remote.Find(path)
		if now != nil && (now.Val.Type == syncplan.Folder) != (was.Type == syncplan.Folder) {
			*problems = append(*problems, Problem{Path: path, Reason: fmt.Sprintf("it was a %s and is now a %s: rename it, and restore again", was.Type, now.Val.Type)})
			return nil
		}
		if now != nil && now.Val.Type == was.Type && now.Val.Hash == was.Hash && now.Val.Executable == was.Executable {
			return now
		}
		dir, name := tree.Split(path)
		parent := put(dir, &drive.Item{Entry: drive.Entry{Type: syncplan.Folder}})
		if parent == nil {
			return nil
		}
		change := restate(was)
		change.ID, change.IfMatch, change.ParentID = c.newID(), "", parent.Val.ID
		if now != nil {
			change.ID, change.IfMatch, change.Name = now.Val.ID, now.Val.ETag, now.Name
		} else if tree.Key(was.Name) != name {
			change.Name = name
		}
		changes = append(changes, change)
		return parent.Add(change.Name, drive.Item{Entry: change.Entry})
	}
	var walk func(path string, past *remoteNode)
	walk = func(path string, past *remoteNode) {
		if put(path, &past.Val) != nil {
			for _, key := range past.Keys() {
				walk(tree.Join(path, key), past.Kids[key])
			}
		}
	}
	walk(path, past)
	return changes
}
