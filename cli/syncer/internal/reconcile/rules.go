package reconcile

import (
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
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

// MissingRules returns, by path, the drive's copy of each ignore file in a git work tree that has gone from
// the disk alone, unless it was empty. allInWorkTree says that the whole folder lies in one.
func MissingRules(trees tree.Trees, allInWorkTree bool) map[string]*tree.Item {
	missing := map[string]*tree.Item{}
	for _, dir := range trees.DirtyFolders() {
		l := trees.Local.Find(dir)
		for _, name := range [...]string{ignore.FileName, ignore.GitignoreName} {
			path := tree.Join(dir, name)
			b := trees.Base.Find(path)
			if l.Kid(name) != nil || !tree.HasRow(b) {
				continue
			}
			r := trees.Remote(path)
			if r == nil {
				r = trees.Drive.ByID(b.Val.ItemID()) // The drive may have renamed a folder above it.
			}
			unchangedThere := r != nil && r.Key == name && r.Val.Type == syncplan.File && r.Val.Hash == b.Val.Remote.Hash
			if unchangedThere && r.Val.Size > 0 && (allInWorkTree || inWorkTree(l)) && trees.HoldsRules(path) {
				missing[path] = r.Val
			}
		}
	}
	return missing
}

// WithoutFolder takes out the views of all that is in a folder.
func WithoutFolder(views []View, dir string) []View {
	return slices.DeleteFunc(views, func(v View) bool { return dir == "" || tree.Below(v.Path, dir) })
}

func inWorkTree(dir *tree.Local) bool {
	for dir != nil && dir.Kid(ignore.GitName) == nil {
		dir = dir.Parent
	}
	return dir != nil
}
