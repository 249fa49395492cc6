package apply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Choice settles a conflict in favour of one side.
type Choice struct {
	Conflict  state.Conflict
	KeepLocal bool
	// Force gives up a version even if it has been edited since the conflict.
	Force bool
}

// Resolve leaves the chosen version under the conflict's name. The drive gets it with the next sync.
func Resolve(ctx context.Context, config Config, choice Choice) error {
	j := newJournal(config, &Outcome{})
	r := resolver{Choice: choice, trees: config.Trees, folder: newEditor(config, j)}
	return errors.Join(r.resolve(ctx), j.commit(ctx))
}

type resolver struct {
	Choice
	trees  tree.Trees
	folder editor
}

func (r resolver) resolve(ctx context.Context) error {
	conflict := r.Conflict
	// Without a copy, the drive's side was a delete.
	if conflict.CopyPath == "" && r.KeepLocal {
		return nil
	}
	if err := r.checkLoserIsAllHere(); err != nil {
		return err
	}
	current := r.trees.Local.Find(conflict.Path)
	if conflict.CopyPath == "" {
		if current == nil {
			return nil
		}
		return r.giveUp(ctx, current, conflict.LocalHash, nil)
	}
	copied := r.trees.Local.Find(conflict.CopyPath)
	if copied != nil && r.KeepLocal {
		if _, err := r.folder.reader.Detach(ctx, copied.Spelled()); err != nil {
			return fmt.Errorf("%s: %w", conflict.CopyPath, err)
		}
	}
	switch there := r.trees.Remote(conflict.Path); {
	case copied == nil && current != nil && there != nil && current.Val.Hash != there.Val.Hash:
		return fmt.Errorf("%s is not in sync, so nothing was resolved: `tidemark sync` says what is in the way", conflict.Path)
	case r.KeepLocal && copied == nil:
		return fmt.Errorf("the local version, %s, is gone: restore it, or use --keep manual to leave things as they are", conflict.CopyPath)
	case r.KeepLocal && current == nil:
		return r.folder.rename(copied.Spelled(), r.trees.Spell(conflict.Path))
	case r.KeepLocal:
		return r.giveUp(ctx, current, conflict.RemoteHash, copied)
	case current == nil:
		return fmt.Errorf("%s is gone, so its conflict copy is the only version: use --keep local, or --keep manual", conflict.Path)
	case copied == nil:
		return nil
	default:
		return r.giveUp(ctx, copied, conflict.LocalHash, nil)
	}
}

// checkLoserIsAllHere refuses to give up a version of which the drive has more than this device syncs. That part
// would stay, and keep the name.
func (r resolver) checkLoserIsAllHere() error {
	path := cmp.Or(r.Conflict.CopyPath, r.Conflict.Path)
	if r.KeepLocal {
		path = r.Conflict.Path
	}
	for _, leftOut := range r.trees.Rules.LeftOut() {
		if leftOut == path || tree.Below(path, leftOut) || (tree.Below(leftOut, path) && r.trees.Remote(leftOut) != nil) {
			return fault.Unsafef("%s cannot be given up, because %q is left out on this device. Nothing was resolved. "+
				"Sync with --take-in %[2]q first, or resolve it on another device", path, leftOut)
		}
	}
	if ignored := r.findIgnored(r.trees.Remote(path)); ignored != nil {
		return fault.Unsafef("%s cannot be given up, because the drive has %s, which does not sync on this device. Nothing was resolved. "+
			"Keep the other version, or use --keep both", path, ignored.Path())
	}
	return nil
}

// findIgnored returns something in a folder of the drive that this device does not sync, or nil.
func (r resolver) findIgnored(dir *tree.Remote) *tree.Remote {
	for _, kid := range dir.Sorted() {
		if !r.trees.Visible(kid.Path(), kid.Val.Type == syncplan.Folder) {
			return kid
		} else if found := r.findIgnored(kid); found != nil {
			return found
		}
	}
	return nil
}

// giveUp removes the losing version, which had this hash in the conflict, and puts winner in its place.
func (r resolver) giveUp(ctx context.Context, loser *tree.Local, hash string, winner *tree.Local) error {
	all := slices.AppendSeq([]*tree.Local{loser}, loser.All())
	for _, l := range all {
		edited := l.Val.Hash != hash
		if l != loser {
			edited = !l.Val.Stat.IsDir() && l.Val.Stat.Mtime > r.Conflict.DetectedAt.UnixNano()
		}
		if err := r.checkMayGo(l, edited); err != nil {
			return err
		}
	}
	path := loser.Spelled()
	if winner != nil && !tree.IsFolder(winner) && !tree.IsFolder(loser) {
		r.folder.journal.changedOnDisk(path)
		// The name stays as private as it was.
		if privacy := loser.Val.Stat.Privacy(); privacy > winner.Val.Stat.Privacy() && !winner.Val.Stat.IsLink() {
			if err := r.folder.root.Restrict(winner.Spelled(), privacy); err != nil {
				return err
			}
		}
		if err := r.folder.replaceFile(ctx, loser, winner.Spelled()); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return nil
	}
	for _, l := range slices.Backward(all) {
		if err := r.folder.remove(ctx, l); err != nil {
			return fmt.Errorf("%s: %w", l.Spelled(), err)
		}
	}
	if winner == nil {
		return nil
	}
	return r.folder.rename(winner.Spelled(), path)
}

func (r resolver) checkMayGo(l *tree.Local, edited bool) error {
	if there := r.trees.Remote(l.Path()); l.Val.Skipped() || there == nil || there.Val.Type != l.Val.Type() || there.Val.Hash != l.Val.Hash {
		return fault.Unsafef("%s is not in the drive as it is now, so it cannot be given up. Delete it yourself, then use --keep manual", l.Path())
	}
	if edited && !r.Force {
		return fault.Unsafef("%s has been edited since the conflict, and would be given up. Merge the two yourself and use --keep manual, "+
			"or add --force (`tidemark versions` will still have it)", l.Path())
	}
	return nil
}
