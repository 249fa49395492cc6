package reconcile

import (
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Deletes returns the paths of the files that the views would delete from the drive. It leaves out
// objects that git has packed, and one file for each new one with the same content.
func Deletes(views []View, local *tree.Local) (paths []string) {
	byContent := map[string][]string{}
	for _, v := range views {
		gone := v.Local == nil || v.Local.Stat.IsDir()
		if gone && v.Remote != nil && v.Remote.Type != syncplan.Folder && !v.ChangedThere() && !git.Repacked(local, v.Path) {
			byContent[v.Remote.Hash] = append(byContent[v.Remote.Hash], v.Path)
		}
	}
	for _, v := range views {
		if v.Local != nil && v.Row.Remote == nil && len(byContent[v.Local.Hash]) > 0 {
			byContent[v.Local.Hash] = byContent[v.Local.Hash][1:]
		}
	}
	for _, same := range byContent {
		paths = append(paths, same...)
	}
	slices.Sort(paths)
	return paths
}

// Doubt is deletes that look more like an accident than a decision.
type Doubt struct {
	// Paths is empty if there are none. Files is how many files they are out of.
	Paths []string
	Files int
}

// Doubtful picks from deletes those that are over half of 20 or more files. Those of an earlier doubt
// stay in it for as long as they are over half of the files that there were then. Unless byGit, git's own
// files do not count, or they would outnumber any work tree.
func Doubtful(deletes []string, base *tree.Base, earlier Doubt, byGit bool) Doubt {
	const fewest = 20
	wasHeld := make(map[string]bool, len(earlier.Paths))
	for _, path := range earlier.Paths {
		wasHeld[path] = true
	}
	held := Doubt{Paths: slices.DeleteFunc(slices.Clone(deletes), func(path string) bool { return !wasHeld[path] }), Files: earlier.Files}
	if 2*len(held.Paths) <= held.Files {
		held = Doubt{}
	}
	// The rest are judged among the files that are not held.
	more := len(deletes) - len(held.Paths)
	files := countFiles(base, len(held.Paths)+2*more, byGit || slices.ContainsFunc(deletes, git.Inside))
	if rest := files - len(held.Paths); rest >= fewest && 2*more > rest {
		return Doubt{Paths: deletes, Files: files}
	}
	return held
}

// GitWasUsed reports whether a git index has changed here, as with a checkout or `git rm`.
func GitWasUsed(views []View) bool {
	return slices.ContainsFunc(views, func(v View) bool { return strings.HasSuffix(v.Path, ".git/index") && v.ChangedHere() })
}

// countFiles stops at limit, so that a few deletes in a large tree cost little.
func countFiles(dir *tree.Base, limit int, withGit bool) (files int) {
	for b := range dir.Kids() {
		switch typ := b.Val.Type(); {
		case files >= limit:
			return files
		case typ == syncplan.File || typ == syncplan.Symlink:
			files++
		case withGit || b.Key != ignore.GitName:
			files += countFiles(b, limit-files, withGit)
		}
	}
	return files
}

// WithoutDeletes takes out the views of some deletes, and of the folders that would go only with them.
func WithoutDeletes(views []View, paths []string) []View {
	held, needed := map[string]bool{}, map[string]bool{}
	for _, path := range paths {
		for ; path != "" && !held[path]; path = tree.Dir(path) {
			held[path] = true
		}
	}
	// A view comes after all below it.
	return slices.DeleteFunc(views, func(v View) bool {
		isFolder := v.Remote != nil && v.Remote.Type == syncplan.Folder
		if held[v.Path] && (!isFolder || (v.Local == nil && !needed[v.Path])) {
			return true
		}
		needed[tree.Dir(v.Path)] = true
		return false
	})
}
