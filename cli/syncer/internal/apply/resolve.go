package apply

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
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
	current := r.trees.Local.Find(conflict.Path)
	if conflict.CopyPath == "" {
		// The drive's side was a delete.
		if r.KeepLocal || current == nil {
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
