package reconcile

import (
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
)

// To delete a folder is not to say that its rules are to end. So wherever such a folder lives on, on this disk or
// in the drive, its ignore files stay with it.

// orphanedRules picks, from the keys of a folder, the ignore files that another device has deleted along with it, or
// has moved to another folder.
func (c *comparer) orphanedRules(keys []string, f folder) (orphaned []string) {
	b, r := f.base, f.remote
	if b == nil {
		return nil
	}
	folderStays := r != nil && (b.Parent == nil || r.Val.ID == b.Val.ItemID())
	for _, key := range keys {
		if !ignore.HoldsRules(key) && (!ignore.IsGitignore(key) || !f.rules.ReadsGitignore()) {
			continue
		}
		file, row := f.local.Kid(key), b.Kid(key)
		if file == nil || !tree.HasRow(row) || file.Val.Hash != row.Val.Local.Hash {
			continue
		}
		item := c.drive.ByID(row.Val.ItemID())
		// A conflict copy that leaves its name has been resolved.
		movedAway := (row.Val.Released() && isRulesName(key)) || (item != nil && item.Key == key && item.Parent != r)
		if folderStays && !movedAway {
			continue
		}
		if there := r.Kid(key); there == nil || (there.Val.ID != row.Val.ItemID() && there.Val.Hash != file.Val.Hash) {
			orphaned = append(orphaned, key)
		}
	}
	return orphaned
}

// compareOrphaned follows the comparison of all else in the folder, which gave found and these views.
//
// What a deleted folder still holds would go up if its ignore file went. So that stays too, and
// counts as a new file if the folder comes back to life: it goes up again, or conflicts with the
// ignore file that the folder has come back with.
func (c *comparer) compareOrphaned(keys []string, f folder, found verdict, views []View) verdict {
	pinned := found.pinned
	revived := len(keys) > 0 && (f.remote != nil || slices.ContainsFunc(views, writtenHere))
	for _, key := range keys {
		switch {
		case !pinned:
			found = found.or(c.compareKid(f, key, f.base.Kid(key)))
		case revived:
			found = found.or(c.compareKid(f, key, nil))
		}
		found.dirty = true
	}
	return found
}

// removedRules picks, from the keys of a folder that has been removed here, the ignore files that would be
// deleted from the drive along with it.
func (c *comparer) removedRules(keys []string, f folder) (removed []string) {
	if tree.IsFolder(f.local) {
		return nil
	}
	for _, key := range keys {
		if !ignore.HoldsRules(key) && (!ignore.IsGitignore(key) || !c.mayReadGitignore(f)) {
			continue
		}
		row, there := f.base.Kid(key), f.remote.Kid(key)
		if tree.HasRow(row) && there != nil && !isRemoteFolder(there) && there.Val.Hash == row.Val.Remote.Hash {
			removed = append(removed, key)
		}
	}
	return removed
}

// mayReadGitignore allows for the ignore files that were removed too, whose rules are no longer known here.
func (c *comparer) mayReadGitignore(f folder) bool {
	for dir := f.remote; dir != nil && !tree.IsFolder(c.local.Find(dir.Path())); dir = dir.Parent {
		if dir.Kid(ignore.FileName) != nil {
			return true
		}
	}
	return f.rules.ReadsGitignore()
}

// compareRemoved is compareOrphaned for a folder that was removed here. If that stays in the drive, the other devices
// would take the delete of an ignore file for the end of its rules. So the file loses its row, and comes back.
func (c *comparer) compareRemoved(keys []string, f folder, found verdict, views []View) verdict {
	stays := len(keys) > 0 && (found.pinned || slices.ContainsFunc(views, writtenThere))
	for _, key := range keys {
		row := f.base.Kid(key)
		if stays {
			c.changes.Forget, row = append(c.changes.Forget, tree.Join(f.path, key)), nil
		}
		found = found.or(c.compareKid(f, key, row))
	}
	return found
}

func writtenHere(v View) bool { return v.Local != nil && v.ChangedHere() }

func writtenThere(v View) bool { return v.Remote != nil && v.ChangedThere() }
