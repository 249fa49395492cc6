package apply

import (
	"context"
	"errors"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Counts are of files and links, but a moved folder counts as one move.
type Counts struct {
	Uploaded, Downloaded, Moved, DeletedLocal, DeletedRemote int
	// Updated counts changes of only the executable bit or the modification time.
	Updated int
	// Folders counts the folders made or deleted, on either side.
	Folders   int
	Conflicts int
	// StillOpen counts the files that went to the drive while a program had them open for writing.
	StillOpen int
}

// Add counts an action as done.
func (c *Counts) Add(a syncplan.Action) {
	if a.Conflict != "" {
		c.Conflicts++
	}
	switch {
	case !Changes(a) || a.Kind == syncplan.KeepBoth:
	case a.Type == syncplan.Folder:
		c.Folders++
	case a.Kind == syncplan.Upload:
		c.Uploaded++
	case a.Kind == syncplan.Download:
		c.Downloaded++
	case a.Kind == syncplan.DeleteLocal:
		c.DeletedLocal++
	case a.Kind == syncplan.DeleteRemote:
		c.DeletedRemote++
	default:
		c.Updated++
	}
}

// Changes reports whether an action touches the folder or the drive.
func Changes(a syncplan.Action) bool {
	switch a.Kind {
	case syncplan.Adopt, syncplan.Forget, syncplan.Defer, syncplan.HoldLocal, syncplan.HoldRemote:
		return false
	default:
		return true
	}
}

// Outcome is what was done, and what that leaves to do.
type Outcome struct {
	Counts
	Failures []fault.Failure
	// Committed is how many changes the drive took.
	Committed int
	// Raced is the refusal of a commit, if another device or cleanup got there first.
	Raced error
	// MovesUndone says that not all moves were made, so nothing else was tried. The trees have them
	// all, and are of no further use.
	MovesUndone bool
	// Unmovable holds the ids of items that should be copied and deleted instead of moved.
	Unmovable []string

	// copiesMade says that conflict copies wait to go up, and the drive's versions to come down.
	copiesMade bool
	// rulesChanged says that an ignore file has come or gone, which may let more through.
	rulesChanged bool
	// modePending says that one side still lacks a merged executable bit, or the other's privacy.
	modePending bool
	// databaseMoved says that a database may have taken in its journal since the scan.
	databaseMoved bool
	// moreLost says that the drive may want more blocks than it could name.
	moreLost bool
}

// Unfinished reports whether the work that was done leaves more for another cycle.
func (o Outcome) Unfinished() bool {
	return len(o.Unmovable) > 0 || o.copiesMade || o.rulesChanged || o.modePending || o.databaseMoved || o.moreLost
}

func (o *Outcome) fail(path string, err error) {
	// After a cancellation the whole sync ends with that error.
	if !errors.Is(err, context.Canceled) {
		o.Failures = append(o.Failures, fault.Failure{Path: path, Err: err})
	}
}

// failedInRepository reports whether path is among a git repository's data, and some of that has not
// synced. A delete there may be of objects that only the missing pack has.
func (o *Outcome) failedInRepository(path string) bool {
	dir := git.DirOf(path)
	return dir != "" && slices.ContainsFunc(o.Failures, func(f fault.Failure) bool { return tree.Below(f.Path, dir) })
}
