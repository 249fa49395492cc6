package plans

import (
	"path/filepath"
	"slices"
	"strings"

	"tidemark/cli/internal/project"
)

// route is one way to a session, from the folder at an index of [Lookup.folders].
type route struct {
	level int
	// folder is that folder or, if viaMain is set, its counterpart in the main work tree.
	folder  project.Folder
	viaMain bool
	// rank is the folder's place in the order of the search.
	rank int
	// mark is set if the way is by a mark of the folder, and not by its path.
	mark project.Mark
}

// pathRoutes lists the folders, nearest first. The main work tree comes before what
// lies around a linked worktree, unless it is itself around it.
func pathRoutes(folders []project.Folder) []route {
	var routes []route
	for level, f := range folders {
		routes = append(routes, route{level: level, folder: f, rank: len(routes)})
		if f.Main == "" {
			continue
		}
		counterparts := project.Walk(filepath.Join(f.Main, strings.TrimPrefix(folders[0].Path, f.Path)))
		for inner, counterpart := range counterparts[:min(level+1, len(counterparts))] {
			if !slices.ContainsFunc(folders, func(f project.Folder) bool { return f.Path == counterpart.Path }) {
				routes = append(routes, route{level: inner, folder: counterpart, viaMain: true, rank: len(routes)})
			}
		}
	}
	return routes
}

// markRoutes lists the marks of the folders that paths lead through.
func markRoutes(paths []route) []route {
	var routes []route
	for _, r := range paths {
		for _, r.mark = range append(slices.Clip(r.folder.Marks), attachedMark(r.folder)) {
			// A worktree has the repository marks of its main work tree already.
			if r.mark != "" && (!r.viaMain || r.mark.Kind() != project.Repository) {
				routes = append(routes, r)
			}
		}
	}
	return routes
}

// worktreeLevel is the level of the top of the nearest linked worktree, or -1.
func (l *Lookup) worktreeLevel() int {
	return slices.IndexFunc(l.folders, func(f project.Folder) bool { return f.Main != "" })
}

// leavesWorktree reports whether the directory is in a linked worktree, and the session in use is from outside that.
func (l *Lookup) leavesWorktree() bool {
	top := l.worktreeLevel()
	return top >= 0 && l.found != nil && (l.found.viaMain || l.found.level > top)
}
