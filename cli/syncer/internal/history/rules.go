package history

import (
	"context"
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// No device knows which ignored files the others have. So the restore of a folder must leave the rules on
// each of them at least as strict as they are.

// RulesConfig gives [KeepRules] access to both sides.
type RulesConfig struct {
	Conn  remote.Conn
	Trees tree.Trees
	// Fetch returns the content of a small file of the drive, past or present.
	Fetch func(ctx context.Context, item *tree.Item) ([]byte, error)
}

// KeepRules edits the ignore files in past, which is to be restored at path. It returns the paths of those
// that are then not restored as they were.
func KeepRules(ctx context.Context, config RulesConfig, path string, past *Past) (kept []string, err error) {
	for _, file := range slices.Collect(past.All()) {
		if file.Val.Type == syncplan.Folder || !ignore.HoldsRules(file.Key) && !ignore.IsGitignore(file.Key) {
			continue
		}
		at := tree.Join(path, file.Path())
		safe, err := config.safeState(ctx, at, file.Val.Item)
		if err != nil {
			return nil, err
		}
		if safe == nil || safe.Hash != file.Val.Hash {
			kept = append(kept, at)
		}
		if safe == nil {
			file.Detach()
		} else {
			file.Set(drive.Version{Item: *safe})
		}
	}
	slices.Sort(kept)
	return kept, nil
}

// safeState returns what to restore at path in place of was, or nil for nothing.
func (c RulesConfig) safeState(ctx context.Context, path string, was drive.Item) (*drive.Item, error) {
	now := c.Trees.Remote(path)
	if now != nil && now.Val.Hash == was.Hash {
		return &was, nil
	}
	if counts, err := c.mayHoldRules(ctx, path); err != nil || !counts {
		return &was, err
	}
	if now != nil {
		return nil, nil
	}
	// A device keeps the last rules of a deleted folder for as long as that holds ignored files.
	last, err := c.lastState(ctx, path)
	if err != nil || last == nil || last.Type != syncplan.File {
		return nil, err
	}
	if together, err := c.wentWithFolder(ctx, path, last); err != nil || together {
		return &last.Item, err
	}
	// These rules have been out of force, so they may only add to what is ignored.
	data, err := c.Fetch(ctx, tree.ItemOf(&last.Item))
	if err != nil {
		return nil, ctx.Err() // Rules that cannot be had may say anything.
	}
	if file, err := ignore.Parse(data); err == nil && file.OnlyIgnores() {
		return &last.Item, nil
	}
	return nil, nil
}

// mayHoldRules reports whether any device may read the file at path for rules. A .gitignore can be turned on
// by an ignore file that only other devices still have, or that the restore brings back.
func (c RulesConfig) mayHoldRules(ctx context.Context, path string) (bool, error) {
	if c.Trees.HoldsRules(path) {
		return true, nil
	}
	for dir := tree.Dir(path); c.Trees.Remote(dir) == nil; dir = tree.Dir(dir) {
		if last, err := c.lastState(ctx, tree.Join(dir, ignore.FileName)); err != nil || last != nil {
			return true, err
		}
	}
	return false, nil
}

// wentWithFolder reports whether the last state of a file ended together with the last folder at its place.
func (c RulesConfig) wentWithFolder(ctx context.Context, path string, file *drive.Version) (bool, error) {
	if !file.Deleted || c.Trees.Remote(tree.Dir(path)) != nil {
		return false, nil
	}
	dir, err := c.lastState(ctx, tree.Dir(path))
	return dir != nil && dir.Deleted && dir.ID == file.ParentID && (file.Deletion == drive.WithFolder || dir.ReplacedAt.Equal(file.ReplacedAt)), err
}

// lastState returns the newest state that had the name of path, or nil.
func (c RulesConfig) lastState(ctx context.Context, path string) (*drive.Version, error) {
	all, err := c.Conn.States(ctx, path)
	_, key := tree.Split(path)
	i := slices.IndexFunc(all, func(v drive.Version) bool { return tree.Key(v.Name) == key })
	if err != nil || i < 0 {
		return nil, err
	}
	return &all[i], nil
}
