package history

import (
	"fmt"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Restore works out how to put past at path in the drive. None of the changes is a delete, and none
// opens anything up. least has what [LastPrivacy] found, and past has been through [KeepRules].
func Restore(trees tree.Trees, path string, past *Past, least map[string]disk.Privacy, newID func() string) Restoration {
	r := &restorer{now: trees.Drive, least: least, newID: newID, made: map[string]string{}}
	r.putTree(path, past)
	return r.Restoration
}

// Restoration is what a restore does.
type Restoration struct {
	// Changes has parents first.
	Changes []Change
	// Blocked are the paths that something else is in the way of.
	Blocked []fault.Failure
}

// Change puts a past state at a path.
type Change struct {
	drive.Change
	Path string
	Was  *tree.Item
}

type restorer struct {
	Restoration
	now   *tree.Drive
	least map[string]disk.Privacy
	newID func() string
	// made has the ids of the folders that the changes make, by path.
	made map[string]string
}

func (r *restorer) putTree(path string, past *Past) {
	if r.put(path, past.Val.Item) == "" {
		return
	}
	for _, kid := range past.Sorted() {
		below := tree.Join(path, kid.Key)
		// A repository has its own history, and old refs would drop the commits made since.
		if kid.Key != ignore.GitName || !git.IsDir(r.now.Root.Find(below)) {
			r.putTree(below, kid)
		}
	}
}

// put makes path hold was, and returns the id of the item there. That is empty after a failure.
func (r *restorer) put(path string, was drive.Item) string {
	if id := r.made[path]; id != "" {
		return id
	}
	now := r.now.Root.Find(path)
	if now != nil && (now.Val.Type == syncplan.Folder) != (was.Type == syncplan.Folder) {
		err := fmt.Errorf("it was a %s and is now a %s: rename it, and restore again", was.Type, now.Val.Type)
		r.Blocked = append(r.Blocked, fault.Failure{Path: path, Err: err})
		return ""
	}
	if now != nil && now.Val.Type == was.Type && now.Val.Hash == was.Hash && now.Val.Executable == was.Executable {
		return now.Val.ID
	}
	dir, name := tree.Split(path)
	parentID := r.put(dir, drive.Item{Entry: drive.Entry{Type: syncplan.Folder}})
	if parentID == "" {
		return ""
	}
	change := remote.Restate(was)
	change.ID, change.IfMatch, change.ParentID = r.newID(), "", parentID
	privacy := max(tree.PrivacyOf(was.Privacy), r.least[path])
	change.Conflict = nil
	if now != nil {
		change.ID, change.IfMatch, change.Name, change.Conflict = now.Val.ID, now.Val.ETag, now.Name(), now.Val.Mark
		privacy = max(privacy, now.Val.Privacy)
	} else if tree.Key(was.Name) != name {
		change.Name = name
	}
	if change.Type != syncplan.Symlink {
		change.Privacy = tree.StatedPrivacy(privacy)
	}
	if change.Type == syncplan.Folder {
		r.made[path] = change.ID
	}
	r.Changes = append(r.Changes, Change{Change: change, Path: path, Was: tree.ItemOf(&was)})
	return change.ID
}
