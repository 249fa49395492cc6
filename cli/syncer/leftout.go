package syncer

import (
	"context"
	"maps"
	"slices"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/events"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/leftout"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
)

// A folder that is left out has no rows in the baseline. So its absence here is never a delete, and taking
// it in again is a merge.

// rules are those in force above the top of the folder.
func (s *session) rules() *ignore.Rules { return s.folder.rules.LeavingOut(s.leftOut.Paths()) }

// loadLeftOut reads the list, unless a dry run has one of its own.
func (s *session) loadLeftOut(ctx context.Context) (err error) {
	if s.leftOut == nil || !s.opts.DryRun {
		s.leftOut, err = s.folder.store.LeftOut(ctx)
	}
	return err
}

// observeWithLeftOut observes until the list of folders to leave out agrees with what it sees.
func (s *session) observeWithLeftOut(ctx context.Context) (*observation, error) {
	for {
		seen, err := s.observe(ctx, s.choice.Empty())
		if err != nil || seen.idle {
			return seen, err
		}
		next := s.leftOut.Follow(seen.trees)
		if maps.Equal(next, s.leftOut) {
			return seen, nil
		}
		if err := s.saveLeftOut(ctx, next); err != nil {
			return nil, err
		}
	}
}

// applyChoice stores all of the user's choice, or none of it.
func (s *session) applyChoice(ctx context.Context) error {
	seen, err := s.observeWithLeftOut(ctx)
	if err != nil {
		return err
	}
	next := s.leftOut
	for _, path := range s.choice.TakeIn {
		if next, err = next.TakeIn(tree.Key(path)); err != nil {
			return err
		}
		s.takenIn = append(s.takenIn, tree.Key(path))
	}
	for _, path := range s.choice.LeaveOut {
		if next, err = next.LeaveOut(seen.trees, tree.Key(path)); err != nil {
			return err
		}
		if err := checkHasItsRules(seen, tree.Key(path)); err != nil {
			return err
		}
	}
	if err := s.saveLeftOut(ctx, next); err != nil {
		return err
	}
	s.choice = synced.Choice{}
	if s.opts.DryRun {
		return nil
	}
	events.Nudge(s.folder.store.Dir)
	return s.outdateBackups(ctx, seen)
}

// checkHasItsRules refuses to leave out a folder in which an ignore file is missing. Its rules would go with its row.
func checkHasItsRules(seen *observation, dir string) error {
	for _, path := range slices.Sorted(maps.Keys(seen.standIns)) {
		if tree.Below(path, dir) {
			return fault.Unsafef("%s is missing, and its rules would be forgotten, so %q was not left out. "+
				"First write it with the rules that you want, or as an empty file, and sync", path, dir)
		}
	}
	return nil
}

// outdateBackups keeps any earlier copy of the state from being believed, which takes two generations of the
// marker. To such a copy, the removal of a folder that is now left out would be a delete.
func (s *session) outdateBackups(ctx context.Context, seen *observation) (err error) {
	for range 2 {
		if seen.head, err = s.folder.store.Head(ctx); err != nil {
			return err
		}
		s.advanced = false
		if err := s.advanceMarker(ctx, seen); err != nil {
			return err
		}
	}
	return nil
}

// saveLeftOut replaces the list, and with it drops the rows of each path that enters or leaves it.
func (s *session) saveLeftOut(ctx context.Context, next leftout.List) error {
	update := state.Update{LeftOut: next, Drops: s.leftOut.Differences(next)}
	s.leftOut, s.leftOutChanged = next, true
	if s.opts.DryRun {
		return nil
	}
	return s.folder.store.Save(ctx, update)
}

// moveLeftOut reports whether the moves take along a folder that is left out, which calls for another cycle.
// Where the user has made the move here, the scan has taken the new path for an ordinary one. So that joins
// the list at once, and its views are taken out.
func (s *session) moveLeftOut(ctx context.Context, changes *reconcile.Changes) (moved bool, err error) {
	next := s.leftOut
	for _, m := range changes.Moves {
		if !next.HasBelow(m.From) {
			continue
		}
		moved = true
		if m.Kind != reconcile.MoveLocal {
			next = next.Moved(m.From, m.To)
		}
	}
	if maps.Equal(next, s.leftOut) {
		return moved, nil
	}
	changes.Views = slices.DeleteFunc(changes.Views, func(v reconcile.View) bool { return next.Holder(v.Path) != "" })
	return true, s.saveLeftOut(ctx, next)
}

// findInLeftOut looks for the name of what has left its place at the top of each local copy that is left out.
func (s *session) findInLeftOut(seen *observation) (strays []reconcile.Stray) {
	for _, dir := range s.leftOut.Paths() {
		l := seen.trees.Local.Find(dir)
		if l == nil || !l.Val.Stat.IsDir() {
			continue
		}
		seen.trees.WalkGone(func(b *tree.Base) {
			if seen.trees.Local.Find(b.Parent.Path()) == nil {
				return // It went with its folder.
			}
			path := tree.Join(l.Spelled(), b.Key)
			if st, err := s.root.Lstat(path); err == nil {
				strays = append(strays, reconcile.Stray{Path: path, File: &tree.File{Stat: st}, LeftOut: dir})
			}
		})
	}
	return strays
}

// joins reports whether a path has just begun to sync, so that the folder may have an old copy of it.
func (s *session) joins(path string) bool {
	return s.bound.New || slices.ContainsFunc(s.takenIn, func(dir string) bool { return tree.Below(path, dir) })
}
