package bind

import (
	"fmt"
	"path/filepath"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Verify comes after the scan, and looks for reasons why a file can be absent without anybody having
// deleted it. force believes a changed mount or an incomplete copy. It returns the binding as it
// should now be stored.
func (r Result) Verify(root *disk.Root, b state.Binding, trees tree.Trees, force bool) (state.Binding, error) {
	// A dry run has left a wrong marker as it was, and Bind has proved that the folder is no copy.
	if r.unmarked && force {
		return b, nil
	} else if r.unmarked {
		return b, checkMounts(b.Path, trees)
	}
	// A folder that was being emptied or swapped during the scan has lost its marker by now.
	m, err := checkMarker(root, b)
	if err != nil {
		return b, err
	}
	if !force {
		if err := checkMounts(b.Path, trees); err != nil {
			return b, err
		}
		// A marker that is a generation ahead was written by a sync that ended before it could say so.
		if m.ctime != b.MarkerCtime && m.Generation == b.Generation {
			if err := checkCopy(b.Path, trees); err != nil {
				return b, err
			}
		}
	}
	b.MarkerCtime, b.Generation, b.Inode = m.ctime, m.Generation, trees.Local.Val.Stat.Inode
	return b, nil
}

const waysOutOfRemount = "Put the disk back as it was, or list the folder in " + ignore.FileName + ". " +
	"To take it as it is now, deleting from the drive what it lacks, run `tidemark sync --force`"

type remount struct{ path, why string }

func checkMounts(dir string, trees tree.Trees) error {
	found := findRemounted(nil, trees, trees.Local, trees.Base)
	if len(found) == 0 {
		return nil
	}
	return fault.Unsafef("%s %s. Nothing was changed. %s", filepath.Join(dir, found[0].path), found[0].why, waysOutOfRemount)
}

// LeaveOutRemounted takes out of the sync the folders for which [Result.Verify] would stop it.
func LeaveOutRemounted(trees tree.Trees) (failures []fault.Failure) {
	for _, found := range findRemounted(nil, trees, trees.Local, trees.Base) {
		// The folders above it may have gone with the disk.
		path := found.path
		for !tree.IsFolder(trees.Local.Find(tree.Dir(path))) {
			path = tree.Dir(path)
		}
		dir, name := tree.Split(path)
		trees.Local.Find(dir).Add(name, tree.NewEntry(tree.NewFolder().File, tree.Failed))
		failures = append(failures, fault.Failure{Path: found.path, Err: fmt.Errorf("it %s, so it is held back. %s", found.why, waysOutOfRemount)})
	}
	return failures
}

// findRemounted looks for disks that have left a folder inside the synced one, or have come to cover it.
func findRemounted(found []remount, trees tree.Trees, l *tree.Local, b *tree.Base) []remount {
	mayHaveChanged := func(row *tree.Base) bool {
		if row.Len() == 0 {
			return false
		}
		here := l.Kid(row.Key)
		return here == nil || (!here.Val.Skipped() && (!here.Clean() || !row.Clean()))
	}
	for _, row := range b.SortedWhere(mayHaveChanged) {
		here := l.Kid(row.Key)
		if why := remounted(trees, here, row); why != "" && trees.Visible(row.Path(), true) && !intact(here, row) {
			found = append(found, remount{row.Path(), why})
		} else {
			found = findRemounted(found, trees, here, row)
		}
	}
	return found
}

func isMount(b *tree.Base) bool { return tree.HasRow(b) && b.Val.Local.Stat.Mount }

// remounted says how the disk at a folder has changed, if it has.
func remounted(trees tree.Trees, l *tree.Local, b *tree.Base) string {
	was, is := isMount(b), l != nil && l.Val.Stat.Mount
	switch {
	case is && !was:
		return "has had a disk mounted over it"
	case is && !sharesName(l, b):
		return "has none of its files, so another disk may be mounted there"
	case was && !is && !mountMoved(trees, b):
		return "had a disk mounted on it, and has none now"
	default:
		return ""
	}
}

// mountMoved reports whether the disk that was at b is at a new path now.
func mountMoved(trees tree.Trees, b *tree.Base) bool {
	for l := range trees.Local.Unclean() {
		if l.Val.Stat.Mount && l.Val.Stat.Inode == b.Val.Local.Stat.Inode && trees.Base.Find(l.Path()) == nil && tree.SameThing(l, b) {
			return true
		}
	}
	return false
}

func sharesName(l *tree.Local, b *tree.Base) bool {
	for row := range b.Kids() {
		if l.Kid(row.Key) != nil {
			return true
		}
	}
	return false
}

// intact reports whether all that the baseline has below a folder is there, unchanged.
func intact(l *tree.Local, b *tree.Base) bool {
	for row := range b.Kids() {
		here := l.Kid(row.Key)
		if here == nil {
			return false
		}
		edited := tree.HasRow(row) && here.Val.Hash != row.Val.Local.Hash
		if !here.Val.Skipped() && (edited || !intact(here, row)) {
			return false
		}
	}
	return true
}

// checkCopy stops at a copy that has taken the folder's place and lacks files, since copying can be
// cut short or leave things out. No copy can keep a ctime.
func checkCopy(dir string, trees tree.Trees) error {
	present := map[string]bool{}
	for l := range trees.Local.All() {
		if l.Val.Stat.IsDir() {
			continue
		}
		if b := trees.Base.Find(l.Path()); tree.HasRow(b) && b.Val.Local.Stat.Ctime == l.Val.Stat.Ctime {
			return nil
		}
		present[l.Val.Hash] = true
	}
	var missing []string
	trees.WalkGone(func(b *tree.Base) {
		if b.Val.Type() != syncplan.Folder && !present[b.Val.Local.Hash] && trees.Visible(b.Path(), false) {
			missing = append(missing, b.Path())
		}
	})
	if len(missing) == 0 {
		return nil
	}
	return fault.Unsafef("%s looks like a copy of the synced folder, and lacks %d of its files, such as %q. Nothing was changed. "+
		"Run `tidemark sync --reset` on it to get them back, or `tidemark sync --force` if you deleted them", dir, len(missing), missing[0])
}
