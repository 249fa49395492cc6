package syncplan

import (
	"slices"
	"strings"
)

// Order settles what depends on other paths, and sorts: a folder with a surviving child survives,
// nothing happens below a path that is deferred or kept as a conflict copy, parents are made first
// and deleted last. It reuses the slice. Ordering the joined plans of several pages gives the same
// result as planning all their views at once.
func Order(actions []Action) []Action {
	spareFolders(actions)
	actions = dropCovered(actions)
	markEarly(actions)

	var sizes [phaseCount]int
	for _, a := range actions {
		sizes[phaseOf(a)]++
	}
	var phases [phaseCount][]Action
	for p, size := range sizes {
		phases[p] = make([]Action, 0, size)
	}
	for _, a := range actions {
		p := phaseOf(a)
		phases[p] = append(phases[p], a)
	}
	actions = actions[:0]
	for p, list := range phases {
		slices.SortFunc(list, func(a, b Action) int { return strings.Compare(a.Path, b.Path) })
		if p == phaseClear || p == phaseDelete {
			slices.Reverse(list)
		}
		actions = append(actions, list...)
	}
	return actions
}

const (
	phaseConflict = iota
	phaseClear
	phaseFolder
	phaseFile
	phaseDelete
	phaseCount
)

func phaseOf(a Action) int {
	switch {
	case a.Kind == KeepBoth || a.Kind == Defer:
		return phaseConflict
	case a.Early:
		return phaseClear
	case a.removes():
		return phaseDelete
	case a.Type == Folder:
		return phaseFolder
	default:
		return phaseFile
	}
}

// removes reports whether the path is absent from at least one side afterwards.
func (a Action) removes() bool {
	return a.Kind == DeleteLocal || a.Kind == DeleteRemote || a.Kind == Forget || a.Kind == HoldLocal || a.Kind == HoldRemote
}

func parent(path string) string {
	return path[:max(strings.LastIndexByte(path, '/'), 0)]
}

func spareFolders(actions []Action) {
	occupied := map[string]bool{}
	for _, a := range actions {
		if a.removes() {
			continue
		}
		for dir := parent(a.Path); dir != "" && !occupied[dir]; dir = parent(dir) {
			occupied[dir] = true
		}
	}
	for i, a := range actions {
		if a.Type == Folder && a.removes() && occupied[a.Path] {
			actions[i] = spare(a)
		}
	}
}

func dropCovered(actions []Action) []Action {
	covering := map[string]bool{}
	for _, a := range actions {
		if phaseOf(a) == phaseConflict {
			covering[a.Path] = true
		}
	}
	return slices.DeleteFunc(actions, func(a Action) bool {
		if phaseOf(a) == phaseConflict {
			return within(covering, parent(a.Path))
		}
		return within(covering, a.Path)
	})
}

// markEarly brings forward the deletes inside a folder whose name a file is about to take.
func markEarly(actions []Action) {
	cleared := map[string]bool{}
	for _, a := range actions {
		if a.Early {
			cleared[a.Path] = true
		}
	}
	for i, a := range actions {
		if a.removes() && within(cleared, a.Path) {
			actions[i].Early = true
		}
	}
}

// within reports whether path or one of its ancestors is in the set.
func within(set map[string]bool, path string) bool {
	for ; len(set) > 0 && path != ""; path = parent(path) {
		if set[path] {
			return true
		}
	}
	return false
}
