package reconcile

import (
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Another device's ignore rules must be in force here before anything that they cover is sent, fetched
// or moved.

// bringsRules reports whether a view's path is an ignore file that the drive has changed.
func bringsRules(trees tree.Trees, v View) bool {
	return v.Remote != nil && v.Remote.Type == syncplan.File && v.ChangedThere() && (v.Local == nil || v.Local.Hash != v.Remote.Hash) &&
		trees.HoldsRules(v.Path)
}

// IncomingRules returns the paths of the ignore files that the drive has changed, in the folders that
// are here already. It is called before [Reconcile].
func IncomingRules(trees tree.Trees) (paths []string) {
	for _, dir := range trees.DirtyFolders() {
		l, b := trees.Local.Find(dir), trees.Base.Find(dir)
		for r := range trees.Remote(dir).Kids() {
			if r.Key == "" || r.Key[0] != '.' {
				continue
			}
			path := tree.Join(dir, r.Key)
			if bringsRules(trees, viewOf(path, l.Kid(r.Key), b.Kid(r.Key), r, false)) && trees.Visible(path, false) {
				paths = append(paths, path)
			}
		}
	}
	return paths
}

// OnlyPaths returns the views of some paths.
func OnlyPaths(views []View, paths []string) []View {
	wanted := map[string]bool{}
	for _, path := range paths {
		wanted[path] = true
	}
	return slices.DeleteFunc(views, func(v View) bool { return !wanted[v.Path] })
}

// RulesFirst takes out the views in each folder for which rules are coming, but for those of the rules
// themselves, and reports whether there were any.
func RulesFirst(trees tree.Trees, views []View) (kept []View, heldBack bool) {
	coming, dirs := map[string]bool{}, map[string]bool{}
	for _, v := range views {
		if bringsRules(trees, v) {
			coming[v.Path], dirs[tree.Dir(v.Path)] = true, true
		}
	}
	if len(coming) == 0 {
		return views, false
	}
	before := len(views)
	kept = slices.DeleteFunc(views, func(v View) bool {
		path := v.Path
		if coming[path] {
			path = tree.Dir(path)
		}
		for path != "" {
			path = tree.Dir(path)
			if dirs[path] {
				return true
			}
		}
		return false
	})
	return kept, len(kept) < before
}

// MissingRules returns, by path, the last synced state of each ignore file that has gone from the disk in a
// git work tree, unless it was empty or the drive has a newer one for its place. allInWorkTree says that the
// whole folder lies in one.
func MissingRules(trees tree.Trees, allInWorkTree bool) map[string]*tree.Item {
	missing := map[string]*tree.Item{}
	for _, dir := range trees.DirtyFolders() {
		l := trees.Local.Find(dir)
		for _, name := range [...]string{ignore.FileName, ignore.GitignoreName} {
			path := tree.Join(dir, name)
			b := trees.Base.Find(path)
			if l.Kid(name) != nil || !hasRules(b) {
				continue
			}
			// If the drive has none, its folder may have been moved or deleted there. The rules still count here.
			r := trees.Remote(path)
			replaced := r != nil && (r.Val.Type != syncplan.File || r.Val.Hash != b.Val.Remote.Hash)
			if !replaced && (allInWorkTree || inWorkTree(l)) && trees.HoldsRules(path) {
				missing[path] = b.Val.Remote
			}
		}
	}
	return missing
}

func isRulesName(name string) bool { return name == ignore.FileName || name == ignore.GitignoreName }

// hasRules reports whether b is the row of an ignore file that is not empty. A row has no hash while the
// drive's change is being carried across.
func hasRules(b *tree.Base) bool {
	if !tree.HasRow(b) || !isRulesName(b.Key) || b.Val.Type() != syncplan.File {
		return false
	}
	return b.Val.Remote.Hash != "" && b.Val.Remote.Hash != drive.ContentHash(nil)
}

// WithoutFolder takes out the views of all that is in a folder.
func WithoutFolder(views []View, dir string) []View {
	return slices.DeleteFunc(views, func(v View) bool { return dir == "" || tree.Below(v.Path, dir) })
}

func inWorkTree[T any](dir *tree.Node[T]) bool {
	for dir != nil && dir.Kid(ignore.GitName) == nil {
		dir = dir.Parent
	}
	return dir != nil
}

// wasInWorkTree is inWorkTree for a folder that may be gone. A .git that is ignored has no row.
func wasInWorkTree(trees tree.Trees, dir *tree.Base) bool {
	return inWorkTree(dir) || inWorkTree(nearest(trees.Local, dir.Path()))
}

// nearest returns the node at a path, or else the closest one above it.
func nearest(root *tree.Local, path string) *tree.Local {
	for root.Find(path) == nil {
		path = tree.Dir(path)
	}
	return root.Find(path)
}
