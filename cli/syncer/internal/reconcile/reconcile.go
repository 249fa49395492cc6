// Package reconcile finds how the folder, the baseline and the drive differ, and judges the plan that
// comes of it. It does no I/O and reads no clock.
package reconcile

import (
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
	// InLeftOut has what may have been moved into a folder that is left out, where no scan looks.
	InLeftOut []Stray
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
	c := &comparer{local: trees.Local, drive: trees.Drive, driveHasPrivacy: config.DriveHasPrivacy, held: map[*tree.Base]bool{}}
	if !config.NoMoves {
		c.changes.Moves, c.moved = pairMoves(trees, config, c)
	}
	c.holdRenamed(trees, append(findStrays(trees), config.InLeftOut...))
	c.compareFolder("", trees.Rules, trees.Local, trees.Base, trees.Drive.Root)
	return c.changes
}
