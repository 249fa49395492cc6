// Package reconcile finds how the folder, the baseline and the drive differ, and judges the plan that
// comes of it. It does no I/O and reads no clock.
package reconcile

import (
	"fmt"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/tree"
)

// Config varies what is looked for.
type Config struct {
	// Unmovable holds the ids of items whose move has failed. They are copied and deleted instead.
	Unmovable map[string]bool
	// NewID names a folder that a move needs in the drive.
	NewID func() string
	// NoMoves leaves all moves for a later cycle.
	NoMoves bool
	// DriveHasPrivacy says that the server can store privacy.
	DriveHasPrivacy bool
	// AllInWorkTree says that the whole folder lies in a git work tree.
	AllInWorkTree bool
	// Heirs is what [Heirs] has found.
	Heirs []Heir
}

// Changes is how the three trees differ.
type Changes struct {
	// Moves come first. The paths in all that follows are those after the moves.
	Moves []Move
	// Views are the paths that need a decision, each after all below it.
	Views []View
	// Outdated are in sync, but their rows have old metadata.
	Outdated []Pair
	// Privacy are in sync but for who may read them.
	Privacy []PrivacyChange
	// Forget are rows to drop, such as those of paths that are now ignored. Were these kept, a file removed
	// while it was ignored would be deleted everywhere on the day its rule went.
	Forget []string
	// Failures are paths that cannot sync.
	Failures []fault.Failure
}

// Pair is one path on both sides.
type Pair struct {
	Local  *tree.Local
	Remote *tree.Remote
}

// Reconcile compares the folders that are not clean, and marks those that it finds in sync. It makes
// its moves in the trees, so these describe the disk and the drive again only once the moves are done.
func Reconcile(trees tree.Trees, config Config) Changes {
	c := &comparer{drive: trees.Drive, driveHasPrivacy: config.DriveHasPrivacy, held: map[*tree.Base]bool{}}
	if !config.NoMoves {
		c.changes.Moves, c.moved = pairMoves(trees, config, c)
	}
	for _, rename := range findFailedRenames(trees) {
		c.held[rename.from] = true
		c.fail(rename.from.Path(), fmt.Errorf("it seems to have become %q, so it stays in the drive until that syncs", rename.to.Spelled()))
	}
	c.compareFolder("", trees.Rules, trees.Local, trees.Base, trees.Drive.Root)
	return c.changes
}

type failedRename struct {
	from *tree.Base
	to   *tree.Local
}

// findFailedRenames finds what has been renamed to something that cannot sync, or is left out. Deleting
// the old name would leave this disk with the only copy.
func findFailedRenames(trees tree.Trees) (renames []failedRename) {
	failed := map[uint64]*tree.Local{}
	for l := range trees.Local.Unclean() {
		if l.Val.Skip() == tree.Failed && trees.Base.Find(l.Path()) == nil {
			failed[l.Val.Stat.Inode] = l
		}
	}
	for _, path := range trees.Rules.LeftOut() {
		if l := trees.Local.Find(path); l != nil {
			failed[l.Val.Stat.Inode] = l
		}
	}
	if len(failed) == 0 {
		return nil
	}
	trees.WalkGone(func(b *tree.Base) {
		was := b.Val.Local.Stat
		l := failed[was.Inode]
		if l == nil || l.Val.Type() != b.Val.Type() || trees.Local.Find(b.Path()) != nil {
			return
		}
		if is := l.Val.Stat; is.IsDir() || (is.Size == was.Size && is.Mtime == was.Mtime) {
			renames = append(renames, failedRename{b, l})
		}
	})
	return renames
}
