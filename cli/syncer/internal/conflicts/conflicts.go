// Package conflicts keeps the list of conflicts the same on every device. The device that finds one
// records it, and marks its item in the drive. The others read the marks. It does no I/O.
package conflicts

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Subject returns the path that stands for a conflict: its copy, or the edit that survived a delete.
func Subject(c state.Conflict) string { return cmp.Or(c.CopyPath, c.Path) }

// Merge returns a device's own records together with the conflicts that the drive shows, oldest first.
func Merge(records []state.Conflict, copied *tree.Drive) []state.Conflict {
	newest := map[string]int{}
	for i, c := range records {
		newest[Subject(c)] = i
	}
	for r := range copied.Root.All() {
		shown, ok := shownBy(r)
		if !ok {
			continue
		}
		i, known := newest[Subject(shown)]
		switch {
		case !known || !describes(records[i], r.Val.Mark):
			records = append(records, shown)
		case records[i].Resolution == state.Unresolved && shown.Resolution != state.Unresolved:
			records[i].Resolution, records[i].ResolvedBy = shown.Resolution, shown.ResolvedBy
		}
	}
	slices.SortStableFunc(records, func(a, b state.Conflict) int {
		return cmp.Or(a.DetectedAt.Compare(b.DetectedAt), strings.Compare(a.Path, b.Path))
	})
	return records
}

// describes reports whether a record is of the conflict that a mark at its subject is of. A copy's name
// is used once, but a file can survive one delete after another.
func describes(c state.Conflict, mark *drive.ConflictMark) bool {
	return c.CopyPath != "" || (mark != nil && mark.DetectedAt.Equal(c.DetectedAt))
}

// shownBy returns the conflict that an item stands for. A copy that has no mark, as from an older
// release, is known by its name. One that the user has given another name is no copy any more.
func shownBy(r *tree.Remote) (state.Conflict, bool) {
	original, at, isCopy := ignore.ParseConflictName(r.Key)
	mark := r.Val.Mark
	if mark == nil && isCopy {
		mark = &drive.ConflictMark{Type: syncplan.EditEdit, Name: original, DetectedAt: at, LocalHash: r.Val.Hash}
		if sibling := r.Parent.Kid(original); sibling != nil {
			mark.RemoteHash = sibling.Val.Hash
		}
	}
	if mark == nil || (mark.Name != "" && (!isCopy || drive.CheckName(mark.Name) != nil)) {
		return state.Conflict{}, false
	}
	c := state.Conflict{
		ID:   uuid.NewSHA1(uuid.Nil, mark.DetectedAt.UTC().AppendFormat([]byte(r.Val.ID), "20060102150405.999999999")).String(),
		Path: r.Path(), Type: mark.Type, Device: mark.Device, DetectedAt: mark.DetectedAt, LocalHash: mark.LocalHash, RemoteHash: mark.RemoteHash,
		Resolution: cmp.Or(mark.Resolution, state.Unresolved), History: []state.Event{{Action: "detected", At: mark.DetectedAt, By: "auto"}},
	}
	if mark.Name == "" {
		c.ItemID = r.Val.ID
	} else {
		c.Path, c.CopyPath = tree.Join(r.Parent.Path(), tree.Key(mark.Name)), r.Path()
	}
	if mark.Resolution != "" {
		c.ResolvedBy = "user"
	}
	return c, true
}

// Unpublished returns the changes that bring the drive's marks up to date with a device's records.
func Unpublished(records []state.Conflict, trees tree.Trees) (changes []drive.Change) {
	seen := map[string]bool{}
	for _, c := range slices.Backward(records) {
		r, newest := trees.Remote(Subject(c)), !seen[Subject(c)]
		seen[Subject(c)] = true
		if !newest || r == nil || (c.CopyPath == "" && r.Val.ID != c.ItemID) {
			continue
		}
		mark := markOf(c)
		switch old := r.Val.Mark; {
		case old == nil:
			if c.CopyPath == "" && mark.Resolution != "" {
				continue // No other device shows it.
			}
		case describes(c, old):
			if old.Resolution != "" || mark.Resolution == "" {
				continue
			}
			settled := *old
			settled.Resolution = mark.Resolution
			mark = &settled
		case !c.DetectedAt.After(old.DetectedAt):
			continue
		}
		change := remote.Restate(tree.Wire(r))
		change.Conflict = mark
		changes = append(changes, change)
	}
	return changes
}

func markOf(c state.Conflict) *drive.ConflictMark {
	mark := &drive.ConflictMark{Type: c.Type, Device: c.Device, DetectedAt: c.DetectedAt.UTC(), LocalHash: c.LocalHash, RemoteHash: c.RemoteHash}
	if c.CopyPath != "" {
		_, mark.Name = tree.Split(c.Path)
	}
	if c.Resolution != state.Unresolved {
		mark.Resolution = c.Resolution
	}
	return mark
}
